import type { JsonObject } from '@drover/core';
import type { Api, Page } from '../api/cloud.js';

/** Where things are made. */
export type Place = { compartmentId: string; availabilityDomain: string };

/** What OCI's resources have in common. */
export interface Thing {
  id: string;
  displayName?: string | undefined;
  lifecycleState?: string | undefined;
  freeformTags?: Record<string, string> | undefined;
  /** Whether a volume has all of its source's data. */
  isHydrated?: boolean | undefined;
}

/** How to find and delete one kind of thing. */
export interface Kind {
  noun: string;
  get(api: Api, id: string): Promise<Thing>;
  /** The SDK takes from the query what each list can filter by. */
  list(
    api: Api,
    query: Place & { instanceId?: string | undefined; page?: string | undefined },
  ): Promise<Page<Thing>>;
  delete(api: Api, id: string, details: JsonObject): Promise<unknown>;
}

export type KindName =
  | 'instance'
  | 'attachment'
  | 'volume'
  | 'boot-volume'
  | 'volume-backup'
  | 'boot-volume-backup'
  | 'image'
  | 'image-schema'
  | 'security-group';

export const kinds: Record<KindName, Kind> = {
  instance: {
    noun: 'instance',
    get: async ({ compute }, instanceId) => (await compute.getInstance({ instanceId })).instance,
    list: ({ compute }, query) => compute.listInstances(query),
    // Left to itself, OCI deletes whichever boot volume the instance has by then.
    delete: ({ compute }, instanceId, { keepsBootVolume }) =>
      compute.terminateInstance({ instanceId, preserveBootVolume: keepsBootVolume === true }),
  },
  attachment: {
    noun: 'volume attachment',
    get: async ({ compute }, volumeAttachmentId) =>
      (await compute.getVolumeAttachment({ volumeAttachmentId })).volumeAttachment,
    list: ({ compute }, query) => compute.listVolumeAttachments(query),
    delete: ({ compute }, volumeAttachmentId) => compute.detachVolume({ volumeAttachmentId }),
  },
  volume: {
    noun: 'volume',
    get: async ({ storage }, volumeId) => (await storage.getVolume({ volumeId })).volume,
    list: ({ storage }, query) => storage.listVolumes(query),
    delete: ({ storage }, volumeId) => storage.deleteVolume({ volumeId }),
  },
  'boot-volume': {
    noun: 'boot volume',
    get: async ({ storage }, bootVolumeId) => (await storage.getBootVolume({ bootVolumeId })).bootVolume,
    list: ({ storage }, query) => storage.listBootVolumes(query),
    delete: ({ storage }, bootVolumeId) => storage.deleteBootVolume({ bootVolumeId }),
  },
  'volume-backup': {
    noun: 'volume backup',
    get: async ({ storage }, volumeBackupId) =>
      (await storage.getVolumeBackup({ volumeBackupId })).volumeBackup,
    list: ({ storage }, query) => storage.listVolumeBackups(query),
    delete: ({ storage }, volumeBackupId) => storage.deleteVolumeBackup({ volumeBackupId }),
  },
  'boot-volume-backup': {
    noun: 'boot volume backup',
    get: async ({ storage }, bootVolumeBackupId) =>
      (await storage.getBootVolumeBackup({ bootVolumeBackupId })).bootVolumeBackup,
    list: ({ storage }, query) => storage.listBootVolumeBackups(query),
    delete: ({ storage }, bootVolumeBackupId) => storage.deleteBootVolumeBackup({ bootVolumeBackupId }),
  },
  image: {
    noun: 'image',
    get: async ({ compute }, imageId) => (await compute.getImage({ imageId })).image,
    list: ({ compute }, query) => compute.listImages(query),
    delete: ({ compute }, imageId) => compute.deleteImage({ imageId }),
  },
  'image-schema': {
    noun: 'image capability schema',
    get: async ({ compute }, computeImageCapabilitySchemaId) =>
      (await compute.getComputeImageCapabilitySchema({ computeImageCapabilitySchemaId }))
        .computeImageCapabilitySchema,
    list: ({ compute }, query) => compute.listComputeImageCapabilitySchemas(query),
    delete: ({ compute }, computeImageCapabilitySchemaId) =>
      compute.deleteComputeImageCapabilitySchema({ computeImageCapabilitySchemaId }),
  },
  'security-group': {
    noun: 'security group',
    get: async ({ network }, networkSecurityGroupId) =>
      (await network.getNetworkSecurityGroup({ networkSecurityGroupId })).networkSecurityGroup,
    list: ({ network }, query) => network.listNetworkSecurityGroups(query),
    delete: ({ network }, networkSecurityGroupId) =>
      network.deleteNetworkSecurityGroup({ networkSecurityGroupId }),
  },
};
