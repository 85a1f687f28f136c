import {
  type CallContext,
  type CloneRequest,
  DroverError,
  type ForkRequest,
  type NewVolume,
  type ProviderContext,
  type Resource,
  type Volume,
  type VolumeRequest,
  type VolumeSnapshot,
} from '@drover/core';
import { urlPath } from '@drover/core/http';
import { markerOf, withScope } from '@drover/core/toolkit';
import type { XmlElement } from '@drover/core/xml';
import { Directory } from '../api/directory.js';
import type { Engine } from '../api/engine.js';
import { type Body, idOf, numberAt } from '../api/xml.js';
import { copyDisk, createDisk, nameOf } from '../resources/disks.js';
import { attachDisk, changeDisk, createMachine, detachDisk } from '../resources/machines.js';
import { createSnapshot } from '../resources/snapshots.js';
import {
  blankTemplateOf,
  clusterOf,
  domainOf,
  isBlockDomain,
  type TargetSetup,
  usesSnapshots,
} from './placement.js';

/** Some domains have sectors of this size. */
const alignment = 4096;
/** What qcow2 may need for its tables. */
const qcow2Overhead = 1.1;

const textIn = ({ details }: Volume | VolumeSnapshot, key: string): string | undefined => {
  const value = details[key];
  return typeof value === 'string' ? value : undefined;
};

const sizeFor = ({ disk }: VolumeRequest): number =>
  Math.ceil(Math.max(disk.sizeBytes, 1) / alignment) * alignment;

/** The machine that a replica volume's snapshots belong to. It never runs. */
export const holderOf = (volume: Volume): string | undefined => textIn(volume, 'holder');

const descriptionOf = ({ vm, disk }: VolumeRequest): string =>
  `Drover's replica of disk ${disk.id} of ${vm.name}`.replace(/[^ -~]/g, '_').slice(0, 200);

/** Gives a disk the machine that its snapshots will belong to. */
async function hold(
  { engine, options }: TargetSetup,
  directory: Directory,
  request: VolumeRequest,
  diskId: string,
  context: ProviderContext,
): Promise<{ holder: string; cluster: string }> {
  const cluster = (await clusterOf(directory, options)).id;
  const fields = {
    description: descriptionOf(request),
    cluster: { id: cluster },
    template: { id: await blankTemplateOf(directory, options) },
    virtio_scsi: { enabled: true },
  };
  const holder = await createMachine(engine, { fields }, context);
  // The disk goes with it, even if someone else's snapshot keeps it from being detached.
  await context.resources.update(holder.resource, { diskIds: [diskId] });
  // Not being bootable, it is safe from someone who starts the holder.
  await attachDisk(engine, holder.id, diskId, {}, context);
  return { holder: holder.id, cluster };
}

export async function createVolume(
  setup: TargetSetup,
  request: VolumeRequest,
  context: ProviderContext,
): Promise<NewVolume> {
  const { engine, options } = setup;
  const directory = new Directory(engine, context);
  const domain = await domainOf(directory, options, request.disk);
  const isBlock = isBlockDomain(domain);
  // Block storage has no sparse raw disks, and a qcow2 one does not grow while imageio writes to it.
  const created = await createDisk(
    engine,
    {
      description: descriptionOf(request),
      format: 'raw',
      sparse: !isBlock,
      provisioned_size: sizeFor(request),
      storage_domains: { storage_domain: { id: domain.id } },
    },
    context,
  );
  const volume = { id: idOf(created), sizeBytes: numberAt(created, 'provisioned_size'), zeroed: !isBlock };
  if (!usesSnapshots(options)) return { ...volume, details: { domain: domain.id } };
  const holder = await hold(setup, directory, request, volume.id, context);
  return { ...volume, details: { ...holder, isBlock, domain: domain.id } };
}

/** The engine forgets the disks of a storage domain that is detached, until they are imported again. */
async function requireAttachedDomain(engine: Engine, volume: Volume, context: CallContext): Promise<void> {
  // Release 1.0 did not record the domain.
  const recorded = textIn(volume, 'domain');
  const detached = (await engine.list('/storagedomains', context)).find(
    (domain) =>
      domain.text('status') === 'unattached' &&
      (recorded ? idOf(domain) === recorded : domain.text('type') === 'data'),
  );
  if (!detached) return;
  throw new DroverError(
    'PLATFORM_FAILED',
    `The disk ${volume.id} is missing, and the storage domain ${detached.text('name')} is detached. ` +
      'Attach that and import its disks and machines. If the disk is lost, remove the replica.',
  );
}

export async function hasVolume(engine: Engine, volume: Volume, context: CallContext): Promise<boolean> {
  const disk = await engine.find(urlPath`/disks/${volume.id}`, context);
  if (!disk) {
    await requireAttachedDomain(engine, volume, context);
    return false;
  }
  // A merge that fails, as when storage is away, leaves it so with all its data.
  if (disk.text('status') === 'illegal')
    throw new DroverError(
      'PLATFORM_FAILED',
      `The replica disk ${volume.id} is illegal. Repair it in oVirt, or delete it there to have it copied again.`,
    );
  const holder = holderOf(volume);
  return !holder || (await engine.find(urlPath`/vms/${holder}`, context)) !== undefined;
}

/** Sets fields of a replica volume's disk. Without a holder, that needs engine 4.4. */
export async function changeVolume(
  engine: Engine,
  volume: Volume,
  disk: Body,
  context: CallContext,
): Promise<void> {
  const holder = holderOf(volume);
  if (holder) return changeDisk(engine, holder, volume.id, disk, context);
  await engine.change(urlPath`/disks/${volume.id}`, {
    method: 'PUT',
    action: `Changing the disk ${volume.id}`,
    body: ['disk', disk],
    signal: context.signal,
  });
}

export async function snapshotVolume(
  engine: Engine,
  volume: Volume,
  context: ProviderContext,
): Promise<VolumeSnapshot> {
  const holder = holderOf(volume);
  if (!holder)
    return {
      id: idOf(await copyDisk(engine, volume.id, await context.resources.track('copy'), context)),
      details: {},
    };
  // The new layer of a block volume grows only under a machine that runs, so it gets all the room that it may need.
  const initial_size = volume.details.isBlock ? Math.ceil(volume.sizeBytes * qcow2Overhead) : undefined;
  const id = await createSnapshot(engine, holder, [{ id: volume.id, initial_size }], context);
  return { id, details: { holder, cluster: volume.details.cluster } };
}

/** The engine clones only whole machines, so one is made for its disk. */
async function cloneThroughMachine(
  engine: Engine,
  snapshot: VolumeSnapshot,
  resource: Resource,
  context: ProviderContext,
): Promise<XmlElement> {
  const fields = {
    cluster: { id: textIn(snapshot, 'cluster') },
    snapshots: { snapshot: { id: snapshot.id } },
  };
  const { id, diskIds, resource: machine } = await createMachine(engine, { fields }, context);
  const [diskId, ...others] = diskIds;
  if (!diskId || others.length > 0)
    throw new DroverError(
      'PLATFORM_FAILED',
      `The snapshot ${snapshot.id} holds ${diskIds.length} disks in place of one. Sync again.`,
    );
  await context.resources.update(resource, { diskId });
  await changeDisk(engine, id, diskId, { alias: nameOf(resource) }, context);
  await detachDisk(engine, await engine.get(urlPath`/vms/${id}`, context), diskId, context);
  await context.resources.release(machine);
  return engine.get(urlPath`/disks/${diskId}`, context);
}

export async function cloneSnapshot(
  engine: Engine,
  { snapshot }: CloneRequest,
  context: ProviderContext,
): Promise<Volume> {
  const resource = await context.resources.track('copy');
  const disk = textIn(snapshot, 'holder')
    ? await cloneThroughMachine(engine, snapshot, resource, context)
    : await copyDisk(engine, snapshot.id, resource, context);
  return {
    id: idOf(disk),
    sizeBytes: numberAt(disk, 'provisioned_size'),
    details: { marker: markerOf(resource) },
  };
}

async function copyVolume(
  setup: TargetSetup,
  request: ForkRequest,
  context: ProviderContext,
): Promise<Volume | undefined> {
  const [{ engine }, { volume }] = [setup, request];
  if (!holderOf(volume)) return { ...volume, id: (await snapshotVolume(engine, volume, context)).id };
  // The clone of a snapshot may be qcow2, which on block storage does not grow while imageio writes to it.
  if (volume.details.isBlock) return undefined;
  const { id } = await withScope(context, async (scope) => {
    const snapshot = await snapshotVolume(engine, volume, scope);
    const clone = await cloneSnapshot(engine, { ...request, snapshot }, context);
    await scope.releaseAll();
    return clone;
  });
  const holder = await hold(setup, new Directory(engine, context), request, id, context);
  return { ...volume, id, details: { ...volume.details, ...holder } };
}

export async function forkVolume(
  setup: TargetSetup,
  request: ForkRequest,
  context: ProviderContext,
): Promise<Volume | undefined> {
  const { engine } = setup;
  const copy = await copyVolume(setup, request, context);
  if (!copy || copy.sizeBytes >= request.disk.sizeBytes) return copy;
  await changeVolume(engine, copy, { provisioned_size: sizeFor(request) }, context);
  const grown = await engine.get(urlPath`/disks/${copy.id}`, context);
  return { ...copy, sizeBytes: numberAt(grown, 'provisioned_size') };
}
