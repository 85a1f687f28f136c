import { setTimeout as sleep } from 'node:timers/promises';
import { shielded } from '@drover/core/toolkit';
import { Worker } from 'bullmq';
import { connect, explain } from '../redis/connect.js';
import { Link } from '../redis/link.js';
import type { JobData, StoredJob } from '../redis/stored-job.js';
import { Turns } from '../redis/turns.js';
import { Attempt, type Workplace } from './attempt.js';
import { clockWatch } from './clock-watch.js';
import { type JobWorkerOptions, resolveSettings } from './options.js';
import { type Ending, runTraced, settle } from './settle.js';

/** Takes jobs until it is closed, through any outage of either server. */
export interface JobWorker {
  /**
   * Takes no more jobs, and resolves once those that it has are done. After `graceMs` they stop, clean up and go back
   * to the queue, except for cutovers, which are finished. Safe to repeat.
   *
   * @param options `graceMs` defaults to 20,000.
   */
  close(options?: { graceMs?: number | undefined }): Promise<void>;
}

const weekSeconds = 7 * 86_400;
/** A job that has outlived so many workers is probably what kills them. */
const maxStalledCount = 25;
const quietMs = 60_000;

/** Says each thing once a minute at most, since an outage makes every command fail. */
function warner({ emit, settings }: Workplace): (error: unknown) => void {
  let [said, since] = [new Set<string>(), performance.now()];
  return (error) => {
    const lostJob = error instanceof Error && /\block\b.* job|not in the active state/i.test(error.message);
    const message = lostJob
      ? 'A job went to another worker while this one was silent. Its replica is safe under its lease.'
      : explain(error, settings).message;
    if (performance.now() - since > quietMs) [said, since] = [new Set(), performance.now()];
    if (!said.has(message)) emit({ type: 'notice', severity: 'warning', message });
    said.add(message);
  };
}

async function checkDurability({ link, emit }: Workplace): Promise<void> {
  if (/^aof_enabled:1/m.test(await link.call(({ redis }) => redis.info('persistence')))) return;
  const message =
    'Redis forgets jobs and schedules when it stops. Set "appendonly yes" and "appendfsync always".';
  emit({ type: 'notice', severity: 'warning', message });
}

/**
 * Starts a worker, once both servers have answered.
 *
 * @throws `INVALID_INPUT`, `AUTH_FAILED`, `UNTRUSTED_HOST`, or the retryable `STORE_UNAVAILABLE`.
 */
export async function startJobWorker(options: JobWorkerOptions): Promise<JobWorker> {
  const settings = resolveSettings(options);
  const { name, concurrency, lockMs, keepJobs, timeoutMs } = settings;
  const link = new Link(settings);
  const place = { settings, link, turns: new Turns(link), emit: shielded(settings.onEvent) };
  const warn = warner(place);
  const running = new Map<Attempt, Promise<Ending>>();
  let closed: Promise<void> | undefined;

  const process = async (job: StoredJob): Promise<unknown> => {
    const attempt = new Attempt(job, place);
    if (closed) attempt.handBack();
    const ending = runTraced(attempt, place);
    running.set(attempt, ending);
    let ticking: Promise<void> | undefined;
    const timer = setInterval(
      () => {
        ticking ??= attempt
          .tick()
          .catch(warn)
          .finally(() => {
            ticking = undefined;
          });
      },
      Math.min(1000, lockMs / 6),
    );
    await ending;
    clearInterval(timer);
    running.delete(attempt);
    await ticking;
    return settle(attempt, await ending, place);
  };

  try {
    await checkDurability(place);
    await settings.store.peek('drover', 'probe');
  } catch (error) {
    await link.close();
    throw error;
  }
  const connection = connect(settings, { maxRetriesPerRequest: null });
  const kept = { count: keepJobs, age: weekSeconds };
  const worker = new Worker<JobData>(name, process, {
    ...{ connection, concurrency, maxStalledCount, removeOnComplete: kept, removeOnFail: kept },
    ...{ lockDuration: lockMs, stalledInterval: lockMs / 2, runRetryDelay: 1000 },
  }).on('error', warn);

  const lookAtClock = clockWatch(link);
  const clockTimer = setInterval(() => lookAtClock().catch(warn), Math.min(lockMs, 30_000)).unref();

  const close = async (graceMs: number): Promise<void> => {
    clearInterval(clockTimer);
    const drained = worker.close();
    const timer = setTimeout(() => {
      for (const attempt of running.keys()) if (attempt.job.name !== 'cutover') attempt.handBack();
    }, graceMs);
    while (running.size > 0) await Promise.all(running.values());
    clearTimeout(timer);
    // What Redis cannot be told, it learns when the locks run out.
    const told = new AbortController();
    await Promise.race([drained, sleep(timeoutMs, undefined, told).catch(() => undefined)]);
    told.abort();
    connection.disconnect();
    await Promise.all([worker.disconnect().catch(() => undefined), link.close()]);
  };
  return {
    close({ graceMs = 20_000 } = {}) {
      closed ??= close(graceMs);
      return closed;
    },
  };
}
