import type { StepContext } from '../../steps/step.js';
import { loadState, type ReplicaSetup, updateState } from '../setup.js';
import type { ReplicaState, ReplicaVolume } from '../state.js';

/** Notes which volumes the target has. A missing one is not forgotten, since its storage may only be away. */
export async function lookForVolumes(
  setup: ReplicaSetup,
  context: StepContext,
  chosen: (volume: ReplicaVolume) => boolean = () => true,
): Promise<ReplicaState> {
  let state = await loadState(setup, context.records);
  for (const { key, diskId, volume, missingSince } of state.volumes.filter(chosen)) {
    const isThere = (await setup.target.hasVolume?.(volume, context)) ?? true;
    if (isThere === (missingSince === undefined)) continue;
    const message = isThere
      ? `The replica volume of disk ${diskId} is back, and its restore points with it.`
      : `The replica volume of disk ${diskId} is gone, and its restore points with it unless it comes back. It is copied again.`;
    context.emit({ type: 'notice', severity: isThere ? 'info' : 'warning', message });
    state = await updateState(setup, context.records, ({ volumes }) => {
      for (const each of volumes)
        if (each.key === key) each.missingSince = isThere ? undefined : new Date().toISOString();
    });
  }
  return state;
}
