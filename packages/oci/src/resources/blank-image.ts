import { buffer } from 'node:stream/consumers';
import { type DiskReader, DroverError, type ProviderContext } from '@drover/core';
import { writeVmdkStream } from '@drover/formats';
import type { models } from 'oci-core';
import { type Api, listAll } from '../api/cloud.js';
import { member } from '../api/sdk.js';
import { devicesOf, type Profile } from '../plan/profile.js';
import { GiB } from '../plan/shapes.js';
import { storeObject } from './bucket.js';
import { create } from './create.js';
import type { Place } from './kinds.js';

const zeroes: DiskReader = {
  sizeBytes: GiB,
  async *extents() {},
  read: async (into) => void into.fill(0),
  close: async () => undefined,
};

const launchModes = { native: 'NATIVE', paravirtualized: 'PARAVIRTUALIZED', emulated: 'EMULATED' } as const;

function capabilitiesOf({
  mode,
  firmware,
  secureBoot,
}: Profile): Record<string, models.ImageCapabilitySchemaDescriptor> {
  const source = member<models.ImageCapabilitySchemaDescriptor.Source>('IMAGE');
  const only = (value: string) => ({
    descriptorType: 'enumstring',
    source,
    values: [value],
    defaultValue: value,
  });
  const { bootVolumeType, remoteDataVolumeType, networkType } = devicesOf[mode];
  const capabilities = {
    'Compute.Firmware': only(firmware),
    'Compute.LaunchMode': only(launchModes[mode]),
    'Compute.SecureBoot': { descriptorType: 'boolean', source, defaultValue: secureBoot },
    'Network.AttachmentType': only(networkType),
    'Storage.BootVolumeType': only(bootVolumeType),
    // OCI refuses an instance whose defaults mix emulated and paravirtualized volumes.
    'Storage.LocalDataVolumeType': only(remoteDataVolumeType),
    'Storage.RemoteDataVolumeType': {
      ...only(remoteDataVolumeType),
      values: [remoteDataVolumeType, 'ISCSI'],
    },
  };
  return capabilities;
}

/** An import cannot be told the firmware, and gives BIOS. */
async function setCapabilities(
  api: Api,
  place: Place,
  imageId: string,
  profile: Profile,
  context: ProviderContext,
): Promise<void> {
  const { compute } = api;
  const schemas = await listAll((page) => compute.listComputeGlobalImageCapabilitySchemas({ page }));
  const version = schemas[0]?.currentVersionName;
  if (!version)
    throw new DroverError(
      'UNSUPPORTED',
      'This region shows no global image capability schema, so no firmware can be chosen. Check the policies.',
    );
  const details = {
    imageId,
    compartmentId: place.compartmentId,
    computeGlobalImageCapabilitySchemaVersionName: version,
    schemaData: capabilitiesOf(profile),
  };
  await create(
    api,
    {
      kind: 'image-schema',
      label: 'drover blank',
      place,
      async make(marks, opcRetryToken) {
        const createComputeImageCapabilitySchemaDetails = { ...details, ...marks };
        const reply = await compute.createComputeImageCapabilitySchema({
          createComputeImageCapabilitySchemaDetails,
          opcRetryToken,
        });
        return { thing: reply.computeImageCapabilitySchema };
      },
    },
    context,
  );
}

/** Imports an image that is all zero. OCI has no blank boot volume, but launching this gives one. */
export async function importBlankImage(
  api: Api,
  place: Place,
  profile: Profile,
  context: ProviderContext,
): Promise<string> {
  context.emit({
    type: 'notice',
    severity: 'info',
    message: 'Importing a blank image, which takes OCI some minutes.',
  });
  const content = await buffer(writeVmdkStream(zeroes, context));
  const { object, resource: bucket } = await storeObject(api, place.compartmentId, content, context);
  const { windowsVersion, mode } = profile;
  const details: models.CreateImageDetails = {
    compartmentId: place.compartmentId,
    launchMode: member<models.CreateImageDetails.LaunchMode>(launchModes[mode]),
    imageSourceDetails: {
      sourceType: 'objectStorageTuple',
      sourceImageType: member<models.ImageSourceDetails.SourceImageType>('VMDK'),
      ...object,
      ...(windowsVersion && { operatingSystem: 'Windows', operatingSystemVersion: windowsVersion }),
    },
  };
  const { thing: image } = await create(
    api,
    {
      kind: 'image',
      label: 'drover blank',
      place,
      state: 'AVAILABLE',
      copiesData: true,
      fix: 'Check that the user may manage the buckets and objects of the compartment.',
      async make(marks, opcRetryToken) {
        const reply = await api.compute.createImage({
          createImageDetails: { ...details, ...marks },
          opcRetryToken,
        });
        return { thing: reply.image, workRequestId: reply.opcWorkRequestId };
      },
    },
    context,
  );
  await context.resources.release(bucket);
  await setCapabilities(api, place, image.id, profile, context);
  return image.id;
}
