import { randomBytes } from 'node:crypto';
import type { ReportingOptions } from '../contracts/call.js';
import type { BlockDigest, ByteRange, DiskReader } from '../contracts/disk.js';
import { DroverError, toDroverError } from '../errors.js';
import { abortError } from '../steps/deadline.js';
import type { Records } from '../store/state-store.js';
import { forEachConcurrently, settleAll } from '../toolkit/pool.js';
import { progressReporter } from '../toolkit/progress.js';
import { countBytes, mapAllocation } from './allocation.js';
import type { BandwidthLimit } from './bandwidth.js';
import {
  blockCount,
  bytesOf,
  chunkBlocks,
  digestBlocks,
  pageOf,
  type Run,
  splitBlocks,
  splitRuns,
} from './blocks.js';
import { chunkBuffers } from './buffers.js';
import { contextOf } from './copy-disk.js';
import { digestRun } from './digest-run.js';
import { IndexSet } from './index-set.js';
import { Ledger } from './ledger.js';
import { isSameContent } from './ledger-page.js';

/** Options of {@link compareDisks}. */
export interface CompareOptions extends ReportingOptions {
  /** The target's ledger. With it, damage is told apart from later changes, and the next copy repairs both. */
  ledger?: Records;
  /** Paces the reads of remote disks. */
  bandwidth?: BandwidthLimit | undefined;
  /** Names the disk in progress events. Default `disk`. */
  subject?: string;
}

/** How two disks differ, in whole blocks of 64 KiB. */
export interface Comparison {
  identical: boolean;
  differingBytes: number;
  /** Bytes of the target that no longer hold what the copier wrote. Always 0 without a ledger. */
  damagedBytes: number;
  /** The first 100 ranges that differ. */
  differences: ByteRange[];
}

const maxDifferences = 100;

async function compare(source: DiskReader, target: DiskReader, options: CompareOptions): Promise<Comparison> {
  const { sizeBytes } = source;
  const context = contextOf(options);
  const ledger = options.ledger && (await Ledger.open(options.ledger, sizeBytes));
  const blocks = await mapAllocation(source, context);
  for (const run of (await mapAllocation(target, context, [[0, blockCount(sizeBytes)]])).runs())
    blocks.add(run);
  const advance = progressReporter(context.emit, {
    task: 'verify',
    subject: options.subject ?? 'disk',
    totalBytes: countBytes(blocks, sizeBytes),
  });

  const lanes = source.pipelined || target.pipelined ? 8 : 4;
  const buffer = chunkBuffers(2 * lanes);
  const key = ledger?.key ?? randomBytes(16);
  const byDigest = Boolean(source.digests ?? target.digests);
  const [differing, damaged] = [new IndexSet(), new IndexSet()];
  const compareChunk = async (
    run: Run,
    { lane, signal }: { lane: number; signal: AbortSignal },
  ): Promise<void> => {
    const { offset, length } = bytesOf(run, sizeBytes);
    /** Each block's digest, or else its very bytes. */
    const look = async (disk: DiskReader, into: Buffer): Promise<BlockDigest[]> => {
      if (disk.digests) return digestRun(disk, run, { key, signal, sizeBytes });
      const data = into.subarray(0, length);
      if (disk.remote) await options.bandwidth?.take(length, { signal });
      await disk.read(data, offset, { signal });
      return byDigest ? digestBlocks(key, data) : splitBlocks(data);
    };
    const [wanted = [], found = []] = await settleAll([
      look(source, buffer(lane)),
      look(target, buffer(lanes + lane)),
    ]);
    wanted.forEach((content, index) => {
      if (!isSameContent(content, found[index] ?? 'unknown')) differing.add(run[0] + index);
    });
    await ledger?.withPage(pageOf(run[0]), (page) => {
      const contents = byDigest ? found : digestBlocks(key, buffer(lanes + lane).subarray(0, length));
      contents.forEach((content, index) => {
        const block = run[0] + index;
        if (page.get(block) !== 'unknown' && !page.holds(block, content)) damaged.add(block);
      });
    });
    advance(length);
  };
  await forEachConcurrently(splitRuns(blocks.runs(), chunkBlocks), lanes, compareChunk, context.signal);
  await ledger?.forget(differing);
  await ledger?.forget(damaged);

  const differences: ByteRange[] = [];
  for (const run of differing.runs()) if (differences.push(bytesOf(run, sizeBytes)) === maxDifferences) break;
  return {
    identical: differences.length === 0,
    differingBytes: countBytes(differing, sizeBytes),
    damagedBytes: countBytes(damaged, sizeBytes),
    differences,
  };
}

/**
 * Compares `source` with the start of `target` byte by byte, wherever either holds data. A reader that can
 * digest its blocks where they live does that instead of sending them. The verdict rests on neither change
 * tracking nor stored digests.
 *
 * @throws `INVALID_INPUT` if the target is smaller.
 */
export async function compareDisks(
  source: DiskReader,
  target: DiskReader,
  options: CompareOptions = {},
): Promise<Comparison> {
  if (target.sizeBytes < source.sizeBytes) {
    throw new DroverError(
      'INVALID_INPUT',
      `The target has ${target.sizeBytes} bytes and the source ${source.sizeBytes}, so it cannot be a copy.`,
    );
  }
  try {
    return await compare(source, target, options);
  } catch (error) {
    throw options.signal?.aborted ? abortError(options.signal) : toDroverError(error, 'Comparing');
  }
}
