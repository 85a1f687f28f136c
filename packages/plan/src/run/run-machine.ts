import { isDroverError } from '@drover/core';
import { isInterruption, toDroverError } from '@drover/core/toolkit';
import { hasMoved, liveMigrationOf } from '../migration.js';
import type { VmState } from '../results.js';
import { finishMigration } from './cutover.js';
import { awaitDependencies, Skipped } from './dependencies.js';
import { runHooks } from './hooks.js';
import type { Job } from './job.js';
import { isSourceOwedPower, removeCopy } from './leftovers.js';
import { prepare } from './prepare.js';
import { cutoverTime, syncOnSchedule, syncUntilCutover } from './syncs.js';

async function moveLive(job: Job): Promise<void> {
  const { run, machine, report } = job;
  if (!machine.hasMoved) await prepare(job);
  if (!report.deployed) {
    job.enter('cutting-over');
    const migration = liveMigrationOf(run.setup, machine.vm.id, { maps: run.maps, onEvent: job.emit });
    report.deployed = (await migration.run(job)).vm ?? {
      id: machine.vm.id,
      name: machine.vm.name,
      details: {},
    };
    await job.save();
  }
  await runHooks(job, 'PostHook');
  machine.record.isInService = true;
}

async function migrateWarm(job: Job): Promise<void> {
  // It may have been put off while it waited for its turn.
  const finishIfDue = async (): Promise<boolean> =>
    Date.now() >= cutoverTime(job) && finishMigration(job).then(() => true);
  do await syncUntilCutover(job);
  while (!(await job.inTurn(finishIfDue)));
}

/** A standing replica still records the cutover that was rolled back, until it has looked at the target. */
async function reviewEarlierCutover(job: Job): Promise<void> {
  const replica = job.replica();
  if ((await replica.status()).cutover !== 'done') return;
  await replica
    .run([replica.steps.resumeCutover], { input: { revocable: true }, signal: job.signal })
    .catch((error: unknown) => isDroverError(error, 'NOT_FOUND') || Promise.reject(error));
}

async function migrate(job: Job): Promise<void> {
  const { type } = job.run.setup;
  if (type === 'replica') return syncOnSchedule(job);
  if (type !== 'live' && !job.machine.hasMoved) await reviewEarlierCutover(job);
  if (type === 'warm' && !job.machine.hasMoved) return migrateWarm(job);
  if (!job.machine.hasMoved) await awaitDependencies(job);
  await job.inTurn(() => (type === 'live' ? moveLive(job) : finishMigration(job)));
}

/** A cancelled machine leaves no copy, and no snapshot at its source. One that has moved keeps all that it has. */
async function discardCopy(job: Job): Promise<void> {
  const { setup } = job.run;
  const { vm, record } = job.machine;
  if (setup.type === 'live' || setup.type === 'replica' || !record.vm || record.report.deployed) return;
  if (await hasMoved(setup, vm.id)) return;
  job.enter('cleaning-up');
  await removeCopy(setup, vm.id, record, {});
}

function stateAfter(job: Job, error: unknown): VmState {
  if (job.isCancelled) return 'cancelled';
  if (job.signal.aborted) return 'stopped';
  return error instanceof Skipped ? 'skipped' : 'failed';
}

/** Core puts a line about the source's power before the reason. */
const saysMoreThanStop = ({ signal }: Job, message: string): boolean =>
  signal.aborted && message.endsWith(`\n${toDroverError(signal.reason).message}`);

/** It never rejects, so that one machine's failure stops no other. */
export async function runMachine(job: Job): Promise<void> {
  const { machine, report, run } = job;
  Object.assign(report, { name: machine.name, state: 'running', endedAt: undefined, error: undefined });
  report.startedAt ??= new Date().toISOString();
  const warn = (error: unknown): void => job.warn(toDroverError(error).message);
  try {
    await migrate(job);
    report.state = 'succeeded';
  } catch (thrown) {
    // Another machine may have begun its pre hooks.
    await job.prepared?.catch(() => undefined);
    report.state = stateAfter(job, thrown);
    const { code, message } = run.setup.redact.error(thrown);
    // A stop is no error, unless it may have left the source off.
    const isStop = report.state === 'stopped' || report.state === 'cancelled';
    if (!isStop || saysMoreThanStop(job, message) || (await isSourceOwedPower(run.setup, machine.vm.id)))
      report.error = { code, message };
    const isFinal = report.state === 'cancelled' || (report.state !== 'stopped' && !isInterruption({ code }));
    if (isFinal) machine.record.ordersUsedUpAt = Date.now();
    if (isFinal && report.state !== 'skipped') machine.record.givenUpIn = run.id;
  }
  job.hasEnded = true;
  job.wakeDependents();
  // Its journal is what lets a later cleanup power the source on.
  if (report.state === 'cancelled' && !(await isSourceOwedPower(run.setup, machine.vm.id)))
    await discardCopy(job).catch(warn);
  report.endedAt = new Date().toISOString();
  await job.save().catch(warn);
  run.emit({ type: 'vm-end', vm: machine.name, report });
}
