import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { DroverError, isDroverError } from '@drover/core';
import { abortable, ByteReader, systemErrorCode, waitFor } from '@drover/core/toolkit';
import { z } from 'zod';

const replySchema = z.object({
  id: z.unknown().optional(),
  return: z.unknown().optional(),
  error: z.object({ desc: z.string() }).optional(),
});

/** A guest's agent is the guest's, so what it sends is bounded. */
const maxLineBytes = 16 * 1024 * 1024;

/** Commands and replies as lines of JSON on a Unix socket, as QMP and the guest agent have them. One at a time. */
export class JsonChannel {
  private readonly reader: ByteReader;
  private unread: Buffer = Buffer.alloc(0);
  /** A guest agent may still answer an earlier client, so ids must not repeat. */
  private lastId = Math.floor(Math.random() * 2 ** 40);

  private constructor(
    private readonly socket: Socket,
    private readonly peer: string,
  ) {
    this.reader = new ByteReader(socket, peer);
  }

  static open(path: string, peer: string): Promise<JsonChannel> {
    const tryOnce = async (): Promise<JsonChannel | undefined> => {
      const socket = connect(path);
      try {
        await once(socket, 'connect');
        return new JsonChannel(socket, peer);
      } catch (cause) {
        const code = systemErrorCode(cause);
        if (code === 'EAGAIN') return undefined;
        const message = `${peer} cannot be reached (${code}). Check that QEMU runs, and the socket's path and permissions.`;
        throw new DroverError('CONNECTION_FAILED', message, { cause, retryable: code !== 'EACCES' });
      }
    };
    return waitFor(tryOnce, { timeoutMs: 30_000, intervalMs: 200, explain: () => '' }).catch(
      (error: unknown) => Promise.reject(isDroverError(error, 'TIMEOUT') ? JsonChannel.silence(peer) : error),
    );
  }

  private static silence(peer: string): DroverError {
    const message = `${peer} does not answer. Its socket serves one client at a time, so give Drover one of its own.`;
    return new DroverError('TIMEOUT', message, { retryable: true });
  }

  write(bytes: Uint8Array): void {
    this.socket.write(bytes);
  }

  /** @throws `PLATFORM_FAILED` if the command is refused, or `TIMEOUT`. */
  async execute(command: string, args: object = {}, timeoutMs = 120_000): Promise<unknown> {
    const id = ++this.lastId;
    this.socket.write(`${JSON.stringify({ execute: command, arguments: args, id })}\n`);
    const late = new AbortController();
    const timer = setTimeout(() => late.abort(JsonChannel.silence(this.peer)), timeoutMs);
    const reply = await abortable(this.replyTo(id), late.signal, () => this.socket.destroy()).finally(() =>
      clearTimeout(timer),
    );
    if (!reply.error) return reply.return;
    throw new DroverError(
      'PLATFORM_FAILED',
      `${this.peer} refused ${command}: ${reply.error.desc.slice(0, 1000)}`,
    );
  }

  /** Like `execute`, for a result that is used. */
  async query<T>(command: string, schema: z.ZodType<T>, args: object = {}): Promise<T> {
    const result = schema.safeParse(await this.execute(command, args));
    if (result.success) return result.data;
    const message = `${this.peer} answered ${command} in a form that is not known. Check that it is of version 6.0 or later.`;
    throw new DroverError('PLATFORM_FAILED', message, { cause: result.error });
  }

  async close(): Promise<void> {
    this.socket.end(() => this.socket.destroy());
  }

  /** Skips events, greetings and whatever was meant for an earlier client. */
  private async replyTo(id: number): Promise<z.infer<typeof replySchema>> {
    for (;;) {
      const line = await this.line();
      try {
        const reply = replySchema.parse(JSON.parse(line.toString('utf8', line.lastIndexOf(0xff) + 1)));
        if (reply.id === id) return reply;
      } catch {
        // The rest of a line that an earlier client had begun to read.
      }
    }
  }

  private async line(): Promise<Buffer> {
    const parts = [this.unread];
    for (let [last, total] = [this.unread, 0]; !last.includes('\n'); total += last.length) {
      if (total > maxLineBytes)
        throw new DroverError('PLATFORM_FAILED', `${this.peer} sent a line of over 16 MiB.`);
      // At the end of the stream, the plain read throws the reason.
      last = (await this.reader.readSome()) ?? (await this.reader.read(1));
      parts.push(last);
    }
    const all = Buffer.concat(parts);
    this.unread = all.subarray(all.indexOf('\n') + 1);
    return all.subarray(0, all.indexOf('\n'));
  }
}
