import { setTimeout as sleep } from 'node:timers/promises';
import { type DroverError, toDroverError } from '../../errors.js';
import { type JournalledResource, journalDocument } from '../../steps/journal.js';
import type { GuardedRun } from '../../steps/run-guard.js';
import type { Records } from '../../store/state-store.js';
import { retry } from '../../toolkit/retry.js';
import type { ReplicaSetup } from '../setup.js';

/**
 * The journal's owner for "power the source on again". Its resources have the machine's id as `vmId`, and may have its
 * `name`. Until the guest is seen to be off, `askedAt` says when it was asked to shut down, in ISO 8601.
 */
export const sourcePower = 'source-power';

/** A guest that still runs this long after it was given up on has ignored the request. */
const lateShutdownMs = 2 * 60 * 60_000;
const maxFailedLooks = 3;
/** A start that takes longer may be waiting for something of ours. */
const blockedStartMs = 5000;

/** The journalled promises to power a source on again. */
export async function powerPromises(records: Records): Promise<JournalledResource[]> {
  const journal = await journalDocument.load(records);
  return journal?.resources.filter(({ owner }) => owner === sourcePower) ?? [];
}

export const nameIn = ({ details }: JournalledResource): string => String(details.name ?? details.vmId);

/** How long ago the guest was asked to shut down, unless it has been seen off since. */
export function askedAgoMs({ details: { askedAt } }: JournalledResource): number | undefined {
  return typeof askedAt === 'string' ? Date.now() - Date.parse(askedAt) : undefined;
}

/** How long the run that asked waits for a slow guest, after it has failed with `error`. */
export function patienceMs(setup: ReplicaSetup, waitedMs: number, error: DroverError | undefined): number {
  const wasCutShort = error?.code === 'ABORTED' || (error?.retryable === true && error.code !== 'TIMEOUT');
  return setup.slowGuestWaitMs ?? Math.min(Math.max(waitedMs, wasCutShort ? 60_000 : 2000), 5 * 60_000);
}

/** Looks at least once. A source that does not answer counts as running, since it may yet go off. */
async function goesOff(
  { source }: ReplicaSetup,
  vmId: string,
  waitMs: number,
  onWait: () => void,
): Promise<boolean> {
  const deadline = performance.now() + waitMs;
  for (let looks = 0, failures = 0; ; looks++) {
    const vm = await source.getVm(vmId).catch(() => undefined);
    if (vm?.powerState === 'stopped') return true;
    failures = vm ? 0 : failures + 1;
    const leftMs = deadline - performance.now();
    if (leftMs <= 0 || failures >= maxFailedLooks) return false;
    if (looks === 0) onWait();
    await sleep(Math.min(50 * 2 ** looks, 1000, leftMs));
  }
}

/** What powering a source on needs of its run. */
export interface PowerRun extends GuardedRun {
  /** Rejects if another run may be in charge by now. */
  requireNoTakeover(): Promise<void>;
  /** The ids of what is to be deleted on the source, newest first. */
  sourceLeftovers: string[];
}

async function succeedsSoon(work: Promise<void>): Promise<boolean> {
  const waiting = new AbortController();
  const late = sleep(blockedStartMs, false, { signal: waiting.signal });
  return Promise.race([work.then(() => true), late])
    .catch(() => false)
    .finally(() => waiting.abort());
}

/** Some platforms start no machine while an export or a backup of it is open, so those go if the start fails or lags. */
async function start(
  { source }: ReplicaSetup,
  run: GuardedRun,
  vmId: string,
  leftovers: string[],
): Promise<void> {
  const context = { signal: new AbortController().signal, emit: run.emit };
  const attempt = (): Promise<void> =>
    retry(async () => source.power?.start(vmId, context), { attempts: 3, delayMs: 250 });
  let starting = attempt();
  for (const id of leftovers) {
    if (await succeedsSoon(starting)) return;
    // The cleanup that follows reports a deletion that fails.
    await run.journal.release(id, 1).catch(() => undefined);
    starting = starting.catch(attempt);
  }
  return starting;
}

/** What became of a promise to power a source on. */
export type PowerOutcome = { is: 'running' | 'may-go-off' } | { is: 'not-started'; error: DroverError };

/**
 * Keeps the promises for one machine, and takes them out of the journal unless it may still go off. It never rejects.
 *
 * @param waitMs How long to wait for a guest that is still shutting down. Only the run that asked it gives this.
 */
export async function powerOn(
  setup: ReplicaSetup,
  run: PowerRun,
  promises: [JournalledResource, ...JournalledResource[]],
  waitMs: number | undefined,
): Promise<PowerOutcome> {
  const { journal, emit } = run;
  const name = nameIn(promises[0]);
  const vmId = String(promises[0].details.vmId);
  const maxAgeMs = waitMs === undefined ? lateShutdownMs : Number.POSITIVE_INFINITY;
  const asked = promises.filter((each) => (askedAgoMs(each) ?? Number.POSITIVE_INFINITY) < maxAgeMs);
  const announceWait = (): void => {
    const message = `${name} is still shutting down. Waiting up to ${Math.ceil((waitMs ?? 0) / 1000)} s, to start it again.`;
    emit({ type: 'notice', severity: 'info', message });
  };
  const mayGoOff = asked.length > 0 && !(await goesOff(setup, vmId, waitMs ?? 0, announceWait));
  try {
    await run.requireNoTakeover();
    await start(setup, run, vmId, mayGoOff ? [] : run.sourceLeftovers);
  } catch (error) {
    // A platform may refuse to start a machine that is going down.
    if (!mayGoOff) return { is: 'not-started', error: toDroverError(error) };
  }
  // A write that fails leaves a promise that the next run keeps again, which does no harm.
  const ignore = (): undefined => undefined;
  if (mayGoOff) {
    if (waitMs !== undefined)
      for (const { id } of asked)
        await journal.update(id, { askedAt: new Date().toISOString() }).catch(ignore);
    return { is: 'may-go-off' };
  }
  for (const { id, owner, kind } of promises) {
    await journal.forget(id).catch(ignore);
    emit({ type: 'resource-release', owner, kind, id });
  }
  return { is: 'running' };
}
