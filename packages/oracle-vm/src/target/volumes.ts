import {
  type CallOptions,
  type CloneRequest,
  DroverError,
  type ForkRequest,
  type NewVolume,
  type ProviderContext,
  type TargetDisk,
  type TargetVm,
  type Volume,
  type VolumeRequest,
  type VolumeSnapshot,
} from '@drover/core';
import { dnsLabel } from '@drover/core/toolkit';
import type { Models } from '../api/models.js';
import { type Setup, Site } from '../placement/site.js';
import { type CloneType, cloneDisk, createDisk, growDisk, type Label } from '../resources/disks.js';

/** A virtual disk's size must be a multiple of this. */
const alignment = 4096;

const sizeFor = ({ sizeBytes }: TargetDisk): number =>
  Math.ceil(Math.max(sizeBytes, 1) / alignment) * alignment;

async function diskOf({ manager, call }: Site, id: string, what: string): Promise<Models['VirtualDisk']> {
  const disk = await manager.find('VirtualDisk', id, call);
  if (disk) return disk;
  throw new DroverError(
    'NOT_FOUND',
    `The virtual disk ${id}, which was ${what}, has been deleted. Sync again.`,
  );
}

/** A thin clone cannot leave its repository. Where it cannot be, a sparse copy is nearest. */
async function cloneTypeFor(
  site: Site,
  from: string | undefined,
  to: string,
  wanted: CloneType,
): Promise<CloneType> {
  if (wanted !== 'THIN_CLONE') return wanted;
  return from === to && (await site.clonesThinly(to)) ? wanted : 'SPARSE_COPY';
}

const replicaLabel = (vm: TargetVm): Label => ({
  name: (id) => `drover-${dnsLabel(vm.name, 30)}-${id}`,
  description: "Drover's replica",
});

export async function createVolume(
  setup: Setup,
  { vm, disk }: VolumeRequest,
  context: ProviderContext,
): Promise<NewVolume> {
  const { id: repository } = await (await Site.open(setup, context)).repositoryFor(disk);
  const sizeBytes = sizeFor(disk);
  const id = await createDisk(setup.manager, { ...replicaLabel(vm), repository, sizeBytes }, context);
  return { id, sizeBytes, zeroed: true, details: { repository } };
}

/** The manager knows disks only through their repository. Without that, a disk that it does not list may yet exist. */
export async function hasVolume(
  { manager }: Setup,
  { id, details }: Volume,
  call: CallOptions,
): Promise<boolean> {
  if (await manager.find('VirtualDisk', id, call)) return true;
  const repository = await manager.find('Repository', String(details.repository), call);
  if (repository?.presentedServerIds.length) return false;
  throw new DroverError(
    'PLATFORM_FAILED',
    `The repository ${repository?.name ?? details.repository} of the replica's disk ${id} is not presented to any server. Present and refresh it, or remove the replica if it is gone for good.`,
  );
}

/** Even a thin clone, which shares blocks, is a file of its own and outlives its original. */
async function cloneReplica(
  setup: Setup,
  volume: Volume,
  labelFor: (original: string) => Label,
  context: ProviderContext,
): Promise<string> {
  const site = await Site.open(setup, context);
  const original = await diskOf(site, volume.id, 'a replica');
  const { repositoryId: repository = '' } = original;
  const type = await cloneTypeFor(site, repository, repository, 'THIN_CLONE');
  return cloneDisk(setup.manager, original, { ...labelFor(original.name), repository, type }, context);
}

/** Oracle VM has no snapshots, so a restore point is a clone. */
export async function snapshotVolume(
  setup: Setup,
  volume: Volume,
  context: ProviderContext,
): Promise<VolumeSnapshot> {
  const label = (original: string): Label => ({
    name: (id) => `drover-point-${id}`,
    description: `A restore point of ${original}`,
  });
  return { id: await cloneReplica(setup, volume, label, context), details: {} };
}

export async function forkVolume(
  setup: Setup,
  { vm, disk, volume }: ForkRequest,
  context: ProviderContext,
): Promise<Volume> {
  const id = await cloneReplica(setup, volume, () => replicaLabel(vm), context);
  const sizeBytes = Math.max(volume.sizeBytes, sizeFor(disk));
  if (sizeBytes > volume.sizeBytes) await growDisk(setup.manager, id, sizeBytes, context);
  return { ...volume, id, sizeBytes };
}

export async function cloneSnapshot(
  setup: Setup,
  { vm, disk, snapshot }: CloneRequest,
  context: ProviderContext,
): Promise<Volume> {
  const { virtual_disk_clone_type: wanted } = setup.options;
  const site = await Site.open(setup, context);
  const original = await diskOf(site, snapshot.id, 'a restore point');
  const { id: repository, name: repositoryName } = await site.repositoryFor(disk);
  const type = await cloneTypeFor(site, original.repositoryId, repository, wanted ?? 'THIN_CLONE');
  // The check cannot know where a restore point is.
  if (wanted === 'THIN_CLONE' && original.repositoryId !== repository) {
    const message = `Disk ${disk.id} moves to ${repositoryName}, so it is a sparse copy and no thin clone.`;
    context.emit({ type: 'notice', severity: 'warning', message });
  }
  const name = disk.volumeName ?? `${vm.name}_disk${vm.disks.findIndex(({ id }) => id === disk.id) + 1}`;
  const clone = { name: () => name, description: 'Deployed by Drover', repository, type };
  const id = await cloneDisk(setup.manager, original, clone, context);
  return { id, sizeBytes: original.size, details: { repository } };
}
