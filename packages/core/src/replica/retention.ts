import type { Concern } from '../model/concern.js';
import type { StepContext } from '../steps/step.js';
import { loadState, type ReplicaSetup, updateState } from './setup.js';
import { availablePoints, type ReplicaState, type StoredRestorePoint } from './state.js';

const defaultKeep = 2;

/** How long the restore points of a volume that the target cannot find are held, in case it comes back. */
const missingForMs = 7 * 24 * 3600_000;

/**
 * Adds a restore point, and lets go of those that are no longer to be kept.
 *
 * @returns How many of them could still have been deployed.
 */
export function addRestorePoint(setup: ReplicaSetup, state: ReplicaState, added: StoredRestorePoint): number {
  const { maxRestorePoints = Number.POSITIVE_INFINITY } = setup.target;
  const available = availablePoints(state);
  state.keepRestorePoints = setup.keepRestorePoints ?? state.keepRestorePoints;
  // Release 1.0 stored no setting, so a replica with more points than the default goes on keeping as many.
  const keep = state.keepRestorePoints ?? Math.max(available.length, defaultKeep);
  const surplus = [...available, added].slice(0, -keep);
  const lost = state.volumes.filter(
    ({ missingSince }) => missingSince && Date.now() - Date.parse(missingSince) > missingForMs,
  );
  const isLost = ({ disks }: StoredRestorePoint): boolean =>
    disks.some(({ volumeKey }) => lost.some(({ key }) => key === volumeKey));
  state.restorePoints = [...state.restorePoints, added]
    .filter((each) => !surplus.includes(each) && !isLost(each))
    .slice(-maxRestorePoints);
  state.lastRestorePointId = added.point.id;
  return surplus.length;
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
