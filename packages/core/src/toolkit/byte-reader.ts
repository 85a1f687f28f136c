import type { Readable } from 'node:stream';
import { DroverError } from '../errors.js';

interface Want {
  length: number;
  done: number;
  /** Gives nothing while the bytes are to be dropped. */
  target(): Uint8Array | undefined;
  resolve(): void;
  reject(error: Error): void;
}

const maxQueuedBytes = 256 * 1024;

/**
 * Reads exact numbers of bytes from a stream, one call at a time, straight into the caller's memory. Once the
 * stream has ended, calls reject with its error or with a retryable `CONNECTION_FAILED`.
 */
export class ByteReader {
  private readonly queue: Buffer[] = [];
  private queuedBytes = 0;
  private want: Want | undefined;
  private failure: Error | undefined;

  /** @param peer Names the other end in errors. */
  constructor(
    private readonly stream: Readable,
    private readonly peer: string,
  ) {
    stream.on('data', this.onData).on('error', this.onEnd).on('end', this.onEnd).on('close', this.onEnd);
    if (stream.destroyed) this.onEnd();
    stream.resume();
  }

  /** @param isWanted Once it says no, the rest is read and dropped, and `target` is touched no more. */
  fill(target: Uint8Array, isWanted?: () => boolean): Promise<void> {
    return this.take(target.length, () => ((isWanted?.() ?? true) ? target : undefined));
  }

  async read(length: number): Promise<Buffer> {
    const bytes = Buffer.allocUnsafe(length);
    await this.fill(bytes);
    return bytes;
  }

  /** Reads what has arrived, waiting for at least one byte. Resolves to `undefined` once the stream has ended. */
  async readSome(): Promise<Buffer | undefined> {
    const first = await this.read(1).catch(() => undefined);
    return first && Buffer.concat([first, await this.read(this.queuedBytes)]);
  }

  skip(length: number): Promise<void> {
    return this.take(length, () => undefined);
  }

  /** Lets go of the stream, and gives what had arrived and was not read. */
  detach(): Buffer {
    this.stream.pause().off('data', this.onData);
    return Buffer.concat(this.queue.splice(0));
  }

  private take(length: number, target: Want['target']): Promise<void> {
    return new Promise((resolve, reject) => {
      this.want = { length, done: 0, target, resolve, reject };
      this.serve();
      if (this.want) this.stream.resume();
    });
  }

  private readonly onData = (chunk: Buffer): void => {
    this.queue.push(chunk);
    this.queuedBytes += chunk.length;
    this.serve();
    if (this.queuedBytes > maxQueuedBytes) this.stream.pause();
  };

  private readonly onEnd = (cause?: unknown): void => {
    const reason = cause instanceof Error ? ` (${cause.message})` : '';
    const message = `The connection to ${this.peer} was lost${reason}.`;
    this.failure ??=
      cause instanceof DroverError
        ? cause
        : new DroverError('CONNECTION_FAILED', message, {
            retryable: true,
            cause: reason ? cause : undefined,
          });
    this.serve();
  };

  private serve(): void {
    const { want, queue } = this;
    if (!want) return;
    for (let chunk = queue[0]; chunk && want.done < want.length; chunk = queue[0]) {
      const count = Math.min(chunk.length, want.length - want.done);
      const target = want.target();
      // Unlike `set` and `copy`, `fill` copies into shared memory at full speed.
      if (target) Buffer.prototype.fill.call(target, chunk, want.done, want.done + count);
      want.done += count;
      this.queuedBytes -= count;
      if (count === chunk.length) queue.shift();
      else queue[0] = chunk.subarray(count);
    }
    if (want.done < want.length && !this.failure) return;
    this.want = undefined;
    if (want.done < want.length && this.failure) want.reject(this.failure);
    else want.resolve();
  }
}
