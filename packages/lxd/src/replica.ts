import type {
  CallContext,
  CloneRequest,
  NewVolume,
  ProviderContext,
  Volume,
  VolumeRequest,
  VolumeSnapshot,
} from '@drover/core';
import { z } from 'zod';
import { Planner, type Setup } from './planner.js';
import { createInstance, nameOf, rootDevice } from './resources/instances.js';
import { copyRoot } from './resources/repack.js';
import { createCustom, holderPath, type Place, placeOf, takeSnapshot } from './resources/volumes.js';

/** Their new volumes are sparse. Others may show what the storage held before. */
const zeroingDrivers = ['dir', 'btrfs', 'zfs', 'ceph'];

/** A root disk comes first in a machine, so the first disk is the root, whichever boots. */
const isFirst = ({ vm, disk }: VolumeRequest): boolean => vm.disks[0]?.id === disk.id;
const volumeAt = (place: Place, sizeBytes: number): Volume => ({
  id: place.name,
  sizeBytes,
  details: { ...place },
});

export async function createVolume(
  setup: Setup,
  request: VolumeRequest,
  context: ProviderContext,
): Promise<NewVolume> {
  const { vm, disk } = request;
  const { name: pool, driver } = await new Planner(setup, context).pool(disk.storage);
  const [description, sizeBytes] = [
    `Drover's replica of disk ${disk.id} of ${vm.name}`,
    Math.max(Math.ceil(disk.sizeBytes / 2 ** 20), 1) * 2 ** 20,
  ];
  const zeroed = zeroingDrivers.includes(driver);
  if (!isFirst(request))
    return {
      ...volumeAt(await createCustom(setup, { pool, description, size: sizeBytes }, context), sizeBytes),
      zeroed,
    };
  const { name } = await createInstance(
    setup,
    { source: { type: 'none' }, root: rootDevice(pool, sizeBytes), description },
    context,
  );
  return { ...volumeAt({ kind: 'root', pool, name }, sizeBytes), zeroed };
}

export const hasVolume = async (
  { server }: Setup,
  volume: Volume,
  { signal }: CallContext,
): Promise<boolean> => (await server.find(holderPath(placeOf(volume)), { signal })) !== undefined;

export async function snapshotVolume(
  { server }: Setup,
  volume: Volume,
  context: ProviderContext,
): Promise<VolumeSnapshot> {
  const place = placeOf(volume);
  const id = nameOf(await context.resources.track('snapshot', { ...place }));
  await takeSnapshot(server, place, id, context);
  return { id, details: { ...place, sizeBytes: volume.sizeBytes } };
}

export async function cloneSnapshot(
  setup: Setup,
  request: CloneRequest,
  context: ProviderContext,
): Promise<Volume> {
  const { vm, disk, snapshot } = request;
  const [{ kind, pool, name }, sizeBytes] = [placeOf(snapshot), z.int().parse(snapshot.details.sizeBytes)];
  const [from, description] = [`${name}/${snapshot.id}`, `Disk ${disk.id} of ${vm.name}`];
  const custom = { pool, name: disk.volumeName, description };
  if (kind === 'custom')
    return volumeAt(await createCustom(setup, { ...custom, size: sizeBytes, from }, context), sizeBytes);
  const source = { type: 'copy', source: from, instance_only: true };
  const clone = await createInstance(
    setup,
    { source, root: rootDevice(pool, sizeBytes), description },
    context,
  );
  if (isFirst(request)) return volumeAt({ kind, pool, name: clone.name }, sizeBytes);
  // Another disk has been put before it, and a machine has only one root.
  const { driver } = await new Planner(setup, context).pool(pool);
  const place = await copyRoot(setup, clone.name, { ...custom, driver }, context);
  await context.resources.release(clone.resource);
  return volumeAt(place, sizeBytes);
}
