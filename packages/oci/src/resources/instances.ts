import { DroverError, type ProviderContext, type Resource } from '@drover/core';
import type { models } from 'oci-core';
import { type Api, listAll } from '../api/cloud.js';
import { member } from '../api/sdk.js';
import type { VnicPlan } from '../plan/networks.js';
import { devicesOf, type Profile } from '../plan/profile.js';
import type { SizedShape } from '../plan/shapes.js';
import { create, marksOf } from './create.js';
import { kinds, type Place, type Thing } from './kinds.js';
import { reach } from './states.js';

export interface Launch {
  label: string;
  place: Place;
  imageId: string;
  shape: SizedShape;
  vnic: VnicPlan;
  /** Default: the image's size. */
  bootVolumeGb?: number;
  /** A name here replaces the one with the resource's id. */
  more?: Partial<models.LaunchInstanceDetails>;
}

export interface Launched {
  instance: models.Instance;
  resource: Resource;
}

/** Launches an instance, whose boot volume goes with it, and waits until it runs. */
export async function launch(api: Api, wanted: Launch, context: ProviderContext): Promise<Launched> {
  const { label, place, imageId, shape, vnic, bootVolumeGb, more } = wanted;
  const details: models.LaunchInstanceDetails = {
    ...place,
    shape: shape.name,
    shapeConfig: shape.shapeConfig,
    createVnicDetails: vnic,
    sourceDetails: { sourceType: 'image', imageId, bootVolumeSizeInGBs: bootVolumeGb },
  };
  const { thing, resource } = await create(
    api,
    {
      kind: 'instance',
      label,
      place,
      state: 'RUNNING',
      async make(marks, opcRetryToken) {
        const freeformTags = { ...more?.freeformTags, ...marks.freeformTags };
        const launchInstanceDetails = { ...details, ...marks, ...more, freeformTags };
        const reply = await api.compute.launchInstance({ launchInstanceDetails, opcRetryToken });
        return { thing: reply.instance, workRequestId: reply.opcWorkRequestId };
      },
    },
    context,
  );
  return { instance: thing, resource };
}

function launchOptionsOf({ mode, firmware }: Profile): models.LaunchOptions {
  const devices = devicesOf[mode];
  return {
    firmware: member<models.LaunchOptions.Firmware>(firmware),
    bootVolumeType: member<models.LaunchOptions.BootVolumeType>(devices.bootVolumeType),
    remoteDataVolumeType: member<models.LaunchOptions.RemoteDataVolumeType>(devices.remoteDataVolumeType),
    networkType: member<models.LaunchOptions.NetworkType>(devices.networkType),
  };
}

/** With other firmware or another bus, the instance would run and the guest would not. */
function confirmHardware({ id, launchOptions }: models.Instance, wanted: models.LaunchOptions): void {
  for (const key of ['firmware', 'bootVolumeType'] as const)
    if (launchOptions?.[key] !== wanted[key])
      throw new DroverError(
        'PLATFORM_FAILED',
        `OCI gave the instance ${id} the ${key} ${launchOptions?.[key]} in place of ${wanted[key]}, so the guest would not boot. Choose another shape or launch_mode.`,
      );
}

export interface Blank extends Launched {
  /** Its boot volume, which is tracked on its own and outlives it. */
  volume: { id: string; sizeInMBs: number; resource: Resource; attachment: models.BootVolumeAttachment };
}

/** Launches a blank image. The instance has nothing to boot, so nothing in it reaches the network. */
export async function launchBlank(
  api: Api,
  { profile, volumeLabel, ...wanted }: Launch & { profile: Profile; volumeLabel: string },
  context: ProviderContext,
): Promise<Blank> {
  const [{ compute, storage }, { resources }, { place }] = [api, context, wanted];
  // An imported image allows only some shapes.
  await compute.addImageShapeCompatibilityEntry({
    imageId: wanted.imageId,
    shapeName: wanted.shape.name,
    addImageShapeCompatibilityEntryDetails: {},
  });
  // Before the instance, so that it is deleted after it.
  const resource = await resources.track('boot-volume', place);
  const launchOptions = launchOptionsOf(profile);
  const launched = await launch(api, { ...wanted, more: { ...wanted.more, launchOptions } }, context);
  confirmHardware(launched.instance, launchOptions);
  const instanceId = launched.instance.id;
  const attachment = await api.wait(
    async () =>
      (await listAll((page) => compute.listBootVolumeAttachments({ ...place, instanceId, page }))).find(
        ({ lifecycleState }) => lifecycleState === 'ATTACHED',
      ),
    { explain: () => `The instance ${instanceId} has no boot volume` },
  );
  const { bootVolumeId } = attachment;
  // Until the volume bears our marks, it is the instance that takes it along.
  await resources.update(resource, { ocid: bootVolumeId });
  const { bootVolume } = await storage.updateBootVolume({
    bootVolumeId,
    updateBootVolumeDetails: marksOf(resource, volumeLabel),
  });
  await resources.update(launched.resource, { keepsBootVolume: true });
  return { ...launched, volume: { id: bootVolumeId, sizeInMBs: bootVolume.sizeInMBs, resource, attachment } };
}

/** `STOP` cuts the power. */
export async function setPower(api: Api, instanceId: string, action: 'START' | 'STOP'): Promise<void> {
  const { instance } = await api.compute.instanceAction({ instanceId, action });
  const state = action === 'START' ? 'RUNNING' : 'STOPPED';
  await reach<Thing>(api, instance, {
    noun: 'instance',
    state,
    look: () => kinds.instance.get(api, instanceId),
  });
}
