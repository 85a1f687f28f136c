import type { ByteRange, DiskReader } from '../contracts/disk.js';
import type { CallContext } from '../contracts/provider.js';
import { DroverError, toDroverError } from '../errors.js';
import { blockCount, blocksOf, bytesOf, pageBlocks, type Run, splitRuns } from './blocks.js';
import { IndexSet } from './index-set.js';

/** 4 GiB. Some platforms answer slowly, or not at all, when asked for a whole large disk. */
const queryBlocks = 16 * pageBlocks;

/** Adds the blocks that `ranges` touch to `blocks`, and refuses ranges outside the disk. */
export async function addRanges(
  blocks: IndexSet,
  ranges: AsyncIterable<ByteRange>,
  sizeBytes: number,
): Promise<void> {
  for await (const range of ranges) {
    if (!(range.offset >= 0 && range.length >= 0 && range.offset + range.length <= sizeBytes)) {
      throw new DroverError(
        'CONTRACT_VIOLATION',
        `A reader listed ${range.length} bytes at ${range.offset}, outside its disk of ${sizeBytes} bytes.`,
      );
    }
    blocks.add(blocksOf(range));
  }
}

/** The blocks that may hold data, among `runs` or in the whole disk. Where the map fails, all of them may. */
export async function mapAllocation(
  reader: DiskReader,
  { signal, emit }: CallContext,
  runs: Iterable<Run> = [[0, blockCount(reader.sizeBytes)]],
): Promise<IndexSet> {
  const allocated = new IndexSet();
  let warned = false;
  for (const run of splitRuns(runs, queryBlocks)) {
    signal.throwIfAborted();
    try {
      await addRanges(
        allocated,
        reader.extents(bytesOf(run, reader.sizeBytes), { signal }),
        reader.sizeBytes,
      );
    } catch (thrown) {
      const error = toDroverError(thrown);
      const isMapTrouble = ['PLATFORM_FAILED', 'TIMEOUT', 'UNEXPECTED'].includes(error.code);
      if (signal.aborted || !isMapTrouble) throw error;
      allocated.add(run);
      const message = `Part of the allocation map is unavailable, so that part is read in full: ${error.message}`;
      if (!warned) emit({ type: 'notice', severity: 'warning', message });
      warned = true;
    }
  }
  return allocated;
}

export function countBytes(blocks: IndexSet, sizeBytes: number): number {
  let total = 0;
  for (const run of blocks.runs()) total += bytesOf(run, sizeBytes).length;
  return total;
}
