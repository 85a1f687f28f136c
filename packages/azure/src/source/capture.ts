import {
  type Disk,
  DroverError,
  type ProviderContext,
  type SnapshotRequest,
  type SourceSnapshot,
} from '@drover/core';
import { settleAll } from '@drover/core/toolkit';
import { z } from 'zod';
import type { Place } from '../api/ids.js';
import { footerBytes } from '../blobs/vhd.js';
import { snapshotBlob } from '../resources/blobs.js';
import { createSnapshot, sizeOf } from '../resources/disks.js';
import { powerStateOf } from '../resources/machines.js';
import { type Found, inspect } from './inventory.js';
import { type SourceSetup, usesWorker } from './options.js';

/** A disk's snapshot. `id` is that of a managed one, or the URL of a blob's, which has an `account`. */
export type Capture = { disk: string; id: string; account?: string | undefined };

export const detailsSchema: z.ZodType<Place & { captures: Capture[] }> = z.object({
  group: z.string(),
  location: z.string(),
  captures: z.array(z.object({ disk: z.string(), id: z.string(), account: z.string().optional() })),
});

async function captureDisk(
  setup: SourceSetup,
  { vm, place, backings }: Found,
  disk: Disk,
  context: ProviderContext,
): Promise<{ capture: Capture; sizeBytes: number; resource: string; isTracked: boolean }> {
  const backing = backings.get(disk.id);
  if (!backing) {
    const reasons = vm.concerns.filter((each) => each.disk === disk.id).map(({ message }) => message);
    throw new DroverError('CHECK_FAILED', `The disk ${disk.id} cannot be read. ${reasons.join(' ')}`);
  }
  if ('managed' in backing) {
    const { snapshot, resource } = await createSnapshot(setup.cloud, place, backing.managed, context);
    const capture = { disk: disk.id, id: snapshot.id };
    return {
      capture,
      sizeBytes: sizeOf(snapshot),
      resource: resource.id,
      isTracked: setup.cloud.features.incrementalSnapshots,
    };
  }
  const { snapshot, resource } = await snapshotBlob(setup, backing.blob, backing.container, context);
  const { contentLength = 0 } = await setup.accounts.blob(snapshot).properties(context);
  const capture = { disk: disk.id, id: snapshot.url, account: snapshot.account };
  return { capture, sizeBytes: contentLength - footerBytes, resource: resource.id, isTracked: true };
}

export async function capture(
  setup: SourceSetup,
  { vm: { id }, excludedDisks = [] }: SnapshotRequest,
  context: ProviderContext,
): Promise<SourceSnapshot> {
  const found = await inspect(setup, id, context);
  const disks = found.vm.disks.filter((disk) => !excludedDisks.includes(disk.id));
  // All at once, to keep their times as close as Azure allows.
  const taken = await settleAll(disks.map((disk) => captureDisk(setup, found, disk, context)));
  const before = found.vm.powerState;
  const powerState = before === 'stopped' ? await powerStateOf(setup.cloud, found.address, context) : before;
  const tracked = taken.filter(({ isTracked }) => isTracked && !usesWorker(setup.options));
  const sized = (disk: Disk): Disk => ({
    ...disk,
    sizeBytes: taken.find(({ capture }) => capture.disk === disk.id)?.sizeBytes ?? disk.sizeBytes,
  });
  return {
    vm: { ...found.vm, powerState, disks: found.vm.disks.map(sized) },
    consistency: powerState === 'stopped' ? 'offline' : 'crash',
    changeTokens: Object.fromEntries(tracked.map(({ capture }) => [capture.disk, capture.id])),
    retainedResources: tracked.map(({ resource }) => resource),
    details: { ...found.place, captures: taken.map(({ capture }) => capture) },
  };
}
