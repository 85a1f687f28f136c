import type { ByteRange, DiskReader } from '../contracts/disk.js';
import type { CallContext } from '../contracts/provider.js';
import { DroverError, toDroverError } from '../errors.js';
import { breather } from '../toolkit/breather.js';
import { forEachConcurrently } from '../toolkit/pool.js';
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
  const breathe = breather();
  for await (const range of ranges) {
    await breathe();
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
  const breathe = breather();
  let warned = false;
  const mapRun = async (run: Run, { signal }: { signal: AbortSignal }): Promise<void> => {
    await breathe();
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
  };
  await forEachConcurrently(splitRuns(runs, queryBlocks), reader.pipelined ? 16 : 1, mapRun, signal);
  return allocated;
}

export function countBytes(blocks: IndexSet, sizeBytes: number): number {
  let total = 0;
  for (const run of blocks.runs()) total += bytesOf(run, sizeBytes).length;
  return total;
}
