import type { Concern } from '../model/concern.js';
import type { StepContext } from '../steps/step.js';
import { loadState, type ReplicaSetup, updateState } from './setup.js';
import type { ReplicaState } from './state.js';

const defaultKeep = 2;

/** Release 1.0 stored no setting, so a replica that has more points than the default goes on keeping as many. */
export function pointsToKeep({ keepRestorePoints, target }: ReplicaSetup, state: ReplicaState): number {
  const wanted =
    keepRestorePoints ?? state.keepRestorePoints ?? Math.max(state.restorePoints.length, defaultKeep);
  return Math.min(wanted, target.maxRestorePoints ?? wanted);
}

export function retentionConcerns({ keepRestorePoints = 0, target }: ReplicaSetup): Concern[] {
  const { maxRestorePoints = keepRestorePoints } = target;
  if (keepRestorePoints <= maxRestorePoints) return [];
  const message =
    `${target.name} can keep at most ${maxRestorePoints} restore points, and ${keepRestorePoints} were asked for. ` +
    'Keep fewer (keepRestorePoints, or --keep-restore-points).';
  return [{ severity: 'error', code: 'invalid-input', message }];
}

/** A replica that has outgrown its target's limit cannot be opened until it is back within it. */
export async function dropPointsOverLimit(setup: ReplicaSetup, context: StepContext): Promise<void> {
  const { name, maxRestorePoints } = setup.target;
  if (maxRestorePoints === undefined) return;
  const excess = (await loadState(setup, context.records)).restorePoints.slice(0, -maxRestorePoints);
  if (excess.length === 0) return;
  const ids = excess.map(({ point }) => point.id).join(', ');
  const message = `${name} can keep at most ${maxRestorePoints} restore points, so the oldest are deleted: ${ids}.`;
  context.emit({ type: 'notice', severity: 'warning', message });
  await updateState(setup, context.records, (state) => void state.restorePoints.splice(0, excess.length));
  for (const id of excess.flatMap(({ resources }) => resources))
    await context.resources('target').release({ id, kind: 'snapshot', details: {} });
}
