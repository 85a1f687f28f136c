import { createHash } from 'node:crypto';
import { defaultRepeatStrategy } from 'bullmq';
import type { Link } from '../redis/link.js';
import { storedId } from '../redis/stored-job.js';

/** Hosts' clocks may differ by this much, and a sync may be this late. */
const toleranceMs = 60_000;

const clockOffsetMs = (): number => Date.now() - performance.now();

/**
 * Adds a job for the next time of each sync schedule whose own next job is later. Setting the schedule anew would end
 * it, since BullMQ names its jobs by their times, and those have been used.
 *
 * @returns Whether any schedule is still ahead of the clock.
 */
function addMissingSyncs(link: Link): Promise<boolean> {
  return link.call(async ({ queue }) => {
    let isAhead = false;
    for (const { key, pattern, tz, next = 0, template } of await queue.getJobSchedulers()) {
      if (!pattern || template?.data?.request.verb !== 'sync') continue;
      const dueAt = defaultRepeatStrategy(Date.now() + toleranceMs, { pattern, tz });
      if (dueAt === undefined || dueAt >= next) continue;
      isAhead = true;
      // Every worker comes to the same id, so the job is added once.
      const jobId = storedId(createHash('sha256').update(`${key} ${dueAt}`).digest('hex'));
      await queue.add('sync', template.data, { ...template.opts, jobId, delay: dueAt - Date.now() });
    }
    return isAhead;
  });
}

/** Gives a function to call now and then, which keeps scheduled syncs coming after this host's clock was set back. */
export function clockWatch(link: Link): () => Promise<void> {
  let offsetMs = clockOffsetMs();
  return async () => {
    const nowMs = clockOffsetMs();
    if (offsetMs - nowMs > toleranceMs && (await addMissingSyncs(link))) return;
    offsetMs = nowMs;
  };
}
