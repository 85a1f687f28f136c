import { DroverError } from '../../errors.js';
import type { Step } from '../../steps/step.js';
import { didYouMean } from '../../toolkit/suggest.js';
import type { ReplicaSetup } from '../setup.js';
import { type CutoverSteps, cutoverSteps } from './cutover-steps.js';
import { type DeploySteps, deploySteps } from './deploy-steps.js';
import { type RemovalSteps, removalSteps } from './removal-steps.js';
import { type SourceSteps, sourceSteps } from './source-steps.js';
import { type SyncSteps, syncSteps } from './sync-steps.js';
import { type VerifySteps, verifySteps } from './verify-steps.js';

/** The steps that a replica's verbs are made of. */
export interface ReplicaSteps
  extends SourceSteps,
    SyncSteps,
    VerifySteps,
    DeploySteps,
    CutoverSteps,
    RemovalSteps {}

/** The steps of that name, in that order. */
export type StepList<Names extends readonly (keyof ReplicaSteps)[]> = {
  readonly [Index in keyof Names]: ReplicaSteps[Names[Index]];
};

/** The list of steps behind each verb. `deploy` and `cutover` take `{ request }` as their input. */
export interface ReplicaVerbs {
  sync: StepList<
    ['inspectSource', 'checkEndpoints', 'snapshotSource', 'prepareVolumes', 'copyDisks', 'saveRestorePoint']
  >;
  verify: StepList<['inspectSource', 'snapshotSource', 'compareDisks']>;
  deploy: StepList<['planDeployment', 'cloneVolumes', 'morphGuest', 'createVm', 'startVm']>;
  cutover: StepList<
    [
      'inspectSource',
      'checkEndpoints',
      'shutDownSource',
      'snapshotSource',
      'confirmOffline',
      'prepareVolumes',
      'copyDisks',
      'saveRestorePoint',
      'planDeployment',
      'cloneVolumes',
      'morphGuest',
      'createVm',
      'completeCutover',
    ]
  >;
}

export function createSteps(setup: ReplicaSetup): ReplicaSteps {
  const steps: ReplicaSteps = {
    ...sourceSteps(setup),
    ...syncSteps(setup),
    ...verifySteps(setup),
    ...deploySteps(setup),
    ...cutoverSteps(setup),
    ...removalSteps(setup),
  };
  const all: Step[] = Object.values(steps);
  const timeouts = setup.stepTimeoutsMs ?? {};
  const names = all.map(({ name }) => name);
  for (const name of Object.keys(timeouts)) {
    if (names.includes(name)) continue;
    throw new DroverError(
      'INVALID_INPUT',
      `stepTimeoutsMs names no step "${name}".${didYouMean(name, names)}`,
    );
  }
  for (const step of all) {
    const retry = step.retry ?? setup.retry ?? { attempts: 3 };
    Object.assign(step, { retry, timeoutMs: timeouts[step.name] ?? step.timeoutMs });
  }
  return steps;
}

export function createVerbs(steps: ReplicaSteps): ReplicaVerbs {
  const { inspectSource, checkEndpoints, snapshotSource } = steps;
  const transfer = [steps.prepareVolumes, steps.copyDisks, steps.saveRestorePoint] as const;
  const create = [steps.planDeployment, steps.cloneVolumes, steps.morphGuest, steps.createVm] as const;
  const stop = [steps.shutDownSource, snapshotSource, steps.confirmOffline] as const;
  return {
    sync: [inspectSource, checkEndpoints, snapshotSource, ...transfer],
    verify: [inspectSource, snapshotSource, steps.compareDisks],
    deploy: [...create, steps.startVm],
    cutover: [inspectSource, checkEndpoints, ...stop, ...transfer, ...create, steps.completeCutover],
  };
}
