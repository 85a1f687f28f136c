import { setImmediate } from 'node:timers/promises';
import type { DroverError } from '@drover/core';
import { SyncPace } from '@drover/core/toolkit';
import { sharersOf } from '../survey/shared-disks.js';
import { isUnblocked } from './dependencies.js';
import { HookFailed } from './hooks.js';
import type { Job } from './job.js';
import { prepare } from './prepare.js';
import { cronOf } from './schedule.js';

const never = Number.POSITIVE_INFINITY;

/** The wait for its turn does not count as part of a sync. */
function sync(job: Job, pace = new SyncPace(0)): Promise<void> {
  return job.inTurn(async () => {
    pace.begin();
    await prepare(job);
    job.enter('syncing');
    pace.begin();
    const { disks, restorePoint } = await job.replica().sync(job);
    const durationMs = pace.succeed();
    job.report.error = undefined;
    await job.countSync(disks);
    const deltaBytes = disks.reduce((sum, disk) => sum + disk.bytesWritten + disk.bytesZeroed, 0);
    job.emit({ type: 'sync-finish', restorePoint: restorePoint.id, deltaBytes, durationMs });
  });
}

/** The store may be what is away. */
async function noteFailure(job: Job, { code, message }: DroverError): Promise<void> {
  job.report.error = { code, message };
  job.warn(`A sync failed, and the next makes up for it: ${message}`);
  await job.save().catch(() => undefined);
}

/** A cutover shuts down those that share a disk too, so it waits until they are due as well. */
export function cutoverTime(job: Job): number {
  const sharers = sharersOf(job.machine).flatMap((each) => job.run.jobs.get(each) ?? []);
  return Math.max(
    job.cutoverAt,
    ...sharers.filter(({ hasEnded }) => !hasEnded).map(({ cutoverAt }) => cutoverAt),
  );
}

/** Syncs at least once, and after that outlasts any outage. It resolves only if the last sync has succeeded. */
export async function syncUntilCutover(job: Job): Promise<void> {
  const { setup, isResumed } = job.run;
  const pace = new SyncPace(setup.intervalMs ?? 60 * 60_000);
  const trySync = (): Promise<void> =>
    sync(job, pace).catch(async (thrown: unknown) => {
      const error = setup.redact.error(thrown);
      if (job.signal.aborted || thrown instanceof HookFailed || !pace.fail(error)) throw thrown;
      await job.prepared?.catch(() => {
        job.prepared = undefined;
      });
      await noteFailure(job, error);
    });
  await (isResumed && job.report.syncs > 0 ? trySync() : sync(job, pace));
  for (;;) {
    // Syncs that never wait for the world must not keep orders from being read.
    await setImmediate();
    const dueAt = cutoverTime(job);
    const now = Date.now();
    // After a failure, one more sync must show that the outage is over before the source is shut down.
    if (isUnblocked(job) && now >= dueAt) return pace.failures > 0 ? sync(job, pace) : undefined;
    // One that is due and waits for another machine goes on syncing.
    const until = now < dueAt ? dueAt : never;
    const waitMs = pace.waitMs(until);
    await (waitMs > 0 ? job.pause(Math.min(now + waitMs, until)) : trySync());
  }
}

/** Ends only when it is stopped. A time that was missed, or that passes during a sync, is made up for at most once. */
export async function syncOnSchedule(job: Job): Promise<never> {
  const { setup } = job.run;
  const { lastSyncAt } = job.report;
  const after = cronOf(setup);
  for (let nextAt = lastSyncAt ? after(Date.parse(lastSyncAt)) : 0; ; nextAt = after(Date.now())) {
    while (Date.now() < nextAt) {
      // An earlier time is next once the clock has been set back.
      nextAt = Math.min(nextAt, after(Date.now()));
      await job.pause(nextAt);
    }
    try {
      await sync(job);
    } catch (thrown) {
      if (job.signal.aborted) throw thrown;
      job.prepared = undefined;
      await noteFailure(job, setup.redact.error(thrown));
    }
  }
}
