import { promisify } from 'node:util';
import { inflate } from 'node:zlib';
import type { ByteRange, CallOptions, DiskReader } from '@drover/core';
import { abortable, asyncRanges, checkRange, createMutex, settleAll } from '@drover/core/toolkit';
import { corrupt } from '../problems.js';
import { type Download, GrainCursor, type StoredGrain } from './grain-cursor.js';

export type { Download };

/** One and a half times what the copier has in flight, so that its reads may come in any order. */
const keptBytes = 48 * 2 ** 20;
const inflateGrain = promisify(inflate);

/** A download, and the grains that it has lately passed. */
class Window {
  private readonly kept = new Map<number, StoredGrain>();
  private readonly stop = new AbortController();
  readonly cursor: Promise<GrainCursor>;
  /** Grains below this address have been dropped. */
  floor = 0;

  constructor(name: string, download: Download) {
    this.cursor = GrainCursor.open(name, download, this.stop.signal);
  }

  async grainsIn({ offset, length }: ByteRange): Promise<StoredGrain[]> {
    const cursor = await this.cursor;
    const { grainBytes } = cursor;
    const first = offset - (offset % grainBytes);
    while (cursor.position < offset + length) {
      const grain = await cursor.next();
      if (grain) this.kept.set(grain.address, grain);
      for (const address of this.kept.keys()) {
        if (this.kept.size * grainBytes <= keptBytes || address >= first) break;
        this.kept.delete(address);
        this.floor = address + grainBytes;
      }
    }
    const found: StoredGrain[] = [];
    for (let address = first; address < offset + length; address += grainBytes) {
      const grain = this.kept.get(address);
      if (grain) found.push(grain);
    }
    return found;
  }

  close(): void {
    this.stop.abort();
  }
}

/**
 * Reads a stream-optimized VMDK that can only be had from its start, without storing it. Reads should ascend: one
 * that goes back by over 48 MiB of data starts the download again. It cannot tell holes in advance.
 *
 * @param name Names it in errors.
 * @throws `UNSUPPORTED`, `CORRUPT_DATA`, or a retryable `CONNECTION_FAILED` if it ends before its end marker.
 */
export async function openVmdkStream(
  name: string,
  download: Download,
  options: CallOptions = {},
): Promise<DiskReader> {
  const turn = createMutex();
  let current: Window | undefined;
  const drop = (): void => {
    current?.close();
    current = undefined;
  };
  const using = <T>(
    offset: number,
    { signal }: CallOptions,
    work: (window: Window) => Promise<T>,
  ): Promise<T> =>
    turn(async () => {
      signal?.throwIfAborted();
      if (current && offset < current.floor) drop();
      current ??= new Window(name, download);
      return abortable(work(current), signal).catch((error: unknown) => {
        drop();
        throw error;
      });
    });
  const { sizeBytes, grainBytes } = await using(0, options, ({ cursor }) => cursor);

  const unpack = async ({ address, compressed }: StoredGrain): Promise<Buffer> => {
    const limits = { chunkSize: grainBytes + 64, maxOutputLength: grainBytes };
    const data = await inflateGrain(compressed, limits).catch(() => undefined);
    if (data && data.length >= Math.min(grainBytes, sizeBytes - address)) return data;
    throw corrupt(name, `the grain at ${address} cannot be decompressed`);
  };
  return {
    sizeBytes,
    extents: (range) => asyncRanges([range]),
    async read(buffer, offset, call = {}) {
      const range = { offset, length: buffer.length };
      checkRange(name, range, sizeBytes);
      const grains = await using(offset, call, (window) => window.grainsIn(range));
      buffer.fill(0);
      await settleAll(
        grains.map(async (grain) => {
          const at = grain.address - offset;
          buffer.set((await unpack(grain)).subarray(Math.max(-at, 0), buffer.length - at), Math.max(at, 0));
        }),
      );
    },
    close: async () => drop(),
  };
}
