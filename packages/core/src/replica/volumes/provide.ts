import { randomUUID } from 'node:crypto';
import type { NewVolume, VolumeRequest } from '../../contracts/import-provider.js';
import { growLedger, resetLedger } from '../../copy/ledger.js';
import { DroverError, toDroverError } from '../../errors.js';
import type { Disk, TargetVm } from '../../model/vm.js';
import type { ResourceScope, StepContext } from '../../steps/step.js';
import { forEachConcurrently } from '../../toolkit/pool.js';
import { callContext, type ReplicaSetup, updateState } from '../setup.js';
import { ledgerOf, type ReplicaState, type ReplicaVolume, usedVolumes, volumeOf } from '../state.js';

type Call = Pick<StepContext, 'records' | 'lease'> & { resources: ResourceScope };

export function requireVolume(state: ReplicaState, disk: Disk): ReplicaVolume {
  const volume = volumeOf(state, disk);
  if (volume) return volume;
  throw new DroverError('CONTRACT_VIOLATION', `Disk ${disk.id} has no volume. Run prepare-volumes first.`);
}

/** Whether a run that lost its lease may still write to it. No fence stops that, so it is never synced to again. */
export const isContested = ({ writer }: ReplicaVolume, { lease }: StepContext): boolean =>
  writer !== undefined && lease.ousted.includes(writer);

/** Makes a volume the disk's own. Any earlier one goes, unless a restore point needs it. */
async function recordVolume(
  setup: ReplicaSetup,
  disk: Disk,
  entry: Pick<ReplicaVolume, 'key' | 'volume' | 'isFork' | 'trustedBy'>,
  { resources, records }: Call,
): Promise<void> {
  if (entry.volume.sizeBytes < disk.sizeBytes) {
    throw new DroverError(
      'NO_SPACE',
      `${setup.target.name} made a volume of ${entry.volume.sizeBytes} bytes for a disk of ${disk.sizeBytes}. It must round up.`,
    );
  }
  await updateState(setup, records, (state) => {
    const used = usedVolumes(state);
    state.volumes = [
      ...state.volumes.filter((each) => each.diskId !== disk.id || used.has(each.key)),
      { ...entry, diskId: disk.id, diskSizeBytes: disk.sizeBytes, resources: resources.ids() },
    ];
  });
}

export async function adoptVolume(
  setup: ReplicaSetup,
  disk: Disk,
  { zeroed, ...volume }: NewVolume,
  call: Call,
): Promise<void> {
  const key = randomUUID();
  await resetLedger(ledgerOf(call.records, key), { sizeBytes: disk.sizeBytes, zeroed });
  await recordVolume(setup, disk, { key, volume, trustedBy: call.lease.id }, call);
}

/** An old run can write only to blocks that the ledger marks unknown, so the ledger stays valid for the copy. */
async function forkVolume(
  setup: ReplicaSetup,
  request: VolumeRequest,
  old: ReplicaVolume,
  context: StepContext,
): Promise<boolean> {
  const call = callContext(setup, context, 'target');
  const volume = await setup.target
    .forkVolume?.({ ...request, volume: old.volume }, call)
    .catch(async (thrown: unknown) => {
      const { retryable, message } = toDroverError(thrown);
      if (retryable || context.signal.aborted) throw thrown;
      await call.resources.releaseAll();
      context.emit({
        type: 'notice',
        severity: 'warning',
        message: `The volume cannot be copied: ${message}`,
      });
      return undefined;
    });
  if (!volume) return false;
  const { sizeBytes } = request.disk;
  const hasGrown = sizeBytes > old.diskSizeBytes;
  if (hasGrown && volume.sizeBytes < sizeBytes) return call.resources.releaseAll().then(() => false);
  const key = randomUUID();
  const [from, to] = [ledgerOf(context.records, old.key), ledgerOf(context.records, key)];
  const copyRecord = async (name: string): Promise<void> => {
    const content = await from.get(name);
    if (content) await to.put([[name, content]]);
  };
  await forEachConcurrently(await from.list(''), 8, copyRecord, context.signal);
  if (hasGrown) await growLedger(to, sizeBytes);
  // Change tracking is not trusted across a resize, which platforms have got wrong.
  await recordVolume(setup, request.disk, { key, volume, isFork: !hasGrown }, { ...context, ...call });
  return true;
}

/** Gives each disk a volume of its size that no other run can write to. */
export async function provideVolumes(
  setup: ReplicaSetup,
  vm: TargetVm,
  state: ReplicaState,
  context: StepContext,
): Promise<void> {
  for (const disk of vm.disks) {
    const old = volumeOf(state, disk);
    if (old && !isContested(old, context)) continue;
    if (old) {
      const isForked = await forkVolume(setup, { vm, disk }, old, context);
      const remedy = isForked ? 'goes on in a copy of it' : 'copies the disk in full to a new one';
      const message = `A run that lost its lease may still write to the volume of disk ${disk.id}, so this one ${remedy}.`;
      context.emit({ type: 'notice', severity: 'warning', message });
      if (isForked) continue;
    } else {
      const resized = state.volumes.findLast(
        ({ diskId, missingSince }) => diskId === disk.id && !missingSince,
      );
      const hasGrown = resized !== undefined && resized.diskSizeBytes < disk.sizeBytes;
      const isForked = hasGrown && (await forkVolume(setup, { vm, disk }, resized, context));
      const message = isForked
        ? `Disk ${disk.id} has grown, so it goes on in a larger copy of its volume. Only differences are sent.`
        : `Disk ${disk.id} changed size, so it is copied in full to a new volume.`;
      if (resized) context.emit({ type: 'notice', severity: 'info', message });
      if (isForked) continue;
    }
    const call = callContext(setup, context, 'target');
    await adoptVolume(setup, disk, await setup.target.createVolume({ vm, disk }, call), {
      ...context,
      ...call,
    });
  }
}
