import { DroverError } from '@drover/core';
import { abortable, ByteReader } from '@drover/core/toolkit';
import type { ClientChannel } from 'ssh2';
import { connectionFailed, type SshConnection } from './ssh-connection.js';

/** Whether a command goes through `sudo`, and with what. */
export type Elevation = 'none' | 'sudo' | { password: string };

/** Tells our output from what a login script prints, and proves that `sudo` let us through. */
const marker = 'drover-started\n';
const preamble = `echo ${marker.trim()}; export LC_ALL=C PATH="$PATH:/usr/local/sbin:/usr/sbin:/sbin" SSH_CONNECTION="$0"; exec "$@"`;
const maxGreetingBytes = 1024 * 1024;

function quote(word: string): string {
  if (word.includes('\0'))
    throw new DroverError('INVALID_INPUT', 'An argument holds a zero byte. Remove it.');
  return `'${word.replaceAll("'", "'\\''")}'`;
}

function commandLine(command: readonly string[], elevation: Elevation): string {
  const prefix = elevation === 'none' ? '' : `sudo ${elevation === 'sudo' ? '-n' : "-S -k -p ''"} -H -- `;
  return `exec ${prefix}sh -c ${quote(preamble)} "$SSH_CONNECTION" ${command.map(quote).join(' ')}`;
}

/** A program on the host, with its standard input and output. */
export class RemoteProcess {
  /** The end of what it wrote to standard error. */
  complaint = '';
  /** Resolves once all its output has arrived, and rejects if the connection is lost first. */
  readonly exitCode: Promise<number>;
  readonly output: ByteReader;

  private constructor(
    readonly channel: ClientChannel,
    host: string,
  ) {
    this.output = new ByteReader(channel, host);
    channel.stderr.on('data', (chunk: Buffer) => {
      this.complaint = (this.complaint + chunk).slice(-2000);
    });
    this.exitCode = new Promise((resolve, reject) => {
      channel.on('error', reject).on('close', (code: number | null | undefined, signal?: string) => {
        if (typeof code === 'number' || signal) resolve(code ?? 255);
        else reject(connectionFailed(`The connection to ${host} was lost.`));
      });
    });
    this.exitCode.catch(() => undefined);
  }

  /** @throws `AUTH_FAILED` if `sudo` refuses. */
  static async start(
    connection: SshConnection,
    command: readonly string[],
    elevation: Elevation,
    signal?: AbortSignal,
  ): Promise<RemoteProcess> {
    const starting = connection
      .exec(commandLine(command, elevation))
      .then((channel) => new RemoteProcess(channel, connection.name));
    const started = starting.then(async (child) => {
      if (await child.skipGreeting(elevation)) return child;
      child.kill();
      await child.exitCode;
      const reason = child.complaint.trim() || 'no reason given';
      throw elevation === 'none'
        ? new DroverError(
            'PLATFORM_FAILED',
            `${connection.name} runs no commands for us (${reason}). Give the user a POSIX shell.`,
          )
        : new DroverError(
            'AUTH_FAILED',
            `sudo failed on ${connection.name} (${reason}). Allow the user sudo, or give its password.`,
          );
    });
    return abortable(
      started,
      signal,
      () =>
        void starting.then(
          (child) => child.kill(),
          () => undefined,
        ),
    );
  }

  /** Asks sshd to end it, and closes its input and output in case sshd cannot. */
  kill(): void {
    this.channel.signal('TERM');
    this.channel.close();
    this.output.detach();
    this.channel.resume();
  }

  private async skipGreeting(elevation: Elevation): Promise<boolean> {
    const { channel, output } = this;
    if (typeof elevation === 'object') {
      channel.write(`${elevation.password}\n`);
      // It would wait for another try.
      channel.stderr.on('data', () => /try again/.test(this.complaint) && channel.end());
    }
    try {
      let tail = '';
      for (let count = 0; tail !== marker; count++) {
        if (count > maxGreetingBytes) return false;
        tail = (tail + (await output.read(1)).toString('latin1')).slice(-marker.length);
      }
    } catch {
      return false;
    }
    return true;
  }
}
