import type { DeployedVm, MarkedVm } from '../../contracts/import-provider.js';
import type { CallContext } from '../../contracts/provider.js';
import { isDroverError, toDroverError } from '../../errors.js';
import { withDeadline } from '../../steps/deadline.js';
import type { JournalledResource } from '../../steps/journal.js';
import type { GuardedRun } from '../../steps/run-guard.js';
import type { StepContext } from '../../steps/step.js';
import { loadState, type ReplicaSetup, updateState } from '../setup.js';
import type { ReplicaState } from '../state.js';
import { sourcePower } from './source-power.js';

const maxDiscarded = 20;
const urgentSearchMs = 30_000;

/** Notes on the target itself that a machine passes to its owner. A failure is no reason to keep that machine off. */
export async function markMachine(
  setup: ReplicaSetup,
  vm: DeployedVm,
  kind: 'cutover' | 'revocable' | 'deploy',
  context: StepContext,
): Promise<void> {
  if (!setup.target.markVm) return;
  try {
    const state = await loadState(setup, context.records);
    const { marks } = state.marks ? state : await updateState(setup, context.records, () => undefined);
    if (marks) await setup.target.markVm(vm, marks[kind], context);
  } catch (error) {
    if (context.signal.aborted) throw error;
    const message =
      `${vm.name} could not be marked as handed over, so do not restore the state to a time during this run: ` +
      toDroverError(error).message;
    context.emit({ type: 'notice', severity: 'warning', message });
  }
}

/** Takes the cutover out of the state. Its machine is deleted, unless it has been handed over. */
export function discardCutover(state: ReplicaState): void {
  const vmId = state.cutover?.vmId;
  if (vmId === undefined) return;
  state.deployments = state.deployments.filter(({ deployment }) => deployment.vm.id !== vmId);
  state.discarded = [...(state.discarded ?? []), vmId].slice(-maxDiscarded);
  state.cutover = undefined;
}

/** A machine that this replica handed over at a time that its state no longer knows of. */
export interface ForgottenMachine {
  vm: DeployedVm;
  isCutover: boolean;
  isRunning: boolean;
}

async function markedWith(
  { target }: ReplicaSetup,
  marks: string[],
  context: CallContext,
): Promise<MarkedVm[]> {
  try {
    return (await target.findMarkedVms?.(marks, context)) ?? [];
  } catch (error) {
    // An account that may not read marks has made none, and must still be able to clean up.
    if (isDroverError(error, 'PERMISSION_DENIED')) return [];
    throw error;
  }
}

/** Whether the target says that a cutover is final, as a state that has gone back in time may not. */
export async function isMarkedFinal(
  setup: ReplicaSetup,
  { id }: DeployedVm,
  context: StepContext,
): Promise<boolean> {
  const { marks } = await loadState(setup, context.records);
  return (
    marks !== undefined && (await markedWith(setup, [marks.cutover], context)).some(({ vm }) => vm.id === id)
  );
}

async function searchTarget(
  setup: ReplicaSetup,
  { marks, deployments, discarded = [] }: ReplicaState,
  context: CallContext,
): Promise<ForgottenMachine[]> {
  if (!marks) return [];
  const known = new Set([...deployments.map(({ deployment }) => deployment.vm.id), ...discarded]);
  const forgotten: ForgottenMachine[] = [];
  for (const { vm, mark } of await markedWith(setup, Object.values(marks), context)) {
    if (known.has(vm.id)) continue;
    const isRunning = (await setup.target.powerStateOf?.(vm, context)) === 'running';
    forgotten.push({ vm, isCutover: mark !== marks.deploy, isRunning });
  }
  return forgotten;
}

/** A source that is off waits only so long for the target's answer. */
export function findForgotten(
  setup: ReplicaSetup,
  state: ReplicaState,
  { journal, emit }: GuardedRun,
): Promise<ForgottenMachine[]> {
  const deadline = {
    what: 'The search',
    timeoutMs: journal.isUrgent ? urgentSearchMs : undefined,
    graceMs: 0,
  };
  return withDeadline(deadline, (signal) => searchTarget(setup, state, { signal, emit }));
}

/**
 * Puts forgotten machines back in the state. Any of the leftovers may be a part of them, so all are handed over: the
 * run that made the machines has deleted the rest.
 */
export async function adoptForgotten(
  setup: ReplicaSetup,
  { records, journal, emit }: GuardedRun,
  forgotten: ForgottenMachine[],
  leftovers: JournalledResource[],
): Promise<void> {
  const idsOf = (owner: string): string[] =>
    leftovers.filter((each) => each.owner === owner).map(({ id }) => id);
  const handedOver = new Set(idsOf('target'));
  await updateState(setup, records, (state) => {
    // Of several cutovers, the one that runs is the one in service.
    for (const { vm, isCutover, isRunning } of forgotten.toSorted(
      (a, b) => Number(a.isRunning) - Number(b.isRunning),
    )) {
      const deployment = {
        vm,
        requestedName: vm.name,
        restorePoint: state.lastRestorePointId,
        createdAt: new Date().toISOString(),
        pointInTime: !isCutover,
        started: isRunning,
      };
      state.deployments.push({ deployment, resources: idsOf('target') });
      if (!isCutover) continue;
      const resources = [...new Set([...(state.cutover?.resources ?? []), ...idsOf(sourcePower)])];
      state.cutover = { vmId: vm.id, done: true, resources };
      for (const id of resources) handedOver.add(id);
    }
  });
  const names = forgotten
    .map(({ vm, isRunning }) => `${vm.name} (${isRunning ? 'running' : 'off'})`)
    .join(', ');
  const message =
    `The state has gone back in time: it did not know that ${names} had been handed over. ` +
    "That is now recorded. Nothing of it is deleted, and a cutover's source is not started.";
  emit({ type: 'notice', severity: 'warning', message });
  for (const id of handedOver) await journal.forget(id);
}
