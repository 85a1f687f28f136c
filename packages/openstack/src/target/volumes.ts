import {
  type CallContext,
  type Choice,
  type CloneRequest,
  DroverError,
  type ForkRequest,
  type NewVolume,
  type ProviderContext,
  type TargetDisk,
  type Volume,
  type VolumeRequest,
  type VolumeSnapshot,
} from '@drover/core';
import { findVolume, GiB, getVolume, listThings, untilAvailable } from '../api/cinder.js';
import { Directory } from '../api/directory.js';
import { volumeZone } from '../api/nova.js';
import { cleanName } from '../resources/marker.js';
import { createStored } from '../resources/storage.js';
import type { TargetSetup } from './setup.js';

export const sizeGiB = ({ sizeBytes }: { sizeBytes: number }): number =>
  Math.max(Math.ceil(sizeBytes / GiB), 1);

/** Resolves to `undefined` for the cloud's default. */
export function volumeTypeOf(
  { options }: TargetSetup,
  directory: Directory,
  { storage }: TargetDisk,
): Promise<Choice | undefined> {
  const option = storage === undefined ? 'default_cinder_volume_type' : 'storage_mappings';
  return directory.optional('volume type', { name: storage ?? options.default_cinder_volume_type, option });
}

const diskName = ({ vm, disk }: VolumeRequest): string =>
  `${vm.name}-disk${vm.disks.findIndex(({ id }) => id === disk.id) + 1}`;

const replicaName = (disk: string): string => `drover-replica-${disk}`;

export async function createVolume(
  setup: TargetSetup,
  request: VolumeRequest,
  context: ProviderContext,
): Promise<NewVolume> {
  const { cloud, options } = setup;
  const name = diskName(request);
  const body = {
    name: replicaName(name),
    size: sizeGiB(request.disk),
    volume_type: (await volumeTypeOf(setup, new Directory(cloud, context), request.disk))?.id,
    availability_zone: await volumeZone(cloud, options.availability_zone, context),
  };
  const { id, size, encrypted } = await getVolume(
    cloud,
    (await createStored(cloud, 'volume', body, context)).id,
    context,
  );
  // Zeroes under a layer of encryption read as noise.
  return {
    id,
    sizeBytes: size * GiB,
    zeroed: (options.volumes_are_zeroed ?? false) && !encrypted,
    details: { name },
  };
}

export async function hasVolume(
  { cloud }: TargetSetup,
  { id, details }: Volume,
  context: CallContext,
): Promise<boolean> {
  const found = await findVolume(cloud, id, context);
  if (found) return !/^(error_)?delet/.test(found.status);
  // Cinder also gives 404 for a volume that the account may not read, and so does a proxy with no Cinder behind it.
  const listed = await listThings(cloud, 'volume', cleanName(replicaName(String(details.name))), context);
  if (!listed.some((each) => each.id === id)) return false;
  throw new DroverError(
    'PERMISSION_DENIED',
    `Cinder lists the volume ${id}, and does not show it. Give the account the member role again.`,
  );
}

export async function snapshotVolume(
  { cloud, options }: TargetSetup,
  volume: Volume,
  context: ProviderContext,
): Promise<VolumeSnapshot> {
  const { size } = await untilAvailable(cloud, 'volume', volume.id, { signal: context.signal });
  const name = `drover-restore-point-${volume.details.name}`;
  const { restore_point_type: type = 'clone' } = options;
  const { id } = await (type === 'snapshot'
    ? createStored(cloud, 'snapshot', { name, volume_id: volume.id }, context)
    : createStored(cloud, 'volume', { name, size, source_volid: volume.id }, context));
  return { id, details: { type, sizeGiB: size } };
}

export async function cloneSnapshot(
  { cloud }: TargetSetup,
  request: CloneRequest,
  context: ProviderContext,
): Promise<Volume> {
  const { id, details } = request.snapshot;
  const origin = details.type === 'snapshot' ? { snapshot_id: id } : { source_volid: id };
  const clone = await createStored(
    cloud,
    'volume',
    { name: diskName(request), size: details.sizeGiB, ...origin },
    context,
  );
  return { id: clone.id, sizeBytes: clone.sizeGiB * GiB, details: {} };
}

/** Always a clone: on Ceph, a volume that is made from a snapshot keeps that and the old volume from being deleted. */
export async function forkVolume(
  { cloud }: TargetSetup,
  request: ForkRequest,
  context: ProviderContext,
): Promise<Volume> {
  const { volume } = request;
  const { size } = await untilAvailable(cloud, 'volume', volume.id, { signal: context.signal });
  const name = diskName(request);
  const body = {
    name: replicaName(name),
    size: Math.max(size, sizeGiB(request.disk)),
    source_volid: volume.id,
  };
  const fork = await createStored(cloud, 'volume', body, context);
  return { id: fork.id, sizeBytes: fork.sizeGiB * GiB, details: { name } };
}
