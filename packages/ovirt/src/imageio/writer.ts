import { type ByteRange, type CallOptions, type DiskWriter, DroverError } from '@drover/core';
import { collect, HttpClient, type HttpRequest } from '@drover/core/http';
import { checkRange, createMutex, settleAll, splitRange, toDroverError } from '@drover/core/toolkit';
import type { ReaderSetup } from './reader.js';
import { ask, maxConnections, type Ticket } from './ticket.js';

/** Zeroing can mean writing, and must end before a request times out. */
const maxZeroBytes = 128 * 2 ** 20;
const zeroPieceBytes = 2 * 2 ** 20;

type Request = Omit<HttpRequest, 'url'>;

const patch = (operation: object, { signal }: CallOptions): Request => ({
  method: 'PATCH',
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify(operation),
  signal,
});

/** One connection. The server gives each a handle of its own on the disk, and a flush is sure to cover only that. */
class Lane {
  readonly http: HttpClient;
  readonly turn = createMutex();
  waiting = 0;
  isUnflushed = false;

  constructor({ settings }: Ticket) {
    this.http = new HttpClient({ ...settings, maxConnections: 1, idleMs: 10 * 60_000 });
  }
}

/** After any failure every call fails, since what was written since the last flush may be lost. */
export class ImageWriter implements DiskWriter {
  readonly sizeBytes: number;
  readonly pipelined = true;
  wireBytes = 0;
  private readonly lanes: [Lane, ...Lane[]];
  private readonly timer: NodeJS.Timeout;
  /** A server that cannot be asked to flush does so with every write. */
  private readonly defersFlush: boolean;
  private failure: DroverError | undefined;
  private closed: Promise<void> | undefined;

  constructor(
    private readonly ticket: Ticket,
    private readonly setup: ReaderSetup,
  ) {
    this.sizeBytes = setup.sizeBytes;
    this.defersFlush = ticket.features.includes('flush');
    const others = Math.min(ticket.max_writers, maxConnections) - 1;
    this.lanes = [new Lane(ticket), ...Array.from({ length: others }, () => new Lane(ticket))];
    this.timer = setInterval(() => this.keepAlive(), ticket.keepAliveMs).unref();
  }

  async write(data: Uint8Array, offset: number, { signal }: CallOptions = {}): Promise<void> {
    checkRange(this.setup.name, { offset, length: data.length }, this.sizeBytes);
    if (data.length === 0) return;
    const headers = {
      'content-range': `bytes ${offset}-${offset + data.length - 1}/*`,
      'content-type': 'application/octet-stream',
    };
    await this.change(this.defersFlush ? '?flush=n' : '', { method: 'PUT', headers, body: data, signal });
    this.wireBytes += data.length;
  }

  async zero(range: ByteRange, options: CallOptions = {}): Promise<void> {
    checkRange(this.setup.name, range, this.sizeBytes);
    if (this.ticket.features.includes('zero'))
      for (const { offset, length: size } of splitRange(range, maxZeroBytes))
        await this.change('', patch({ op: 'zero', offset, size, flush: !this.defersFlush }, options));
    else
      for (const { offset, length } of splitRange(range, zeroPieceBytes))
        await this.write(Buffer.alloc(length), offset, options);
  }

  async flush(options: CallOptions = {}): Promise<void> {
    const flushLane = (lane: Lane): Promise<void> =>
      this.inTurn(lane, async () => {
        if (lane.isUnflushed) await this.send(lane, '', patch({ op: 'flush' }, options));
        lane.isUnflushed = false;
      });
    await settleAll(this.lanes.map(flushLane));
  }

  close(): Promise<void> {
    clearInterval(this.timer);
    // The host cannot let go of the disk while a connection is open.
    for (const { http } of this.lanes) http.close();
    this.failure ??= new DroverError(
      'CONTRACT_VIOLATION',
      `${this.setup.name} was written to after it was closed.`,
    );
    this.closed ??= this.setup.finish();
    return this.closed;
  }

  private keepAlive(): void {
    for (const lane of this.lanes.filter(({ waiting }) => waiting === 0)) {
      const touch = (): Promise<void> =>
        this.send(lane, '', { method: 'OPTIONS' }).catch((error: unknown) => {
          if (lane.isUnflushed) throw error;
        });
      void this.inTurn(lane, touch).catch(() => undefined);
    }
  }

  private change(suffix: string, request: Request): Promise<void> {
    const lane = this.lanes.reduce((best, each) => (each.waiting < best.waiting ? each : best));
    return this.inTurn(lane, async () => {
      await this.send(lane, suffix, request);
      lane.isUnflushed = this.defersFlush;
    });
  }

  private inTurn(lane: Lane, work: () => Promise<void>): Promise<void> {
    lane.waiting++;
    return lane.turn(async () => {
      try {
        if (this.failure) throw this.failure;
        await work();
      } catch (error) {
        this.failure ??= toDroverError(error);
        throw error;
      } finally {
        lane.waiting--;
      }
    });
  }

  private async send(lane: Lane, suffix: string, request: Request): Promise<void> {
    const reply = await ask(lane.http, this.ticket, suffix, request);
    await collect(reply);
    if (!lane.isUnflushed || reply.isReused) return;
    const message = `A connection to imageio at ${this.ticket.url.host} was dropped before its writes were flushed.`;
    throw new DroverError('CONNECTION_FAILED', message, { retryable: true });
  }
}
