import { setImmediate as yieldToLoop } from 'node:timers/promises';
import type { CallOptions, DiskReader } from '@drover/core';
import { createMutex } from '@drover/core/toolkit';
import { type Bookmark, type Framing, InflateCursor, startOfStream } from './inflate-cursor.js';
import { checkRead } from './views.js';

/** What one pass over a stream learned. It stays valid as long as the stream does not change. */
export interface InflateIndex {
  sizeBytes: number;
  /** Evenly spread, ascending. */
  bookmarks: Bookmark[];
}

const blockBytes = 1024 * 1024;
const maxBookmarks = 256;
/** A stream-optimized VMDK sends its reader some tens of MiB ahead for a table, and then back for the data. */
const [maxRecentBookmarks, recentSpacing] = [64, 4];
const maxCachedBlocks = 8;

/** Inflates a whole stream once, which also checks it, in bounded memory. */
export async function indexStream(
  name: string,
  source: DiskReader,
  framing: Framing,
  options: CallOptions,
): Promise<InflateIndex> {
  const cursor = new InflateCursor(name, source, framing, startOfStream(framing));
  const block = new Uint8Array(blockBytes);
  let bookmarks: Bookmark[] = [];
  let spacing = blockBytes;
  do {
    if (bookmarks.length === maxBookmarks) {
      bookmarks = bookmarks.filter((_, index) => index % 2 === 0);
      spacing *= 2;
    }
    if (cursor.outputOffset % spacing === 0) bookmarks.push(cursor.bookmark());
    await yieldToLoop(undefined, options);
  } while ((await cursor.next(block, options)) === blockBytes);
  return { sizeBytes: cursor.outputOffset, bookmarks };
}

function remember<T>(cache: Map<number, T>, key: number, value: T, limit: number): void {
  cache.delete(key);
  cache.set(key, value);
  for (const oldest of cache.keys()) if (cache.size > limit) cache.delete(oldest);
}

/** Reads a deflate stream at any offset, in place, by inflating from the nearest bookmark. */
export function inflated(
  name: string,
  source: DiskReader,
  framing: Framing,
  index: InflateIndex,
): DiskReader {
  const blocks = new Map<number, Uint8Array>();
  const recent = new Map<number, Bookmark>();
  const oneAtATime = createMutex();
  let current: InflateCursor | undefined;

  const cursorFor = (offset: number): InflateCursor => {
    const nearest = [...index.bookmarks, ...recent.values()].reduce((best, each) =>
      each.outputOffset <= offset && each.outputOffset > best.outputOffset ? each : best,
    );
    const isNearer =
      current && current.outputOffset <= offset && current.outputOffset >= nearest.outputOffset;
    return isNearer && current ? current : new InflateCursor(name, source, framing, nearest);
  };

  const blockAt = async (offset: number, options: CallOptions): Promise<Uint8Array> => {
    const block = blocks.get(offset) ?? new Uint8Array(blockBytes);
    if (!blocks.has(offset)) {
      const cursor = cursorFor(offset);
      // A cursor that fails midway is of no further use.
      current = undefined;
      for (let start = cursor.outputOffset; start <= offset; start += blockBytes) {
        if (start % (recentSpacing * blockBytes) === 0)
          remember(recent, start, cursor.bookmark(), maxRecentBookmarks);
        await cursor.next(block, options);
        await yieldToLoop(undefined, options);
      }
      current = cursor;
    }
    remember(blocks, offset, block, maxCachedBlocks);
    return block;
  };

  return {
    sizeBytes: index.sizeBytes,
    async *extents(range) {
      yield range;
    },
    read: (buffer, offset, options = {}) =>
      oneAtATime(async () => {
        checkRead(name, buffer, offset, index.sizeBytes);
        for (let done = 0; done < buffer.length; ) {
          const skipBytes = (offset + done) % blockBytes;
          const block = await blockAt(offset + done - skipBytes, options);
          const part = block.subarray(skipBytes, skipBytes + buffer.length - done);
          buffer.set(part, done);
          done += part.length;
        }
      }),
    close: async () => undefined,
  };
}
