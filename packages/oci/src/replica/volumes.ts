import type {
  CallContext,
  CloneRequest,
  ForkRequest,
  NewVolume,
  ProviderContext,
  Resource,
  Volume,
  VolumeRequest,
  VolumeSnapshot,
  VolumeStamp,
} from '@drover/core';
import type { models } from 'oci-core';
import type { Api } from '../api/cloud.js';
import { Directory } from '../plan/directory.js';
import { volumeGbOf } from '../plan/disks.js';
import { bootDiskOf, profileOf } from '../plan/profile.js';
import { planSeed } from '../plan/worker.js';
import { importBlankImage } from '../resources/blank-image.js';
import { markOf, withMark } from '../resources/core-marks.js';
import { type Creation, create } from '../resources/create.js';
import { findLiving } from '../resources/delete-resource.js';
import { launchBlank } from '../resources/instances.js';
import { kinds, type Place, type Thing } from '../resources/kinds.js';
import { isBroken } from '../resources/states.js';
import type { Setup } from '../setup.js';
import { type Notes, notesOf } from './notes.js';

type AnyVolume = models.Volume | models.BootVolume;

export const bytesOf = ({ sizeInMBs }: Pick<AnyVolume, 'sizeInMBs'>): number => sizeInMBs * 2 ** 20;
const labelOf = ({ vm, disk }: VolumeRequest): string => `${vm.name} ${disk.name ?? disk.id}`;

async function createBootVolume(
  directory: Directory,
  place: Place,
  request: VolumeRequest,
  context: ProviderContext,
): Promise<Volume> {
  const [{ api }, profile] = [directory, profileOf(request.vm, directory.options)];
  const seed = await planSeed(directory, place);
  // It stays, so that a deployment need not wait for another import.
  const imageId = await importBlankImage(api, place, profile, context);
  const wanted = {
    ...seed,
    place,
    imageId,
    profile,
    label: 'drover seed',
    bootVolumeGb: volumeGbOf(request.disk),
  };
  const { resource, volume } = await launchBlank(
    api,
    { ...wanted, volumeLabel: `drover replica of ${labelOf(request)}` },
    context,
  );
  await context.resources.release(resource);
  const details: Notes = {
    kind: 'boot-volume',
    place,
    isBackup: false,
    image: { id: imageId, profile },
    clone: null,
  };
  return { id: volume.id, sizeBytes: bytesOf(volume), details };
}

async function createDataVolume(
  api: Api,
  place: Place,
  request: VolumeRequest,
  context: ProviderContext,
): Promise<Volume> {
  const make: Creation<AnyVolume>['make'] = async (marks, opcRetryToken) => {
    const createVolumeDetails = { ...place, ...marks, sizeInGBs: volumeGbOf(request.disk) };
    return { thing: (await api.storage.createVolume({ createVolumeDetails, opcRetryToken })).volume };
  };
  const label = `drover replica of ${labelOf(request)}`;
  const { thing } = await create(api, { kind: 'volume', label, place, state: 'AVAILABLE', make }, context);
  const details: Notes = { kind: 'volume', place, isBackup: false, image: null, clone: null };
  return { id: thing.id, sizeBytes: bytesOf(thing), details };
}

export async function createVolume(
  setup: Setup,
  request: VolumeRequest,
  context: ProviderContext,
): Promise<NewVolume> {
  const directory = await Directory.open(setup, context);
  const place = await directory.place();
  const volume =
    request.disk.id === bootDiskOf(request.vm)?.id
      ? await createBootVolume(directory, place, request, context)
      : await createDataVolume(directory.api, place, request, context);
  return { ...volume, zeroed: setup.options.volumes_are_zeroed ?? true };
}

export async function hasVolume({ cloud }: Setup, volume: Volume, context: CallContext): Promise<boolean> {
  const { kind, place } = notesOf(volume);
  const found = await findLiving(await cloud.open(context), kinds[kind], place, volume.id);
  // One that is going or faulty can never be attached again.
  return found !== undefined && !isBroken(found);
}

/** OCI does not record writes, so the stamp is our own mark. */
export async function stampOf({ cloud }: Setup, volume: Volume, context: CallContext): Promise<VolumeStamp> {
  return { stamp: markOf(await kinds[notesOf(volume).kind].get(await cloud.open(context), volume.id)) };
}

export async function markVolume(
  { cloud }: Setup,
  volume: Volume,
  mark: string,
  context: CallContext,
): Promise<void> {
  const api = await cloud.open(context);
  const { kind } = notesOf(volume);
  const tags = withMark(await kinds[kind].get(api, volume.id), mark);
  if (kind === 'volume') await api.storage.updateVolume({ volumeId: volume.id, updateVolumeDetails: tags });
  else await api.storage.updateBootVolume({ bootVolumeId: volume.id, updateBootVolumeDetails: tags });
}

/** Clones a volume or restores a backup, and waits until the copy no longer depends on it. */
function copyOf(
  api: Api,
  source: VolumeSnapshot,
  { label, place, sizeInGBs }: { label: string; place: Place; sizeInGBs?: number | undefined },
  context: ProviderContext,
): Promise<{ thing: AnyVolume; resource: Resource }> {
  const [{ storage }, { id }, { kind, isBackup }] = [api, source, notesOf(source)];
  const type = `${kind === 'volume' ? 'volume' : 'bootVolume'}${isBackup ? 'Backup' : ''}`;
  const make: Creation<AnyVolume>['make'] = async (marks, opcRetryToken) => {
    const details = { ...place, ...marks, sizeInGBs, sourceDetails: { type, id } };
    return kind === 'volume'
      ? { thing: (await storage.createVolume({ createVolumeDetails: details, opcRetryToken })).volume }
      : {
          thing: (await storage.createBootVolume({ createBootVolumeDetails: details, opcRetryToken }))
            .bootVolume,
        };
  };
  return create(api, { kind, label, place, state: 'AVAILABLE', copiesData: true, make }, context);
}

export async function snapshotVolume(
  { cloud, options }: Setup,
  volume: Volume,
  context: ProviderContext,
): Promise<VolumeSnapshot> {
  const [api, notes, label] = [await cloud.open(context), notesOf(volume), 'drover restore point'];
  const { kind, place } = notes;
  if (options.restore_point_type === 'clone')
    return { id: (await copyOf(api, volume, { label, place }, context)).thing.id, details: notes };
  // Backups are incremental by default, and each can be restored after the others are deleted.
  const make: Creation<Thing>['make'] = async (marks, opcRetryToken) => {
    if (kind === 'volume') {
      const createVolumeBackupDetails = { volumeId: volume.id, ...marks };
      return {
        thing: (await api.storage.createVolumeBackup({ createVolumeBackupDetails, opcRetryToken }))
          .volumeBackup,
      };
    }
    const createBootVolumeBackupDetails = { bootVolumeId: volume.id, ...marks };
    return {
      thing: (await api.storage.createBootVolumeBackup({ createBootVolumeBackupDetails, opcRetryToken }))
        .bootVolumeBackup,
    };
  };
  const { thing } = await create(
    api,
    { kind: `${kind}-backup`, label, place, state: 'AVAILABLE', copiesData: true, make },
    context,
  );
  return { id: thing.id, details: { ...notes, isBackup: true } };
}

export async function cloneSnapshot(
  setup: Setup,
  request: CloneRequest,
  context: ProviderContext,
): Promise<Volume> {
  const [directory, notes] = [await Directory.open(setup, context), notesOf(request.snapshot)];
  // A backup can be restored in any availability domain, and a volume cloned only in its own.
  const place = await directory.place(notes.isBackup ? undefined : notes.place.availabilityDomain);
  const { thing, resource } = await copyOf(
    directory.api,
    request.snapshot,
    { label: labelOf(request), place },
    context,
  );
  const clone = { profile: profileOf(request.vm, setup.options), resourceId: resource.id };
  return { id: thing.id, sizeBytes: bytesOf(thing), details: { ...notes, place, isBackup: false, clone } };
}

/** A boot volume is not forked: its image goes with the old one, and each deployment would have to import another. */
export async function forkVolume(
  { cloud }: Setup,
  request: ForkRequest,
  context: ProviderContext,
): Promise<Volume | undefined> {
  const { volume } = request;
  const { kind, place } = notesOf(volume);
  if (kind === 'boot-volume') return undefined;
  const label = `drover replica of ${labelOf(request)}`;
  const sizeInGBs = request.disk.sizeBytes > volume.sizeBytes ? volumeGbOf(request.disk) : undefined;
  const { thing } = await copyOf(await cloud.open(context), volume, { label, place, sizeInGBs }, context);
  return { ...volume, id: thing.id, sizeBytes: bytesOf(thing) };
}
