import { rm } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import {
  type CallContext,
  type ChunkTransport,
  type CloneRequest,
  copyDisk,
  DroverError,
  type ForkRequest,
  type NewVolume,
  type ProviderContext,
  type Resource,
  type TargetDisk,
  type Volume,
  type VolumeSnapshot,
} from '@drover/core';
import { closing, makeFolder } from '@drover/core/toolkit';
import { createImage, openImage, openImageWriter } from '@drover/formats';
import { isAccessible } from '../host.js';
import type { Settings } from '../target/options.js';
import { LayerChain } from './layer-chain.js';

/** Holds what is ours in a storage folder, each thing under the id of its journalled resource. */
export const privateFolder = '.drover';

export function storageFolder({ folder }: Settings, disk: TargetDisk): string {
  return resolve(folder, disk.storage ?? '.');
}

export const privatePath = (storage: string, resourceId: string): string =>
  join(storage, privateFolder, 'disks', resourceId);

async function trackPrivate(kind: string, storage: string, { resources }: ProviderContext): Promise<string> {
  const { id } = await resources.track(kind, { storage });
  await makeFolder(storage);
  await makeFolder(join(privatePath(storage, id), '..'), 0o700);
  return privatePath(storage, id);
}

export async function createVolume(
  settings: Settings,
  disk: TargetDisk,
  context: ProviderContext,
): Promise<NewVolume> {
  const id = await trackPrivate('volume', storageFolder(settings, disk), context);
  return { id, sizeBytes: await LayerChain.create(id, disk.sizeBytes), zeroed: true, details: {} };
}

/** Nothing of ours deletes the private folder, so a storage folder without one is most likely a bare mount point. */
export async function hasVolume({ id }: Volume): Promise<boolean> {
  if (await LayerChain.find(id)) return true;
  const storage = resolve(id, '../../..');
  if ((await isAccessible(join(storage, privateFolder))) || !(await isAccessible(storage))) return false;
  throw new DroverError(
    'IO_FAILED',
    `${join(storage, privateFolder)} is missing, and the replica's disks with it. Mount its storage. ` +
      'If that is lost for good, remove the replica and sync again.',
    { retryable: true },
  );
}

export async function deleteVolume({ id, kind, details }: Resource, { emit }: CallContext): Promise<void> {
  const path = privatePath(String(details.storage), id);
  if (kind === 'volume' && !(await isAccessible(dirname(path)))) {
    const message = `${path} was not found. If its storage is only unmounted, delete it once that is back.`;
    emit({ type: 'notice', severity: 'warning', message });
  }
  await rm(path, { recursive: true, force: true });
}

export const volumeTransport: ChunkTransport = {
  openReader: async (id, options) => openImage((await LayerChain.open(id)).topPath, options),
  openWriter: async (id, options) =>
    openImageWriter((await LayerChain.open(id)).topPath, { ...options, format: 'qcow2' }),
  close: async () => undefined,
};

export async function snapshotVolume(
  volume: Volume,
  { resources }: ProviderContext,
): Promise<VolumeSnapshot> {
  const { id } = await resources.track('snapshot', { volume: volume.id });
  await LayerChain.open(volume.id);
  await LayerChain.change(volume.id, (chain) => chain.snapshot(id));
  return { id, details: { volume: volume.id } };
}

/** Chunks in flight, shared among a machine's disks, which are cloned at once. */
const cloneChunks = 4;

export async function forkVolume(
  settings: Settings,
  { disk, volume }: ForkRequest,
  context: ProviderContext,
): Promise<Volume> {
  const { signal, emit: onEvent } = context;
  const { zeroed, ...fork } = await createVolume(settings, disk, context);
  const options = { zeroed, progress: { task: 'clone', subject: disk.id }, signal, onEvent } as const;
  await closing(await volumeTransport.openReader(volume.id, { signal }), async (old) =>
    closing(await volumeTransport.openWriter(fork.id, { signal }), (writer) =>
      copyDisk(old, writer, options),
    ),
  );
  return fork;
}

/** A clone is one whole file, so that the deployed machine depends on nothing of the replica's. */
export async function cloneSnapshot(
  settings: Settings,
  { vm, disk, snapshot }: CloneRequest,
  context: ProviderContext,
): Promise<Volume> {
  const { signal, emit: onEvent } = context;
  const chain = await LayerChain.open(String(snapshot.details.volume));
  const id = await trackPrivate('clone', storageFolder(settings, disk), context);
  return closing(await openImage(chain.snapshotPath(snapshot.id), { signal }), async (image) => {
    const { sizeBytes } = image;
    await closing(await createImage(id, { format: settings.disk_format, sizeBytes, signal }), (clone) =>
      copyDisk(image, clone, {
        zeroed: true,
        concurrency: Math.ceil(cloneChunks / vm.disks.length) + 1,
        progress: { task: 'clone', subject: disk.id },
        signal,
        onEvent,
      }),
    );
    return { id, sizeBytes, details: {} };
  });
}
