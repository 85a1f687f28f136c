import type { CallContext, ProviderContext, Resource, Volume, VolumeSnapshot } from '@drover/core';
import { urlPath } from '@drover/core/http';
import { detail } from '@drover/core/toolkit';
import { z } from 'zod';
import type { StorageVolume } from '../api/objects.js';
import type { Server } from '../api/server.js';
import { placementOf, type Setup } from '../planner.js';
import { instancePath, nameOf, ownerKey, sizeText } from './instances.js';

/** Where a disk is: as the root of the instance of that name, or in a volume of its own. */
export interface Place {
  kind: 'root' | 'custom';
  pool: string;
  name: string;
}

const placeSchema = z.object({ kind: z.enum(['root', 'custom']), pool: z.string(), name: z.string() });
export const placeOf = ({ details }: Volume | VolumeSnapshot | Resource): Place => placeSchema.parse(details);

export const volumesPath = (pool: string): string => urlPath`/storage-pools/${pool}/volumes/custom`;
export const volumePath = ({ kind, pool, name }: Place): string =>
  urlPath`/storage-pools/${pool}/volumes/${kind === 'root' ? 'virtual-machine' : 'custom'}/${name}`;
/** What has the snapshots and the settings. */
export const holderPath = (place: Place): string =>
  place.kind === 'root' ? instancePath(place.name) : volumePath(place);

export interface NewCustom {
  pool: string;
  /** Default: one of our own. */
  name?: string | undefined;
  description: string;
}

export async function trackCustom(
  { pool, name }: NewCustom,
  { resources }: ProviderContext,
): Promise<{ place: Place; resource: Resource }> {
  const resource = await resources.track('volume', { pool, name });
  return { place: { kind: 'custom', pool, name: name ?? nameOf(resource) }, resource };
}

/** @param from A volume of the same pool, or `VOLUME/SNAPSHOT`. */
export async function createCustom(
  setup: Setup,
  wanted: NewCustom & { size: string | number; from?: string },
  context: ProviderContext,
): Promise<Place> {
  const { pool, description, size, from } = wanted;
  const query = await placementOf(setup, context);
  // A cluster looks for the original on the member that is named, and a shared pool has none.
  const original =
    from && query.target
      ? await setup.server.get<StorageVolume>(
          volumePath({ kind: 'custom', pool, name: from.replace(/\/.*/, '') }),
          context,
        )
      : undefined;
  const { place, resource } = await trackCustom(wanted, context);
  const json = {
    ...{ name: place.name, type: 'custom', content_type: 'block', description },
    config: { size: typeof size === 'number' ? sizeText(size) : size, [ownerKey]: resource.id },
    source: from && {
      type: 'copy',
      name: from,
      pool,
      volume_only: true,
      location: original?.location || undefined,
    },
  };
  await setup.server.change(volumesPath(pool), {
    json,
    query,
    action: `Creating the volume ${place.name}`,
    copiesData: true,
    signal: context.signal,
  });
  return place;
}

export async function deleteCustom(
  server: Server,
  resource: Resource,
  { signal }: CallContext,
): Promise<void> {
  const name = detail(resource, 'name') ?? nameOf(resource);
  const path = volumePath({ kind: 'custom', pool: detail(resource, 'pool') ?? '', name });
  await server.settle(name, { signal }, /copying storage volume/i);
  if ((await server.find<StorageVolume>(path, { signal }))?.config[ownerKey] !== resource.id) return;
  await server.delete(path, { action: `Deleting the volume ${name}`, copiesData: true, signal });
}

export const snapshotPath = (place: Place, name: string): string =>
  holderPath(place) + urlPath`/snapshots/${name}`;

/** It never expires, whatever the pool's default is. */
export function takeSnapshot(
  server: Server,
  place: Place,
  name: string,
  { signal }: CallContext,
): Promise<void> {
  const json = { name, expires_at: '0001-01-01T00:00:00Z' };
  return server.change(`${holderPath(place)}/snapshots`, {
    json,
    action: `The snapshot of ${place.name}`,
    copiesData: true,
    signal,
  });
}

/** Its name is the proof that it is ours. */
export async function deleteSnapshot(
  server: Server,
  place: Place,
  name: string,
  { signal }: CallContext,
): Promise<void> {
  await server.settle(place.name, { signal });
  if (await server.find(snapshotPath(place, name), { signal }))
    await server.delete(snapshotPath(place, name), {
      action: `Deleting a snapshot of ${place.name}`,
      copiesData: true,
      signal,
    });
}
