import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import type { CallContext } from '../contracts/provider.js';
import { DroverError, toDroverError } from '../errors.js';
import { abortError } from '../steps/deadline.js';
import { SyncPace } from '../toolkit/sync-pace.js';
import type { SyncResult } from './results.js';

/**
 * When to sync again, and when to stop. With nothing to stop them, syncs go on until they are cancelled.
 *
 * After the first sync they outlast an outage of any length. But three failures in a row end syncs that stop at a
 * delta or a number, if they have no `intervalMs` or lead to a cutover.
 */
export interface SyncSchedule {
  /** From the start of one sync to the start of the next. Default: no pause with `untilDeltaBytes` or `maxSyncs`, else 5 minutes. */
  intervalMs?: number;
  /** Stop once a sync had to change no more than this. */
  untilDeltaBytes?: number;
  /** Stop after this many, so that a busy guest cannot keep it going. Default 20 with `untilDeltaBytes`. */
  maxSyncs?: number;
  /**
   * Stop at this time and no earlier, with a last sync timed to end just before it. A sync that is under way is
   * finished first. It excludes the two above.
   */
  until?: Date;
  /** Abort this to stop now. A sync that is under way is finished first, and it is no error. */
  finish?: AbortSignal;
}

/** How repeated syncs ended. */
export interface RepeatedSyncs {
  /** How many were completed; at least one. */
  syncs: number;
  last: SyncResult;
  /** What the last one had to write or zero. */
  deltaBytes: number;
  reason: 'small-delta' | 'max-syncs' | 'time' | 'finished';
}

export const scheduleSchema: z.ZodType<SyncSchedule> = z
  .strictObject({
    intervalMs: z.number().nonnegative().optional(),
    untilDeltaBytes: z.number().nonnegative().optional(),
    maxSyncs: z.int().positive().optional(),
    until: z.date().optional(),
    finish: z.instanceof(AbortSignal).optional(),
  })
  .refine(
    ({ until, untilDeltaBytes, maxSyncs }) => !until || (untilDeltaBytes ?? maxSyncs) === undefined,
    'a set time cannot be combined with a delta or a number of syncs; give one or the other',
  );

export const warmSchema: z.ZodType<SyncSchedule> = scheduleSchema.refine(
  ({ untilDeltaBytes, maxSyncs, until, finish }) =>
    (untilDeltaBytes ?? maxSyncs ?? until ?? finish) !== undefined,
  'nothing says when to cut over; give a delta, a number of syncs, a time or a finish signal',
);

/** What is synced, and to what end. */
export interface Repeated {
  sync(): Promise<SyncResult>;
  /** Whether the store has the replica. */
  isStored(): Promise<boolean>;
  /** Whether the source is shut down once the syncs end. */
  cutsOver: boolean;
}

const maxFailuresInARow = 3;
/** The clock may be set, or the host suspended, during a long wait. */
const maxSleepMs = 30_000;

async function pause(pace: SyncPace, until: number, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    const leftMs = Math.min(pace.waitMs(until), until - Date.now());
    if (leftMs <= 0) return;
    await sleep(Math.min(leftMs, maxSleepMs), undefined, { signal }).catch(() => undefined);
  }
}

/** With its state on a share that is away, a sync would begin a second replica in the bare mount point. */
async function requireState({ isStored }: Repeated): Promise<void> {
  if (await isStored()) return;
  throw new DroverError(
    'STORE_UNAVAILABLE',
    'The state of the replica is missing. Mount the storage that holds it. If you removed the replica, stop these syncs.',
    { retryable: true },
  );
}

/** Syncs at least once, and resolves only if the last sync has succeeded. */
export async function repeatSyncs(
  repeated: Repeated,
  schedule: SyncSchedule,
  { signal, emit }: CallContext,
): Promise<RepeatedSyncs> {
  const { untilDeltaBytes, finish } = schedule;
  const { maxSyncs = untilDeltaBytes === undefined ? Number.POSITIVE_INFINITY : 20 } = schedule;
  const isCounted = Number.isFinite(maxSyncs);
  const pace = new SyncPace(schedule.intervalMs ?? (isCounted ? 0 : 5 * 60_000));
  // Somebody is waiting for these, and a cutover must not come hours later, when nobody expects it.
  const isAwaited = isCounted && (repeated.cutsOver || schedule.intervalMs === undefined);
  const until = schedule.until?.getTime() ?? Number.POSITIVE_INFINITY;
  const wake = finish ? AbortSignal.any([signal, finish]) : signal;
  let done: Omit<RepeatedSyncs, 'reason'> | undefined;
  let ending: 'finished' | 'time' | undefined;
  for (;;) {
    pace.begin();
    try {
      if (done) await requireState(repeated);
      const last = await repeated.sync();
      const deltaBytes = last.disks.reduce((sum, disk) => sum + disk.bytesWritten + disk.bytesZeroed, 0);
      done = { syncs: (done?.syncs ?? 0) + 1, last, deltaBytes };
      emit({
        type: 'sync-finish',
        restorePoint: last.restorePoint.id,
        deltaBytes,
        durationMs: pace.succeed(),
      });
      if (deltaBytes <= (untilDeltaBytes ?? -1)) return { ...done, reason: 'small-delta' };
      if (done.syncs >= maxSyncs) return { ...done, reason: 'max-syncs' };
    } catch (thrown) {
      const error = toDroverError(thrown);
      if (!done || ending || signal.aborted || !pace.fail(error)) throw error;
      if (isAwaited && pace.failures >= maxFailuresInARow) throw error;
      const message = `A sync failed, and the next makes up for it: ${error.message}`;
      emit({ type: 'notice', severity: 'warning', message });
    }
    await pause(pace, until, wake);
    if (signal.aborted) throw abortError(signal);
    ending = finish?.aborted ? 'finished' : Date.now() >= until ? 'time' : undefined;
    // After a failure, one more sync must show that the outage is over before any source is shut down.
    if (ending && pace.failures === 0) return { ...done, reason: ending };
  }
}
