import type { Readable, Writable } from 'node:stream';
import { DroverError, type RunOptions, type RunResult, type Shell } from '@drover/core';
import { createMutex } from '@drover/core/toolkit';

const defaultTimeoutMs = 60 * 60_000;
/** The other end runs guest code, so what it claims is bounded. */
const [maxLineBytes, maxOutputBytes] = [64 * 1024, 64 * 1024 * 1024];

export interface AgentChannel {
  input: Writable;
  output: Readable;
  /** Ends the agent at once. */
  kill(): void;
  /** The error for an agent that has ended. */
  failure(): Promise<DroverError>;
}

/** The host's end of the agent's protocol. A command that is cancelled or times out takes the agent with it. */
export class AgentShell implements Shell {
  private readonly chunks: AsyncIterator<Buffer>;
  private pending: Buffer = Buffer.alloc(0);
  private readonly oneAtATime = createMutex();

  constructor(private readonly channel: AgentChannel) {
    this.chunks = channel.output[Symbol.asyncIterator]();
    // A write to an agent that has ended shows up as the end of its output.
    channel.input.on('error', () => undefined);
  }

  /** Waits for the agent to start, and gives the devices that it announced. */
  ready(options: RunOptions): Promise<string[]> {
    return this.guarded('Starting the workbench', options, async () => {
      const [word, ...devices] = (await this.line()).trim().split(' ');
      if (word !== 'ready') throw this.garbled();
      return devices;
    });
  }

  async run(command: readonly string[], options: RunOptions = {}): Promise<RunResult> {
    if (command.length === 0 || command.some((argument) => argument.includes('\0'))) {
      throw new DroverError(
        'INVALID_INPUT',
        'A command needs a program, and no argument can hold a zero byte.',
      );
    }
    return this.guarded(command.slice(0, 8).join(' ').slice(0, 200), options, async () => {
      const stdin = Buffer.from(options.stdin ?? '');
      this.channel.input.write(
        Buffer.concat([Buffer.from(`${command.length} ${stdin.length}\n${command.join('\0')}\0`), stdin]),
      );
      const [exitCode = 0, outBytes = 0, errBytes = 0] = /^(\d+) (\d+) (\d+)$/
        .exec(await this.line())
        ?.slice(1)
        .map(Number) ?? [0, Infinity];
      if (outBytes + errBytes > maxOutputBytes) throw this.garbled();
      return { exitCode, stdout: await this.bytes(outBytes), stderr: await this.bytes(errBytes) };
    });
  }

  private guarded<T>(
    what: string,
    { signal, timeoutMs = defaultTimeoutMs }: RunOptions,
    work: () => Promise<T>,
  ): Promise<T> {
    return this.oneAtATime(async () => {
      signal?.throwIfAborted();
      let timedOut = false;
      const timer = setTimeout(() => {
        timedOut = true;
        this.channel.kill();
      }, timeoutMs);
      signal?.addEventListener('abort', this.channel.kill);
      try {
        return await work();
      } catch (cause) {
        signal?.throwIfAborted();
        throw timedOut
          ? new DroverError('TIMEOUT', `${what} did not finish in ${timeoutMs} ms.`, { cause })
          : cause;
      } finally {
        clearTimeout(timer);
        signal?.removeEventListener('abort', this.channel.kill);
      }
    });
  }

  private garbled(): DroverError {
    this.channel.kill();
    return new DroverError(
      'MORPH_FAILED',
      'The workbench sent a garbled reply, or over 64 MiB of output. Look at the guest.',
    );
  }

  private async more(): Promise<Buffer> {
    const next = await this.chunks.next().catch(() => undefined);
    if (!next || next.done) throw await this.channel.failure();
    return next.value;
  }

  private async line(): Promise<string> {
    while (!this.pending.includes('\n')) {
      if (this.pending.length > maxLineBytes) throw this.garbled();
      this.pending = Buffer.concat([this.pending, await this.more()]);
    }
    return (await this.bytes(this.pending.indexOf('\n') + 1)).toString().slice(0, -1);
  }

  private async bytes(length: number): Promise<Buffer> {
    const parts = [this.pending];
    for (let total = this.pending.length; total < length; total += parts.at(-1)?.length ?? 0)
      parts.push(await this.more());
    const all = Buffer.concat(parts);
    this.pending = all.subarray(length);
    return all.subarray(0, length);
  }
}
