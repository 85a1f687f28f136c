import type { ReportingOptions } from '../contracts/call.js';
import type { DiskReader, DiskWriter } from '../contracts/disk.js';
import type { CallContext } from '../contracts/provider.js';
import { DroverError, toDroverError } from '../errors.js';
import type { ProgressEvent } from '../events.js';
import { abortError } from '../steps/deadline.js';
import type { Records } from '../store/state-store.js';
import { progressReporter } from '../toolkit/progress.js';
import { countBytes } from './allocation.js';
import type { BandwidthLimit } from './bandwidth.js';
import { Checkpoints } from './checkpoints.js';
import { CopyPass } from './copy-pass.js';
import { planCopy } from './copy-plan.js';
import { Ledger } from './ledger.js';

/** Options of {@link copyDisk}. */
export interface CopyOptions extends ReportingOptions {
  /**
   * Where to remember what the target holds, which makes copies incremental and resumable. Use one set of
   * records for one target, keep it from guests, and call {@link resetLedger} if anything else writes there.
   */
  ledger?: Records;
  /** Whether the target is guaranteed to read as zero. Default `false`. A ledger overrides it. */
  zeroed?: boolean;
  /** The change token of the snapshot that `reader` shows. The ledger keeps it for the next copy. */
  changeToken?: string | undefined;
  /** The `changeToken` of the last complete copy. With it, only tracked changes are read. */
  since?: string | undefined;
  /** Paces reads if the reader is remote, and otherwise the data sent. */
  bandwidth?: BandwidthLimit | undefined;
  /** How many chunks of 2 MiB are in flight. Default 16. */
  concurrency?: number;
  /** Flush and save progress after this much was written, or after five seconds. Default 64 MiB. */
  checkpointBytes?: number;
  /** What progress events say. Default: task `copy` and subject `disk`. */
  progress?: Partial<Pick<ProgressEvent, 'task' | 'subject'>>;
}

/** What a copy did. */
export interface CopyStats {
  /** Read from the source, here or where it lives, and counted after any decompression. */
  bytesRead: number;
  /** What crossed the network, digests and framing included; between disks that do not say, the data written. */
  bytesSent: number;
  /** Data written to the target, not counting zeroing. */
  bytesWritten: number;
  bytesZeroed: number;
  /** Whether change tracking spared reading the rest. */
  tracked: boolean;
}

export function contextOf({ signal, onEvent }: ReportingOptions): CallContext {
  return { signal: signal ?? new AbortController().signal, emit: onEvent ?? (() => undefined) };
}

/**
 * Makes the start of `writer` equal to `reader`, byte for byte, and flushes it. It reads only what is
 * allocated, sends only blocks of 64 KiB that differ from the ledger, and closes neither disk.
 *
 * @throws `NO_SPACE` before any write if the target is smaller, `ABORTED`, or the error of either disk.
 */
export async function copyDisk(
  reader: DiskReader,
  writer: DiskWriter,
  options: CopyOptions = {},
): Promise<CopyStats> {
  const { sizeBytes } = reader;
  const { concurrency: lanes = 16, checkpointBytes = 64 * 1024 * 1024 } = options;
  if (!Number.isInteger(lanes) || lanes < 1) {
    throw new DroverError('INVALID_INPUT', `concurrency must be a whole number above zero, not ${lanes}.`);
  }
  if (writer.sizeBytes < sizeBytes) {
    throw new DroverError(
      'NO_SPACE',
      `The target has ${writer.sizeBytes} bytes and the source ${sizeBytes}. Use a larger target.`,
    );
  }
  const context = contextOf(options);
  const { signal } = context;
  const wireBytes = (): number => (reader.wireBytes ?? 0) + (writer.wireBytes ?? 0);
  const wireBytesBefore = wireBytes();
  let checkpoints: Checkpoints | undefined;
  try {
    const ledger = options.ledger
      ? await Ledger.open(options.ledger, sizeBytes)
      : Ledger.transient(sizeBytes, options.zeroed ?? false);
    const plan = await planCopy(reader, ledger, options.since, context);
    const totalBytes = countBytes(plan.read, sizeBytes) + countBytes(plan.zero, sizeBytes);
    const onAdvance = progressReporter(context.emit, {
      task: 'copy',
      subject: 'disk',
      ...options.progress,
      totalBytes,
    });
    checkpoints = new Checkpoints(ledger, writer, checkpointBytes);
    const { bandwidth } = options;
    const pass = new CopyPass({ reader, writer, ledger, checkpoints, bandwidth, lanes, signal, onAdvance });
    await pass.run(plan);
    await checkpoints.finish(signal);
    await ledger.endPass(options.changeToken);
    const { bytesRead, bytesWritten, bytesZeroed } = pass;
    const isMetered = (reader.wireBytes ?? writer.wireBytes) !== undefined;
    const bytesSent = isMetered ? wireBytes() - wireBytesBefore : bytesWritten;
    return { bytesRead, bytesSent, bytesWritten, bytesZeroed, tracked: plan.tracked };
  } catch (error) {
    if (options.ledger) await checkpoints?.salvage();
    else await checkpoints?.abandon();
    throw signal.aborted ? abortError(signal) : toDroverError(error, 'Copying');
  }
}
