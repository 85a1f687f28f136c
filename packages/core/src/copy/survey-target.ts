import type { ReportingOptions } from '../contracts/call.js';
import type { DiskReader } from '../contracts/disk.js';
import { DroverError, toDroverError } from '../errors.js';
import { abortError } from '../steps/deadline.js';
import type { Records } from '../store/state-store.js';
import { forEachConcurrently } from '../toolkit/pool.js';
import { progressReporter } from '../toolkit/progress.js';
import { countBytes, mapAllocation } from './allocation.js';
import { blockCount, bytesOf, chunkBlocks, pageBlocks, pageOf, type Run, splitRuns } from './blocks.js';
import { contextOf } from './copy-disk.js';
import { digestRun } from './digest-run.js';
import { IndexSet } from './index-set.js';
import { Ledger, resetLedger } from './ledger.js';

const lanes = 16;
const noFlush = async (): Promise<void> => undefined;

async function survey(
  records: Records,
  target: DiskReader,
  sizeBytes: number,
  options: ReportingOptions,
): Promise<void> {
  const context = contextOf(options);
  const ledger = await Ledger.open(records, sizeBytes);
  const whole: Run = [0, blockCount(sizeBytes)];
  const allocated = await mapAllocation(target, context, [whole]);
  const totalBytes = countBytes(allocated, sizeBytes);
  const advance = progressReporter(context.emit, { task: 'checksum', subject: 'the target', totalBytes });
  const holes = new IndexSet([whole]);
  for (const run of allocated.runs()) holes.delete(run);
  for (const run of splitRuns(holes.runs(), pageBlocks)) {
    await ledger.withPage(pageOf(run[0]), (page) => ledger.recordZeroes(page, run));
    if (ledger.needsCheckpoint) await ledger.checkpoint(noFlush);
  }
  let saving: Promise<void> | undefined;
  const learn = async (run: Run, { signal }: { signal: AbortSignal }): Promise<void> => {
    const digests = await digestRun(target, run, { key: ledger.key, signal, sizeBytes });
    await ledger.withPage(pageOf(run[0]), (page) => {
      for (const [index, digest] of digests.entries()) ledger.record(page, run[0] + index, digest);
    });
    advance(bytesOf(run, sizeBytes).length);
    if (!ledger.needsCheckpoint) return;
    saving ??= ledger.checkpoint(noFlush).then(() => {
      saving = undefined;
    });
    await saving;
  };
  await forEachConcurrently(splitRuns(allocated.runs(), chunkBlocks), lanes, learn, context.signal);
  await ledger.checkpoint(noFlush);
}

/**
 * Starts a ledger afresh from what a target already holds, so that even the first copy sends only what differs.
 * Only digests travel. Flush the target first, since the ledger will vouch for what is read.
 *
 * @param options `sizeBytes` is the size of the disk that will be copied. Default: the target's.
 * @throws `UNSUPPORTED` if the reader has no `digests`, or `NO_SPACE` if the target is smaller.
 */
export async function surveyTarget(
  ledger: Records,
  target: DiskReader,
  options: ReportingOptions & { sizeBytes?: number } = {},
): Promise<void> {
  const { sizeBytes = target.sizeBytes } = options;
  if (!target.digests)
    throw new DroverError('UNSUPPORTED', 'This target cannot digest its blocks. Use resetLedger instead.');
  if (target.sizeBytes < sizeBytes) {
    throw new DroverError(
      'NO_SPACE',
      `The target has ${target.sizeBytes} bytes and the source ${sizeBytes}. Use a larger target.`,
    );
  }
  try {
    await resetLedger(ledger, { sizeBytes, zeroed: false });
    await survey(ledger, target, sizeBytes, options);
  } catch (error) {
    throw options.signal?.aborted ? abortError(options.signal) : toDroverError(error, 'Surveying the target');
  }
}
