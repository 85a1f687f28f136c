import { type CallOptions, DroverError, type ProviderContext, type Resource } from '@drover/core';
import type { Compute } from '../api/compute.js';
import { GiB, type Stored, storedSchema } from '../api/replies.js';
import { createObject, type NewObject, type ObjectKind, objectPaths } from './objects.js';

export const maxVolumeBytes: number = 2048 * GiB;

/** A colocated snapshot is quick, and stays tied to its volume and its clones. A remote one is a copy. */
export type SnapshotType = 'colocated' | 'remote';

/** How a new volume names its snapshot: a colocated one by its name, and a remote one by its id. */
export type Origin = { snapshot: string } | { snapshot_id: string };

export interface NewVolume {
  label?: string;
  sizeBytes: number;
  pool: string;
  /** What it starts with. Default: nothing. */
  from?: (Origin & { bootable: boolean }) | { imagelist: string; bootable: true };
}

type Created = Stored & { resource: Resource };

/** Waits until a volume or a snapshot can be used. */
export function whenReady(
  compute: Compute,
  { kind, name, copiesData }: { kind: ObjectKind; name: string; copiesData?: boolean },
  { signal }: CallOptions,
): Promise<Stored> {
  const look = async (): Promise<Stored | undefined> => {
    const found = await compute.find(objectPaths[kind], name, storedSchema, { signal });
    if (found?.status === 'error')
      throw new DroverError(
        'PLATFORM_FAILED',
        `OCI Classic could not make the ${kind} ${name}: ${found.status_detail || 'it gave no reason'}. ` +
          "Check the domain's storage quota.",
      );
    return found && ['online', 'completed'].includes(found.status) ? found : undefined;
  };
  return compute.until(look, { signal, copiesData, explain: () => `The ${kind} ${name} is not ready` });
}

async function createStored(compute: Compute, wanted: NewObject, context: ProviderContext): Promise<Created> {
  const { kind, fields } = wanted;
  const { name, resource } = await createObject(compute, wanted, context);
  const copiesData = kind === 'snapshot' || 'snapshot' in fields || 'snapshot_id' in fields;
  return { ...(await whenReady(compute, { kind, name, copiesData }, context)), resource };
}

export function createVolume(
  compute: Compute,
  { label, sizeBytes, pool, from }: NewVolume,
  context: ProviderContext,
): Promise<Created> {
  const fields = { size: String(Math.max(Math.ceil(sizeBytes / GiB), 1) * GiB), properties: [pool], ...from };
  return createStored(compute, { kind: 'volume', label, fields }, context);
}

/** Only a snapshot that calls its volume `bootable` gives volumes that are. */
export function createSnapshot(
  compute: Compute,
  { volume, type, bootable }: { volume: string; type: SnapshotType; bootable: boolean },
  context: ProviderContext,
): Promise<Created> {
  const fields = {
    volume,
    ...(bootable && { parent_volume_bootable: 'true' }),
    ...(type === 'colocated' && { property: '/oracle/private/storage/snapshot/collocated' }),
  };
  return createStored(compute, { kind: 'snapshot', fields }, context);
}

/** What a volume is restored from a remote snapshot by. */
export async function remoteOrigin(compute: Compute, name: string, call: CallOptions): Promise<Origin> {
  const id = (await compute.find(objectPaths.snapshot, name, storedSchema, call))?.snapshot_id;
  if (id) return { snapshot_id: id };
  throw new DroverError('NOT_FOUND', `The snapshot ${name} is gone, or has no id. Sync again.`);
}
