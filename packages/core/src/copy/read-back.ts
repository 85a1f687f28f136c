import type { BlockDigest, DiskReader } from '../contracts/disk.js';
import type { CallContext } from '../contracts/provider.js';
import { breather } from '../toolkit/breather.js';
import { forEachConcurrently } from '../toolkit/pool.js';
import { progressReporter } from '../toolkit/progress.js';
import { countBytes, mapAllocation } from './allocation.js';
import type { BandwidthLimit } from './bandwidth.js';
import {
  blockCount,
  bytesOf,
  chunkBlocks,
  digestBlocks,
  pageBlocks,
  pageOf,
  type Run,
  splitRuns,
} from './blocks.js';
import { chunkBuffers } from './buffers.js';
import { digestRun } from './digest-run.js';
import { IndexSet } from './index-set.js';
import type { Ledger } from './ledger.js';

export interface ReadBackOptions extends CallContext {
  /** The size of the disk that the target is a copy of. */
  sizeBytes: number;
  /** Names the disk in progress events. */
  subject: string;
  bandwidth?: BandwidthLimit | undefined;
}

export interface ReadBack {
  /** Blocks that do not hold what the ledger says. */
  wrong: IndexSet;
  /** Blocks that were written in part, so that the ledger has no digest to check them by. */
  unproven: IndexSet;
}

const lanes = 4;

/** Lists the blocks that have to be read, and notes in `found` what the ledger and the holes alone can tell. */
async function blocksToRead(
  target: DiskReader,
  ledger: Ledger,
  found: ReadBack,
  options: ReadBackOptions,
): Promise<IndexSet> {
  const whole: Run = [0, blockCount(options.sizeBytes)];
  const allocated = await mapAllocation(target, options, [whole]);
  const toRead = new IndexSet();
  const breathe = breather(options.signal);
  for (const [start, end] of splitRuns([whole], pageBlocks)) {
    const index = pageOf(start);
    if (!allocated.touchesPage(index) && ledger.isZeroPage(index)) continue;
    await breathe();
    await ledger.withPage(index, (page) => {
      if (page.isAllUnknown()) return;
      for (let block = start; block < end; block++) {
        if (!page.vouchesFor(block)) continue;
        const content = page.get(block);
        if (content === 'unknown') found.unproven.add(block);
        else if (allocated.has(block)) toRead.add(block);
        else if (content !== 'zero') found.wrong.add(block);
      }
    });
  }
  return toRead;
}

/** Compares a target with its ledger, without the source. It reads only blocks that the ledger has an entry for. */
export async function readBack(
  target: DiskReader,
  ledger: Ledger,
  options: ReadBackOptions,
): Promise<ReadBack> {
  const { sizeBytes, subject } = options;
  const found = { wrong: new IndexSet(), unproven: new IndexSet() };
  const toRead = await blocksToRead(target, ledger, found, options);
  const totalBytes = countBytes(toRead, sizeBytes);
  if (totalBytes === 0) return found;
  const advance = progressReporter(options.emit, { task: 'verify', subject, totalBytes });
  let buffers: ReturnType<typeof chunkBuffers> | undefined;
  const digestsOf = async (run: Run, lane: number, signal: AbortSignal): Promise<BlockDigest[]> => {
    if (target.digests) return digestRun(target, run, { key: ledger.key, signal, sizeBytes });
    const { offset, length } = bytesOf(run, sizeBytes);
    buffers ??= chunkBuffers(lanes);
    const data = buffers(lane).subarray(0, length);
    if (target.remote) await options.bandwidth?.take(length, { signal });
    await target.read(data, offset, { signal });
    return digestBlocks(ledger.key, data);
  };
  const compare = async (
    run: Run,
    { lane, signal }: { lane: number; signal: AbortSignal },
  ): Promise<void> => {
    const digests = await digestsOf(run, lane, signal);
    await ledger.withPage(pageOf(run[0]), (page) => {
      for (const [index, digest] of digests.entries())
        if (!page.holds(run[0] + index, digest)) found.wrong.add(run[0] + index);
    });
    advance(bytesOf(run, sizeBytes).length);
  };
  await forEachConcurrently(splitRuns(toRead.runs(), chunkBlocks), lanes, compare, options.signal);
  return found;
}
