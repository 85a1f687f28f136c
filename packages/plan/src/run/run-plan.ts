import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { bandwidthLimit, type CallOptions, DroverError, type Lease } from '@drover/core';
import { closing, shielded, takeLease } from '@drover/core/toolkit';
import type { PlanConcern } from '../definition.js';
import type { PlanReport, VmReport } from '../results.js';
import type { PlanSetup } from '../setup.js';
import { Orders } from '../state/orders.js';
import { recordOf } from '../state/vm-record.js';
import { type Entry, firstError, isMachine, note, problem } from '../survey/machine.js';
import { sharersOf } from '../survey/shared-disks.js';
import { surveyPlan } from '../survey/survey.js';
import { planDocument } from './hooks.js';
import { Job, type Run } from './job.js';
import { recoverFromKill } from './leftovers.js';
import { Limits } from './limits.js';
import { regainLease } from './outage.js';
import { runMachine } from './run-machine.js';

/** Options of `Plan.run`. */
export interface PlanRunOptions extends CallOptions {
  /**
   * Makes several calls one run: a machine that failed or was cancelled under this id is not taken up again. Such a call
   * ends when it loses its lease. Without an id, a warm plan or a standing replica waits for its store and goes on.
   */
  id?: string | undefined;
  /**
   * Is called before any machine is begun, if a warm plan's own cutover time has passed for some that it has not synced
   * yet. Reject to end the run with that error. Default: they are cut over straight after their first sync.
   */
  onOverdue?: ((vms: { name: string; cutover: Date }[]) => Promise<void>) | undefined;
}

type Attempt = PlanRunOptions & Pick<Run, 'isResumed'>;

/** An order that is older than this when the store is back was not given just now. */
const lateCutoverMs = 60_000;

/** An order replaces the plan's own time, and whoever gave it knows of it. */
function overdueIn({ setup, orders }: Run, entries: Entry[]): { name: string; cutover: Date }[] {
  if (setup.type !== 'warm') return [];
  return entries.filter(isMachine).flatMap(({ name, key, record, hasMoved, settings: { cutover } }) => {
    const isNew = !hasMoved && (record.report.syncs === 0 || record.report.state === 'pending');
    const isOrdered = orders.timeOf('cutover', key) !== undefined;
    return cutover && cutover.getTime() <= Date.now() && isNew && !isOrdered ? { name, cutover } : [];
  });
}

/** Nobody expects a source to go down whenever a store happens to come back. */
function refuseLateCutover({ setup, orders }: Run, entry: Entry): void {
  if (setup.type !== 'warm' || !isMachine(entry) || entry.hasMoved) return;
  const { key, record, settings } = entry;
  const dueAt = orders.timeOf('cutover', key, record.ordersUsedUpAt) ?? settings.cutover?.getTime();
  if (dueAt === undefined || dueAt > Date.now() - lateCutoverMs) return;
  const message =
    'Its cutover was due while the state store was away. Run the plan again when it may go ahead.';
  note(setup, entry, problem('cutover-missed', message));
}

export function reportOf({ name, type }: PlanSetup, vms: VmReport[], warnings: string[] = []): PlanReport {
  const isFine = ({ state, syncs, error }: VmReport): boolean =>
    (state === 'cancelled' && !error) || (type === 'replica' ? syncs > 0 && !error : state === 'succeeded');
  return { name, ok: vms.every(isFine), vms, warnings };
}

const errorLines = (concerns: PlanConcern[]): string[] =>
  concerns
    .filter(({ severity }) => severity === 'error')
    .map(({ origin, message }) => `${origin ? `${origin.file}:${origin.line}: ` : ''}${message}`);

/** Says whether there is anything to do for an entry, and if it cannot be done, records why. */
async function admit({ id, lease, emit, isResumed }: Run, entry: Entry): Promise<boolean> {
  const { report } = entry.record;
  const error = firstError(entry.concerns);
  if (report.state === 'succeeded' && isMachine(entry)) {
    const message = `An earlier run migrated it, at ${report.endedAt}. Nothing is copied now.`;
    if (!isResumed) emit({ type: 'notice', severity: 'info', message, vm: entry.name });
    return false;
  }
  if (id !== undefined && entry.record.givenUpIn === id) return false;
  if (!error && !entry.given.cancelled) return true;
  if (error) {
    const message = errorLines(entry.concerns).join('\n');
    Object.assign(report, { state: 'failed', error: { code: 'CHECK_FAILED', message } });
    entry.record.ordersUsedUpAt = Date.now();
    await recordOf(entry.key).save(lease, entry.record);
  } else if (report.state !== 'succeeded') report.state = 'cancelled';
  emit({ type: 'vm-end', vm: entry.name, report });
  return false;
}

/** The runs of one plan, of which the lease allows one at a time. */
export class Runner {
  private run: Run | undefined;

  constructor(private readonly setup: PlanSetup) {}

  async start(options: PlanRunOptions): Promise<PlanReport> {
    const { setup } = this;
    const { signal } = options;
    const waitsForStore = options.id === undefined && (setup.type === 'warm' || setup.type === 'replica');
    const id = waitsForStore ? randomUUID() : options.id;
    let lease = await takeLease(setup.store, setup.id, { signal });
    for (let isResumed = false; ; isResumed = true) {
      const held = lease;
      const stop = AbortSignal.any([held.signal, ...(signal ? [signal] : [])]);
      const report = await closing({ close: () => held.release() }, () =>
        this.runUnder(held, { ...options, id, isResumed }, stop),
      );
      const regained =
        waitsForStore && held.signal.aborted && (await regainLease(setup, held, report, signal));
      if (!regained) return report;
      lease = regained;
    }
  }

  /** Has the run under way, if there is one, act on the orders in the store. */
  async followOrders(): Promise<void> {
    const { run } = this;
    if (run && (await run.orders.read())) this.obeyOrders(run);
  }

  private obeyOrders({ jobs }: Run): void {
    for (const job of jobs.values())
      if (job.isCancelled) job.abort('It was cancelled.');
      else job.wake();
  }

  private async runUnder(lease: Lease, attempt: Attempt, signal: AbortSignal): Promise<PlanReport> {
    const { id, isResumed, onOverdue } = attempt;
    const { setup } = this;
    await recoverFromKill(setup, lease, { signal });
    const { entries, maps, concerns } = await surveyPlan(setup, { signal });
    if (firstError(concerns))
      throw new DroverError(
        'INVALID_INPUT',
        `The plan ${setup.name} cannot run:\n  ${errorLines(concerns).join('\n  ')}`,
      );
    const { bytesPerSecond } = setup.limits ?? {};
    const run: Run = {
      ...{ id, isResumed, setup, lease, maps, orders: new Orders(setup), jobs: new Map() },
      limits: new Limits(setup.limits, setup.takeTurn),
      bandwidth: bytesPerSecond ? bandwidthLimit(bytesPerSecond) : undefined,
      document: planDocument(setup),
      emit: shielded(setup.onEvent),
    };
    await run.orders.read();
    const overdue = isResumed ? [] : overdueIn(run, entries);
    if (overdue.length > 0) await onOverdue?.(overdue);
    if (isResumed) for (const entry of entries) refuseLateCutover(run, entry);
    for (const entry of entries)
      if ((await admit(run, entry)) && isMachine(entry)) run.jobs.set(entry, new Job(run, entry));
    for (const job of run.jobs.values()) {
      for (const entry of [...job.machine.after, ...sharersOf(job.machine)])
        run.jobs.get(entry)?.dependents.push(job);
      for (const { severity, message } of job.machine.concerns) if (severity === 'warning') job.warn(message);
    }
    await this.runJobs(run, signal);
    const warnings = concerns.filter(({ severity }) => severity === 'warning').map(({ message }) => message);
    return reportOf(
      setup,
      entries.map(({ record }) => record.report),
      warnings,
    );
  }

  private async runJobs(run: Run, signal: AbortSignal): Promise<void> {
    const jobs = [...run.jobs.values()];
    const stopAll = (): void => {
      for (const job of jobs) job.abort('The run was stopped. Run the plan again to go on.');
    };
    const done = new AbortController();
    this.run = run;
    try {
      await run.orders.read();
      this.obeyOrders(run);
      if (signal.aborted) stopAll();
      signal.addEventListener('abort', stopAll, { signal: done.signal });
      await Promise.all([
        Promise.all(jobs.map(runMachine)).finally(() => done.abort()),
        this.poll(done.signal),
      ]);
    } finally {
      this.run = undefined;
    }
  }

  private async poll(signal: AbortSignal): Promise<void> {
    const { pollIntervalMs = 1000 } = this.setup;
    // A store that cannot be read now is read again in a moment.
    while (await sleep(pollIntervalMs, true, { signal }).catch(() => false))
      await this.followOrders().catch(() => undefined);
  }
}
