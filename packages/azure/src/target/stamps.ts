import {
  type CallOptions,
  DroverError,
  type ImportProvider,
  type Volume,
  type VolumeStamp,
} from '@drover/core';
import { sdk } from '../api/cloud.js';
import { addressOf } from '../api/ids.js';
import { markTag } from '../resources/naming.js';
import type { TargetSetup } from './options.js';
import { blobOf } from './volumes.js';

/** Whether new replicas are page blobs, as far as that is known without asking Azure. */
const usesBlobs = ({ cloud, options }: TargetSetup): boolean =>
  options.disk_transfer_method === 'blob' ||
  options.disk_storage_backing_type === 'blob_storage' ||
  !cloud.features.managedDisks;

/** Azure allows a disk 500 incremental snapshots, and a sync takes one before it deletes one. */
const maxRestorePoints = 499;

async function stampOf(setup: TargetSetup, volume: Volume, call: CallOptions): Promise<VolumeStamp> {
  const blob = blobOf(volume);
  if (blob) {
    const { etag } = await setup.accounts.blob(blob).properties(call);
    if (etag) return { stamp: etag };
    throw new DroverError(
      'PLATFORM_FAILED',
      `Azure gave no ETag for ${blob.url}. Check any proxy on the way.`,
    );
  }
  // Core would take the stamp for one that shows every write.
  if (usesBlobs(setup))
    throw new DroverError(
      'UNSUPPORTED',
      'This replica is kept in managed disks, and the options now ask for page blobs. Change them back, or remove the replica.',
    );
  const { disks } = await setup.cloud.compute();
  const { tags, lastOwnershipUpdateTime: attachedAt } = await disks.get(...addressOf(volume.id), sdk(call));
  // After its upload only a machine can write to a disk, and that time moves with each attachment. A worker that only
  // reads would move it too.
  const shownAt = setup.options.disk_transfer_method === 'worker' ? undefined : attachedAt;
  return { stamp: [tags?.[markTag], shownAt?.toISOString()].filter(Boolean).join(' ') };
}

async function markVolume(
  { cloud }: TargetSetup,
  volume: Volume,
  mark: string,
  call: CallOptions,
): Promise<void> {
  // Its ETag shows the writes themselves.
  if (blobOf(volume)) return;
  const { disks } = await cloud.compute();
  const address = addressOf(volume.id);
  await cloud.inTurn(volume.id, async () => {
    const tags = { ...(await disks.get(...address, sdk(call))).tags, [markTag]: mark };
    await cloud.run(
      `Marking ${address[1]}`,
      (options) => disks.beginUpdate(...address, { tags }, options),
      call,
    );
  });
}

/** The members that depend on what a replica is kept in. A disk that is uploaded anew by each sync needs none. */
export function replicaMembers(
  setup: TargetSetup,
): Pick<ImportProvider, 'stampOf' | 'markVolume' | 'maxRestorePoints'> {
  if (setup.options.disk_transfer_method === 'upload') return {};
  const stamps: Pick<ImportProvider, 'stampOf'> = { stampOf: (volume, call) => stampOf(setup, volume, call) };
  if (usesBlobs(setup)) return stamps;
  return {
    ...stamps,
    markVolume: (volume, mark, call) => markVolume(setup, volume, mark, call),
    ...(setup.cloud.features.incrementalSnapshots && { maxRestorePoints }),
  };
}
