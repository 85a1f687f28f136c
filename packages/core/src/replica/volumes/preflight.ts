import type { Vm } from '../../model/vm.js';
import type { StepContext } from '../../steps/step.js';
import { type ReplicaSetup, updateState } from '../setup.js';
import { type ReplicaState, type StoredRestorePoint, volumeOf } from '../state.js';
import { connectAndReconcile, keepStamps, sightVolumes } from './drift.js';
import { lookForVolumes } from './missing.js';
import { isContested } from './provide.js';

/** Whether the target's stamps show every write, and not only Drover's own. */
const seesAllWrites = ({ target }: ReplicaSetup): boolean =>
  target.stampOf !== undefined && !target.markVolume;

/**
 * Makes sure of the volumes that a machine is about to be made from, while its source still runs.
 *
 * @param options `trustsStamps` spares a volume whose stamp is as expected, even if that cannot show other writers.
 */
export async function checkVolumes(
  setup: ReplicaSetup,
  vm: Vm,
  options: { trustsStamps: boolean },
  context: StepContext,
): Promise<void> {
  if (setup.target.uploadVolume) return;
  const state = await lookForVolumes(setup, context);
  const entries = vm.disks
    .flatMap((disk) => volumeOf(state, disk) ?? [])
    .filter((each) => !isContested(each, context));
  const readsAll = !options.trustsStamps && !seesAllWrites(setup);
  const doubted = (await sightVolumes(setup, entries, context)).filter(
    ({ hasDrifted }) => hasDrifted || readsAll,
  );
  await connectAndReconcile(setup, doubted, context);
  if (doubted.length > 0)
    await updateState(setup, context.records, ({ volumes }) => keepStamps(volumes, doubted));
}

/** Reads back the volumes of a restore point whose snapshots were touched. Damage makes their points suspect. */
export async function checkSnapshots(
  setup: ReplicaSetup,
  state: ReplicaState,
  { point, disks }: StoredRestorePoint,
  context: StepContext,
): Promise<void> {
  if (!seesAllWrites(setup) || point.suspect) return;
  const entries = state.volumes.filter(({ key }) => disks.some(({ volumeKey }) => volumeKey === key));
  const touched = (await sightVolumes(setup, entries, context)).filter(({ now }) => now?.hasTouchedSnapshots);
  await connectAndReconcile(setup, touched, context);
  // The ledger describes the volume as it is now, and later writes may hide what was altered beneath them.
  const isHidden =
    point.id !== state.lastRestorePointId || entries.some(({ writer }) => writer !== undefined);
  if (touched.length === 0 || !isHidden) return;
  const message = `The replica's snapshots were touched, and restore point ${point.id} cannot be proven intact. Check the new machine's data.`;
  context.emit({ type: 'notice', severity: 'warning', message });
}
