import {
  type ChunkSource,
  type Disk,
  DroverError,
  type ProviderContext,
  type SnapshotRequest,
  type SourceSnapshot,
  type WorkerPlatform,
} from '@drover/core';
import { Findings, openWorkerTransport, settleAll } from '@drover/core/toolkit';
import { z } from 'zod';
import type { Compute } from '../api/compute.js';
import { getInstance } from '../resources/instances.js';
import { createSnapshot, createVolume } from '../resources/storage.js';
import type { Inventory } from './inventory.js';

const snapshotsSchema = z.record(z.string(), z.string());

export async function capture(
  compute: Compute,
  inventory: Inventory,
  { vm: { id }, excludedDisks = [] }: SnapshotRequest,
  context: ProviderContext,
): Promise<SourceSnapshot> {
  const findings = new Findings();
  const found = await inventory.get(id, context);
  findings.concerns.push(...found.concerns);
  const vm = findings.require(found);
  // All at once, since no call takes them together.
  const taken = await settleAll(
    vm.disks
      .filter((disk) => !excludedDisks.includes(disk.id))
      .map(async (disk) => {
        const { name, size } = await createSnapshot(
          compute,
          { volume: disk.id, type: 'colocated', bootable: false },
          context,
        );
        return { disk: { ...disk, sizeBytes: size }, name };
      }),
  );
  const wasOff =
    vm.powerState === 'stopped' && (await getInstance(compute, id, context)).state === 'shutdown';
  return {
    vm: { ...vm, disks: taken.map(({ disk }) => disk) },
    consistency: wasOff ? 'offline' : 'crash',
    details: { snapshots: Object.fromEntries(taken.map(({ disk, name }) => [disk.id, name])) },
  };
}

/** A worker reads clones of the snapshots. */
export async function connect(
  compute: Compute,
  workers: WorkerPlatform,
  { vm, details }: SourceSnapshot,
  context: ProviderContext,
): Promise<ChunkSource> {
  const snapshots = snapshotsSchema.parse(details.snapshots);
  const clone = async ({ id, sizeBytes, backend: pool = '/oracle/public/storage/default' }: Disk) => {
    const snapshot = snapshots[id];
    if (!snapshot) throw new DroverError('INVALID_STATE', `No snapshot of ${id} was recorded. Sync again.`);
    const { name } = await createVolume(
      compute,
      { sizeBytes, pool, from: { snapshot, bootable: false } },
      context,
    );
    return { id, readOnly: true, volume: { id: name, sizeBytes, details: {} } };
  };
  const { openReader, close } = await openWorkerTransport(
    workers,
    await settleAll(vm.disks.map(clone)),
    context,
  );
  return { openReader, close };
}
