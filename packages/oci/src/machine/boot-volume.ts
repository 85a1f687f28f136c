import type { ProviderContext, TargetDisk, TargetVm, Volume } from '@drover/core';
import { timeLimitOf, unlessRefused } from '@drover/core/http';
import { closing, openWorkerWorkbench, runScript } from '@drover/core/toolkit';
import type { Api } from '../api/cloud.js';
import { notesOf } from '../replica/notes.js';
import { bytesOf } from '../replica/volumes.js';
import { attachBootVolume, detachBootVolume } from '../resources/attachments.js';
import { deleteResource } from '../resources/delete-resource.js';
import type { Blank } from '../resources/instances.js';
import type { SetupWithWorkers } from '../setup.js';

export interface BootRequest {
  vm: TargetVm;
  disk: TargetDisk;
  /** The deployment's volume that holds the disk. */
  clone: Volume;
  /** The stopped instance, and the image that it was launched from. */
  blank: Blank;
  imageId: string;
}

const copyScript = 'dd if="$1" of="$2" bs=4M iflag=fullblock conv="$3"';

/** The bytes stay on the worker. */
async function fillBlank(
  setup: SetupWithWorkers,
  { vm, disk, clone, blank }: BootRequest,
  context: ProviderContext,
): Promise<void> {
  const action = `Copying disk ${disk.id} into the instance's own boot volume`;
  context.emit({ type: 'notice', severity: 'info', message: `${action}.` });
  const own = { id: blank.volume.id, sizeBytes: bytesOf(blank.volume), details: clone.details };
  const request = { vm: { ...vm, disks: [disk, disk] }, volumes: [clone, own] };
  const conversions = `notrunc,fsync${(setup.options.volumes_are_zeroed ?? true) ? ',sparse' : ''}`;
  const timeoutMs = timeLimitOf(setup.cloud.connection, { copiesData: true }).seconds * 1000;
  await closing(await openWorkerWorkbench(setup.workers, request, context), ({ shell, devices }) =>
    runScript(shell, copyScript, {
      action,
      args: [...devices, conversions],
      signal: context.signal,
      timeoutMs,
    }),
  );
}

/**
 * Has the instance boot from the disk, and resolves to the OCID of its boot volume.
 *
 * The clone takes the place of the blank volume where both stem from one image. OCI promises only that an instance
 * takes its own boot volume back, so in every other case, and if it refuses, the disk is copied into that.
 */
export async function installBootDisk(
  setup: SetupWithWorkers,
  api: Api,
  request: BootRequest,
  context: ProviderContext,
): Promise<string> {
  const { clone, blank, imageId } = request;
  const attach = async (bootVolumeId: string): Promise<string> => {
    await attachBootVolume(api, { instanceId: blank.instance.id, bootVolumeId });
    return bootVolumeId;
  };
  await detachBootVolume(api, blank.volume.attachment);
  if (notesOf(clone).image?.id === imageId && (await unlessRefused(attach(clone.id), 400, 404, 409))) {
    await context.resources.release(blank.volume.resource);
    return clone.id;
  }
  await fillBlank(setup, request, context);
  return attach(blank.volume.id);
}

/** Deletes a clone whose content was copied. A failure must fail the deployment, which would hand the clone over. */
export async function dropClone(api: Api, volume: Volume): Promise<void> {
  const { kind, place, clone } = notesOf(volume);
  if (clone)
    await deleteResource(api, { id: clone.resourceId, kind, details: { ...place, ocid: volume.id } });
}
