import type { ByteRange, CallOptions, DiskWriter } from '@drover/core';
import {
  abortable,
  blockBytes,
  checkRange,
  createRangeLock,
  forEachConcurrently,
  settleAll,
  splitRange,
} from '@drover/core/toolkit';
import { maxChunkBytes } from '../wire/messages.js';
import type { RemoteDisk } from './remote-disk.js';
import type { ReplayMemory } from './replay-memory.js';
import type { SessionDisk } from './session.js';

/** A write, or without data a zeroing. */
interface Change extends ByteRange {
  data?: Uint8Array;
  /** Where it was last confirmed, and as which change there. */
  confirmed?: { disk: SessionDisk; position: number };
}

/** A flush starts in the background after this much, so that the replay memory seldom fills. */
const flushBytes = 8 * 1024 * 1024;
const piecesInFlight = 16;

async function apply(disk: SessionDisk, change: Change): Promise<void> {
  const { data, offset, length } = change;
  change.confirmed = {
    disk,
    position: await (data ? disk.write(data, offset) : disk.zero({ offset, length })),
  };
}

/** Keeps every change until a flush has covered it, and sends those again after a lost connection. */
export class RemoteWriter implements DiskWriter {
  readonly pipelined = true;
  /** In the order that they were confirmed. */
  private readonly unflushed = new Set<Change>();
  /** A cancelled change goes on in the background, and must not overtake a later one. */
  private readonly inOrder = createRangeLock();
  private bytesSinceFlush = 0;
  private backgroundFlushes = 0;
  private failure: { error: unknown } | undefined;
  private isClosed = false;

  constructor(
    private readonly disk: RemoteDisk,
    readonly sizeBytes: number,
    private readonly memory: ReplayMemory,
  ) {
    disk.onReopen = (open) => this.replay(open);
    memory.reclaimers.add(this.reclaim);
  }

  get wireBytes(): number {
    return this.disk.meter.bytes;
  }

  async write(data: Uint8Array, offset: number, { signal }: CallOptions = {}): Promise<void> {
    const range = { offset, length: data.length };
    checkRange(this.disk.name, range, this.sizeBytes);
    const writePiece = async (piece: ByteRange): Promise<void> => {
      signal?.throwIfAborted();
      const taking = this.memory.take(piece.length);
      const copy = await abortable(
        taking,
        signal,
        () => void taking.then((late) => this.memory.giveBack(late)),
      );
      copy.fill(data.subarray(piece.offset - offset, piece.offset - offset + piece.length));
      await abortable(this.change({ ...piece, data: copy }), signal);
    };
    if (data.length > maxChunkBytes)
      await forEachConcurrently(splitRange(range, maxChunkBytes), piecesInFlight, writePiece);
    else if (data.length > 0) await writePiece(range);
  }

  async zero({ offset, length }: ByteRange, { signal }: CallOptions = {}): Promise<void> {
    signal?.throwIfAborted();
    checkRange(this.disk.name, { offset, length }, this.sizeBytes);
    await abortable(this.change({ offset, length }), signal);
  }

  flush({ signal }: CallOptions = {}): Promise<void> {
    return abortable(this.flushNow(), signal);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.memory.reclaimers.delete(this.reclaim);
    await this.disk.close();
    this.forget([...this.unflushed]);
  }

  private async change(change: Change): Promise<void> {
    // Asked for as changes leave, and not as their replies arrive, which would cost each a second round trip.
    if (this.bytesSinceFlush >= flushBytes) this.flushInBackground();
    this.bytesSinceFlush += Math.max(change.data?.length ?? 0, blockBytes);
    try {
      await this.inOrder(change, () =>
        this.disk.use(async (open) => {
          if (this.failure) throw this.failure.error;
          await apply(open, change);
          this.unflushed.add(change);
        }),
      );
    } catch (error) {
      if (change.data) this.memory.giveBack(change.data);
      throw error;
    }
    if (this.isClosed || this.failure) this.forget([change]);
    this.reclaim();
  }

  /** It flushes as it goes, so that it gets somewhere on a link that keeps failing. */
  private async replay(open: SessionDisk): Promise<void> {
    const inOrder = createRangeLock();
    for (const changes = [...this.unflushed]; changes.length > 0; ) {
      let bytes = 0;
      const end = changes.findIndex(({ data }) => {
        bytes += data?.length ?? 0;
        return bytes > flushBytes;
      });
      const batch = changes.splice(0, end < 0 ? changes.length : end);
      await settleAll(batch.map((change) => inOrder(change, () => apply(open, change))));
      await open.flush();
      this.forget(batch);
    }
  }

  private async flushNow(): Promise<void> {
    try {
      await this.disk.use(async (open) => {
        if (this.failure) throw this.failure.error;
        const position = await open.flush();
        if (this.failure) throw (this.failure as { error: unknown }).error;
        this.forget(
          [...this.unflushed].filter(
            ({ confirmed }) => confirmed?.disk === open && confirmed.position <= position,
          ),
        );
      });
    } catch (error) {
      // What it did not cover may be lost, which no later flush would tell.
      this.failure ??= { error };
      this.forget([...this.unflushed]);
      throw error;
    }
  }

  private flushInBackground(): void {
    this.bytesSinceFlush = 0;
    this.backgroundFlushes++;
    const done = (): void => {
      this.backgroundFlushes--;
      this.reclaim();
    };
    this.flushNow().then(done, done);
  }

  private readonly reclaim = (): void => {
    if (this.memory.isShort && this.backgroundFlushes === 0 && this.unflushed.size > 0)
      this.flushInBackground();
  };

  private forget(changes: Change[]): void {
    for (const change of changes)
      if (this.unflushed.delete(change) && change.data) this.memory.giveBack(change.data);
  }
}
