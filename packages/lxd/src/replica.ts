import type {
  CallContext,
  CloneRequest,
  ForkRequest,
  NewVolume,
  ProviderContext,
  Volume,
  VolumeRequest,
  VolumeSnapshot,
  VolumeStamp,
} from '@drover/core';
import { withScope } from '@drover/core/toolkit';
import { z } from 'zod';
import type { StorageVolume } from './api/objects.js';
import { Planner, type Setup } from './planner.js';
import { createInstance, nameOf, rootDevice, volumeMarkKey, volumeMarkOf } from './resources/instances.js';
import { copyRoot } from './resources/repack.js';
import {
  createCustom,
  holderPath,
  type NewCustom,
  type Place,
  placeOf,
  takeSnapshot,
} from './resources/volumes.js';
import { requireUnguarded } from './workers/guard.js';

/** Their new volumes are sparse. Others may show what the storage held before. */
const zeroingDrivers = ['dir', 'btrfs', 'zfs', 'ceph'];

/** A root disk comes first in a machine, so the first disk is the root, whichever boots. */
const isFirst = ({ vm, disk }: VolumeRequest): boolean => vm.disks[0]?.id === disk.id;
const descriptionOf = ({ vm, disk }: VolumeRequest): string =>
  `Drover's replica of disk ${disk.id} of ${vm.name}`;
const sizeFor = ({ disk }: VolumeRequest): number =>
  Math.max(Math.ceil(disk.sizeBytes / 2 ** 20), 1) * 2 ** 20;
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
  const { disk } = request;
  const { name: pool, driver } = await new Planner(setup, context).pool(disk.storage);
  const description = descriptionOf(request);
  const sizeBytes = sizeFor(request);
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

export async function hasVolume(
  { server }: Setup,
  volume: Volume,
  { signal }: CallContext,
): Promise<boolean> {
  if (await server.find(holderPath(placeOf(volume)), { signal })) return true;
  await server.requireProject({ signal });
  return false;
}

/** The server does not record writes, so the stamp is our own mark. */
export async function stampOf(
  { server }: Setup,
  volume: Volume,
  { signal }: CallContext,
): Promise<VolumeStamp> {
  return { stamp: volumeMarkOf(await server.get<StorageVolume>(holderPath(placeOf(volume)), { signal })) };
}

export async function markVolume(
  { server }: Setup,
  volume: Volume,
  mark: string,
  { signal }: CallContext,
): Promise<void> {
  const place = placeOf(volume);
  const path = holderPath(place);
  // A PATCH merges the keys, but clears a volume's description unless it repeats that.
  const kept = place.kind === 'custom' ? await server.get<StorageVolume>(path, { signal }) : undefined;
  const json = { description: kept?.description, config: { [volumeMarkKey]: `${mark} ${place.name}` } };
  await server.change(path, { method: 'PATCH', json, action: `Marking ${place.name}`, signal });
}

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

/** A root gives a root, and a volume a volume. The server lets the copy outlive its origin on every driver. */
async function copySnapshot(
  setup: Setup,
  snapshot: VolumeSnapshot,
  label: Omit<NewCustom, 'pool'>,
  context: ProviderContext,
): Promise<Volume> {
  const [{ kind, pool, name }, sizeBytes] = [placeOf(snapshot), z.int().parse(snapshot.details.sizeBytes)];
  const from = `${name}/${snapshot.id}`;
  if (kind === 'custom')
    return volumeAt(await createCustom(setup, { ...label, pool, size: sizeBytes, from }, context), sizeBytes);
  const source = { type: 'copy', source: from, instance_only: true };
  const wanted = { source, root: rootDevice(pool, sizeBytes), description: label.description };
  return volumeAt({ kind, pool, name: (await createInstance(setup, wanted, context)).name }, sizeBytes);
}

export async function cloneSnapshot(
  setup: Setup,
  request: CloneRequest,
  context: ProviderContext,
): Promise<Volume> {
  const { vm, disk, snapshot } = request;
  const { kind, pool } = placeOf(snapshot);
  const label = { name: disk.volumeName, description: `Disk ${disk.id} of ${vm.name}` };
  if (kind === 'custom' || isFirst(request)) return copySnapshot(setup, snapshot, label, context);
  // Another disk has been put before it, and a machine has only one root.
  return withScope(context, async (scope) => {
    const root = await copySnapshot(setup, snapshot, label, scope);
    const { driver } = await new Planner(setup, context).pool(pool);
    const place = await copyRoot(setup, root.id, { ...label, pool, driver }, context);
    await scope.releaseAll();
    return volumeAt(place, root.sizeBytes);
  });
}

/**
 * The server grows a copy to the size that is asked for. In a root it then moves the GPT's backup to the new end, which
 * core repairs: a fork has no mark, and so is read back.
 */
export async function forkVolume(
  setup: Setup,
  request: ForkRequest,
  context: ProviderContext,
): Promise<Volume> {
  const { kind, name } = placeOf(request.volume);
  if (kind === 'root') await requireUnguarded(setup.server, name, context);
  return withScope(context, async (scope) => {
    const { id, details } = await snapshotVolume(setup, request.volume, scope);
    const sizeBytes = Math.max(request.volume.sizeBytes, sizeFor(request));
    const snapshot = { id, details: { ...details, sizeBytes } };
    const fork = await copySnapshot(setup, snapshot, { description: descriptionOf(request) }, context);
    await scope.releaseAll();
    return fork;
  });
}
