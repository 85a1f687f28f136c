import { DroverError, isDroverError } from '../../errors.js';
import type { GuardedRun } from '../../steps/run-guard.js';
import { retry } from '../../toolkit/retry.js';
import { loadState, type ReplicaSetup, updateState } from '../setup.js';
import type { CutoverAttempt } from './attempt.js';
import { discardCutover, findForgotten } from './marks.js';

const succeeds = (work: Promise<unknown>): Promise<boolean> =>
  work.then(
    () => true,
    () => false,
  );

const hasLostLease = ({ journal }: GuardedRun): Promise<boolean> =>
  journal.proveLease().then(
    () => false,
    (error: unknown) => isDroverError(error, 'LEASE_LOST'),
  );

async function releaseAll({ journal }: GuardedRun, ids: string[]): Promise<void> {
  for (const id of ids.toReversed()) await journal.release(id);
}

async function resourcesOfCutover(setup: ReplicaSetup, { records }: GuardedRun): Promise<string[]> {
  const { cutover, deployments } = await loadState(setup, records);
  return deployments.findLast(({ deployment }) => deployment.vm.id === cutover?.vmId)?.resources ?? [];
}

/** Whether no machine of this run's cutover can be running, after stopping one that failed to start. */
export async function ruleOutNewMachine(
  setup: ReplicaSetup,
  run: GuardedRun,
  { machine, failedStart }: CutoverAttempt,
): Promise<boolean> {
  if (!machine) return true;
  // After a takeover, the machine is the other run's to start.
  if (!failedStart || (await hasLostLease(run)) || run.leaseSignal.aborted) return false;
  const { target } = setup;
  const context = { signal: new AbortController().signal, emit: run.emit };
  if (failedStart.wasRefused && !failedStart.keepsMachine) {
    const power = await target.powerStateOf?.(machine.vm, context).catch(() => undefined);
    if (power === 'stopped') return true;
  }
  const stop = async (): Promise<void> => target.stopVm?.(machine.vm, context);
  const isStopped = target.stopVm
    ? await succeeds(retry(stop, { attempts: 3, delayMs: 250 }))
    : failedStart.keepsMachine;
  // What is deleted cannot run either.
  if (!isStopped) return machine.resources.length > 0 && succeeds(releaseAll(run, machine.resources));
  if (!failedStart.keepsMachine) return true;
  for (const id of await resourcesOfCutover(setup, run).catch(() => []))
    await succeeds(run.journal.forget(id));
  const message = `${machine.vm.name} did not start, and is kept. Delete it before the next try.`;
  run.emit({ type: 'notice', severity: 'warning', message });
  return true;
}

/**
 * Only another run's takeover forbids powering the source on: a store that is full or away must not keep it off.
 *
 * @throws `LEASE_LOST`
 */
export async function ruleOutTakeover(setup: ReplicaSetup, run: GuardedRun): Promise<void> {
  const { leaseSignal, records } = run;
  const isLost = (await hasLostLease(run)) || isDroverError(leaseSignal.reason, 'LEASE_LOST');
  if (!isLost && !leaseSignal.aborted) return;
  // The lease ran out while the store was away. A run that took over marks its machine, and then looks at the source.
  const before = setup.attempts.get(records)?.before;
  const mayAsk = before && setup.target.findMarkedVms && !isLost;
  if (mayAsk && (await findForgotten(setup, before, run).catch(() => undefined))?.length === 0) return;
  throw new DroverError('LEASE_LOST', 'Another run may have taken the replica over.', {
    cause: leaseSignal.reason,
  });
}

/** Takes this run's cutover out of the state, if it got there. Resolves to whether the state is now rid of it. */
export function forgetAttempt(setup: ReplicaSetup, { records }: GuardedRun): Promise<boolean> {
  const forget = async (): Promise<void> => {
    if ((await loadState(setup, records)).cutover) await updateState(setup, records, discardCutover);
  };
  return succeeds(forget());
}

/** For a state that could not be written: the machine may be what fills its disk. */
export async function deleteAndForgetAttempt(setup: ReplicaSetup, run: GuardedRun): Promise<void> {
  await succeeds(resourcesOfCutover(setup, run).then((ids) => releaseAll(run, ids)));
  await forgetAttempt(setup, run);
}
