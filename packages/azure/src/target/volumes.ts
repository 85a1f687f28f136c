import type { Disk } from '@azure/arm-compute';
import {
  type CallOptions,
  type CloneRequest,
  copyDisk,
  DroverError,
  type ForkRequest,
  type NewVolume,
  type ProviderContext,
  type TargetVm,
  type UploadRequest,
  type Volume,
  type VolumeRequest,
  type VolumeSnapshot,
} from '@drover/core';
import { closing, withScope } from '@drover/core/toolkit';
import { addressOf } from '../api/ids.js';
import { unlessCode, unlessGone } from '../api/refusals.js';
import type { Generation } from '../api/sizes.js';
import type { BlobRef } from '../blobs/accounts.js';
import { footerBytes, vhdSize, vhdWriter } from '../blobs/vhd.js';
import { copyBlob, createVhd, growVhd, planBlob, snapshotBlob } from '../resources/blobs.js';
import { createDisk, createSnapshot, guardsOf, sizeOf } from '../resources/disks.js';
import { getManaged, grant, type Managed, takesUpload } from '../resources/grants.js';
import { diskTypeOf, layoutOf } from './layout.js';
import type { TargetSetup } from './options.js';

export const generationOf = ({ firmware }: TargetVm): Generation => (firmware === 'uefi' ? 'V2' : 'V1');
export const osTypeOf = ({ os }: TargetVm): 'Windows' | 'Linux' =>
  os.family === 'windows' ? 'Windows' : 'Linux';

/** A volume or snapshot says itself what it is, since the options may have changed. `undefined` if it is managed. */
export const blobOf = ({ id, details: { account } }: Volume | VolumeSnapshot): BlobRef | undefined =>
  typeof account === 'string' ? { account, url: id } : undefined;

const containerOf = ({ account, url }: BlobRef): BlobRef => ({
  account,
  url: url.slice(0, url.lastIndexOf('/')),
});

const placeOf = ({ id, location }: Managed) => ({ group: addressOf(id)[0], location });

export async function createVolume(
  setup: TargetSetup,
  { disk }: VolumeRequest,
  context: ProviderContext,
): Promise<NewVolume> {
  const layout = await layoutOf(setup, context);
  const { container, uploads } = layout;
  const sizeBytes = vhdSize(disk.sizeBytes);
  if (container) {
    const blob = await planBlob(setup, container, undefined, context);
    await createVhd(setup, blob, sizeBytes, context);
    return { id: blob.url, sizeBytes, zeroed: true, details: { account: blob.account } };
  }
  const type = diskTypeOf(layout, disk);
  const content: Omit<Disk, 'location'> = uploads
    ? { creationData: { createOption: 'Upload', uploadSizeBytes: sizeBytes + footerBytes } }
    : { creationData: { createOption: 'Empty' }, diskSizeGB: Math.ceil(sizeBytes / 2 ** 30) };
  const created = await createDisk(setup.cloud, layout, { ...content, sku: { name: type } }, context);
  return {
    id: created.id,
    sizeBytes: uploads ? sizeBytes : sizeOf(created),
    zeroed: true,
    details: { type },
  };
}

export async function uploadVolume(
  setup: TargetSetup,
  request: UploadRequest,
  context: ProviderContext,
): Promise<Volume & { bytesSent: number }> {
  const { zeroed, ...volume } = await createVolume(setup, request, context);
  const upload = await grant(setup.cloud, await getManaged(setup.cloud, volume.id, context), context);
  const { bytesSent } = await closing(upload, ({ blob }) =>
    copyDisk(request.reader, vhdWriter(blob, volume.sizeBytes), { zeroed, signal: context.signal }),
  );
  return { ...volume, bytesSent };
}

export async function hasVolume(
  { cloud, accounts }: TargetSetup,
  volume: Volume,
  call: CallOptions,
): Promise<boolean> {
  const blob = blobOf(volume);
  if (!blob) return (await unlessGone(getManaged(cloud, volume.id, call))) !== undefined;
  // An account that is not found may have been moved to another group, or be recovered yet.
  const found = await unlessCode(accounts.blob(blob).properties(call), /^(Blob|Container)NotFound$/);
  return found !== undefined;
}

export async function snapshotVolume(
  setup: TargetSetup,
  volume: Volume,
  context: ProviderContext,
): Promise<VolumeSnapshot> {
  const { cloud } = setup;
  const { sizeBytes } = volume;
  const blob = blobOf(volume);
  if (blob) {
    const { snapshot } = await snapshotBlob(setup, blob, containerOf(blob).url, context);
    return { id: snapshot.url, details: { account: blob.account, sizeBytes } };
  }
  const disk = await getManaged(cloud, volume.id, context);
  // One that was never opened still waits for its upload.
  if (takesUpload(disk)) await (await grant(cloud, disk, context)).close();
  const { snapshot } = await createSnapshot(cloud, placeOf(disk), disk, context);
  return { id: snapshot.id, details: { sizeBytes } };
}

export async function cloneSnapshot(
  setup: TargetSetup,
  { vm, disk, snapshot }: CloneRequest,
  context: ProviderContext,
): Promise<Volume> {
  const layout = await layoutOf(setup, context);
  const [source, type, sizeBytes] = [
    blobOf(snapshot),
    diskTypeOf(layout, disk),
    Number(snapshot.details.sizeBytes),
  ];
  const label = `${vm.name}-disk${vm.disks.findIndex(({ id }) => id === disk.id)}`;
  if (!layout.isManaged && layout.container) {
    if (!source)
      throw new DroverError(
        'UNSUPPORTED',
        'This replica is kept in managed disks. Set disk_storage_backing_type to managed_disks.',
      );
    const blob = await planBlob(setup, layout.container, label, context);
    await copyBlob(setup, source, blob, context);
    return { id: blob.url, sizeBytes, details: { account: blob.account, type } };
  }
  const { generations } = setup.cloud.features;
  const clone: Omit<Disk, 'location'> = {
    sku: { name: type },
    creationData: source
      ? { createOption: 'Import', sourceUri: source.url, storageAccountId: source.account }
      : { createOption: 'Copy', sourceResourceId: snapshot.id },
    // On every disk, since morphing may yet find another to boot from, and a generation cannot be changed.
    osType: osTypeOf(vm),
    hyperVGeneration: generations ? generationOf(vm) : undefined,
  };
  const { id } = await createDisk(setup.cloud, { ...layout, label }, clone, context);
  return { id, sizeBytes, details: { type, osType: clone.osType } };
}

async function restoreBeside(
  setup: TargetSetup,
  { volume, disk }: ForkRequest,
  snapshot: VolumeSnapshot,
  context: ProviderContext,
): Promise<Volume> {
  const [original, source] = [blobOf(volume), blobOf(snapshot)];
  const sizeBytes = Math.max(volume.sizeBytes, vhdSize(disk.sizeBytes));
  const grows = sizeBytes > volume.sizeBytes;
  if (original && source) {
    const blob = await planBlob(setup, containerOf(original), undefined, context);
    await copyBlob(setup, source, blob, context);
    if (grows) await growVhd(setup, blob, { fromBytes: volume.sizeBytes, toBytes: sizeBytes }, context);
    return { ...volume, id: blob.url, sizeBytes };
  }
  const managed = await getManaged(setup.cloud, volume.id, context);
  const copy: Omit<Disk, 'location'> = {
    ...guardsOf(managed),
    sku: { name: String(volume.details.type) },
    creationData: { createOption: 'Copy', sourceResourceId: snapshot.id },
    diskSizeGB: grows ? Math.ceil(sizeBytes / 2 ** 30) : undefined,
  };
  const created = await createDisk(setup.cloud, placeOf(managed), copy, context);
  return { ...volume, id: created.id, sizeBytes: grows ? sizeOf(created) : sizeBytes };
}

/** It goes through a snapshot, since Azure fails the copy of a blob that changes meanwhile. */
export function forkVolume(
  setup: TargetSetup,
  request: ForkRequest,
  context: ProviderContext,
): Promise<Volume> {
  return withScope(context, async (scope) => {
    const fork = await restoreBeside(
      setup,
      request,
      await snapshotVolume(setup, request.volume, scope),
      context,
    );
    await scope.releaseAll();
    return fork;
  });
}
