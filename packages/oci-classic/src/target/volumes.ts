import type {
  CloneRequest,
  ForkRequest,
  NewVolume,
  ProviderContext,
  TargetDisk,
  TargetVm,
  Volume,
  VolumeRequest,
  VolumeSnapshot,
} from '@drover/core';
import { dnsLabel } from '@drover/core/toolkit';
import { z } from 'zod';
import type { Compute } from '../api/compute.js';
import { Directory } from '../api/directory.js';
import { createSnapshot, createVolume, remoteOrigin } from '../resources/storage.js';
import type { Neighbours } from './neighbours.js';
import type { OciClassicTargetOptions } from './options.js';

export interface TargetSetup {
  compute: Compute;
  options: OciClassicTargetOptions;
  neighbours: Neighbours;
}

const pointSchema = z.object({
  type: z.enum(['colocated', 'remote']),
  pool: z.string(),
  sizeBytes: z.number(),
});

const replicaLabel = ({ name }: TargetVm): string => `drover-${dnsLabel(name, 30)}`;

export async function poolOf(
  directory: Directory,
  options: OciClassicTargetOptions,
  { storage }: TargetDisk,
): Promise<string> {
  const option = storage ? 'storage_mappings' : 'default_volume_pool';
  const wanted = storage ?? options.default_volume_pool ?? 'default';
  return (await directory.pick(directory.pools(), wanted, 'storage pool', option)).id;
}

export async function createReplicaVolume(
  { compute, options }: TargetSetup,
  { vm, disk }: VolumeRequest,
  context: ProviderContext,
): Promise<NewVolume> {
  const pool = await poolOf(new Directory(compute, context), options, disk);
  const label = replicaLabel(vm);
  const { name, size } = await createVolume(compute, { label, sizeBytes: disk.sizeBytes, pool }, context);
  return { id: name, sizeBytes: size, zeroed: false, details: { pool } };
}

/** Every disk is called bootable, since morphing may yet find the boot loader on any of them. */
export async function snapshotVolume(
  { compute, options: { restore_point_type: type = 'colocated' } }: TargetSetup,
  { id, sizeBytes, details }: Volume,
  context: ProviderContext,
): Promise<VolumeSnapshot> {
  const { name } = await createSnapshot(compute, { volume: id, type, bootable: true }, context);
  return { id: name, details: { type, sizeBytes, pool: details.pool } };
}

/** A clone of a colocated snapshot would keep that, and the replica, from being deleted. A remote one cuts the tie. */
export async function cloneSnapshot(
  { compute, options }: TargetSetup,
  { vm, disk, snapshot }: CloneRequest,
  context: ProviderContext,
): Promise<Volume> {
  const { type, pool: replicaPool, sizeBytes } = pointSchema.parse(snapshot.details);
  const pool = await poolOf(new Directory(compute, context), options, disk);
  const restore = async (remote: string): Promise<Volume> => {
    const label = `${dnsLabel(vm.name, 30)}-disk${vm.disks.findIndex(({ id }) => id === disk.id)}`;
    const from = { ...(await remoteOrigin(compute, remote, context)), bootable: true };
    const { name, size } = await createVolume(compute, { label, sizeBytes, pool, from }, context);
    return { id: name, sizeBytes: size, details: {} };
  };
  if (type === 'remote') return restore(snapshot.id);
  const from = { snapshot: snapshot.id, bootable: true };
  const tied = await createVolume(compute, { sizeBytes, pool: replicaPool, from }, context);
  const remote = await createSnapshot(
    compute,
    { volume: tied.name, type: 'remote', bootable: true },
    context,
  );
  const volume = await restore(remote.name);
  for (const { resource } of [remote, tied]) await context.resources.release(resource);
  return volume;
}

/** Only a volume that is restored from a remote snapshot lets the old one be deleted. */
export async function forkVolume(
  { compute }: TargetSetup,
  { vm, disk, volume }: ForkRequest,
  context: ProviderContext,
): Promise<Volume> {
  const remote = await createSnapshot(
    compute,
    { volume: volume.id, type: 'remote', bootable: false },
    context,
  );
  const from = { ...(await remoteOrigin(compute, remote.name, context)), bootable: false };
  const wanted = {
    label: replicaLabel(vm),
    sizeBytes: Math.max(volume.sizeBytes, disk.sizeBytes),
    pool: String(volume.details.pool),
    from,
  };
  const { name, size } = await createVolume(compute, wanted, context);
  await context.resources.release(remote.resource);
  return { ...volume, id: name, sizeBytes: size };
}
