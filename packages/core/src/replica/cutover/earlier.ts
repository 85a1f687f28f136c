import { DroverError } from '../../errors.js';
import type { StepContext } from '../../steps/step.js';
import type { Deployment } from '../results.js';
import { loadState, type ReplicaSetup, updateState } from '../setup.js';
import type { ReplicaState } from '../state.js';
import { discardCutover } from './marks.js';

/** The cutover that the state records. */
export interface RecordedCutover {
  deployment: Deployment;
  resources: string[];
  done: boolean;
}

export async function cutoverIn(
  setup: ReplicaSetup,
  { records }: StepContext,
  verb: string,
): Promise<RecordedCutover> {
  const { cutover, deployments } = await loadState(setup, records);
  const made = deployments.findLast((each) => each.deployment.vm.id === cutover?.vmId);
  if (cutover && made) return { ...made, done: cutover.done };
  throw new DroverError('NOT_FOUND', `There is no cutover to ${verb}. Start one.`);
}

/** Why the new machine may lack what the source has now. A source that cannot be asked may be the reason for the move. */
async function whyOutdated(
  { source, vm }: ReplicaSetup,
  { restorePoints }: ReplicaState,
  { deployment, done }: RecordedCutover,
  { signal }: StepContext,
): Promise<string | undefined> {
  const now = await source.getVm(vm, { signal }).catch(() => undefined);
  const later = restorePoints.filter(({ point }) => point.id > deployment.restorePoint);
  const hasRun = now?.powerState === 'running' || later.some(({ point }) => point.consistency !== 'offline');
  if (hasRun) return `${now?.name ?? vm} has been started again since its cutover`;
  // A scheduled sync must not keep an unfinished cutover from starting its machine.
  return done && later.length > 0 ? `${now?.name ?? vm} has been synced since its cutover` : undefined;
}

/**
 * Checks that the recorded cutover still stands.
 *
 * @throws `NOT_FOUND` after forgetting one that was undone by hand, or `CHECK_FAILED` if that is not certain.
 */
export async function reviewCutover(setup: ReplicaSetup, context: StepContext): Promise<RecordedCutover> {
  const { target } = setup;
  const recorded = await cutoverIn(setup, context, 'resume');
  const { deployment, resources, done } = recorded;
  // The source usually has the same name, and must not be the one that is deleted.
  const name = `the target's ${deployment.vm.name}`;
  const power = target.powerStateOf ? await target.powerStateOf(deployment.vm, context) : 'unknown';
  const outdated = await whyOutdated(setup, await loadState(setup, context.records), recorded, context);
  if (power === undefined || (done && outdated && power === 'stopped')) {
    // Its owner may have kept its volumes.
    for (const id of resources) await context.resources('target').handOver({ id });
    await updateState(setup, context.records, (state) => {
      if (power === undefined) discardCutover(state);
      else state.cutover = undefined;
    });
    const what =
      power === undefined
        ? `The target's ${deployment.vm.name} has been deleted`
        : `${outdated}, and ${name} is off`;
    throw new DroverError('NOT_FOUND', `${what}, so that cutover is undone. Cut over again.`);
  }
  if (!outdated) return recorded;
  const anew = target.powerStateOf
    ? `${done ? 'stop or delete' : 'delete'} ${name}, and cut over again`
    : `delete ${name}, and remove the replica`;
  throw new DroverError(
    'CHECK_FAILED',
    done
      ? `${outdated}, so ${name} may lack its newest data. To move it anew, ${anew}.`
      : `${outdated}, so its copy was left off. If what it has written since does not matter, shut it down and start ` +
          `${name} yourself. Otherwise ${anew}.`,
  );
}
