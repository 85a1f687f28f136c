import { DroverError } from '@drover/core';
import { unlessRefused } from '@drover/core/http';
import type { models } from 'oci-core';
import { type Api, listAll } from '../api/cloud.js';
import type { VnicPlan } from '../plan/networks.js';
import { reach } from './states.js';

/** Where an initiator logs in. */
export type IscsiTarget = { iqn: string; address: string; port: number };

export function iscsiTargetOf(attachment: models.VolumeAttachment): IscsiTarget {
  const { id, iqn, ipv4: address, port }: Partial<models.IScsiVolumeAttachment> = attachment;
  if (iqn && address && port) return { iqn, address, port };
  throw new DroverError(
    'PLATFORM_FAILED',
    `OCI names no iSCSI target for the attachment ${id}. Run this again.`,
  );
}

/** Attaches a data volume to a running instance. It names no device path, which OCI refuses for boot volumes and Windows. */
export async function attachVolume(
  api: Api,
  attachVolumeDetails: models.AttachVolumeDetails,
): Promise<models.VolumeAttachment> {
  const { volumeAttachment } = await api.compute.attachVolume({ attachVolumeDetails });
  const volumeAttachmentId = volumeAttachment.id;
  return reach<models.VolumeAttachment>(api, volumeAttachment, {
    noun: 'volume attachment',
    state: 'ATTACHED',
    look: async () => (await api.compute.getVolumeAttachment({ volumeAttachmentId })).volumeAttachment,
  });
}

export async function attachBootVolume(
  api: Api,
  attachBootVolumeDetails: models.AttachBootVolumeDetails,
): Promise<void> {
  const { bootVolumeAttachment } = await api.compute.attachBootVolume({ attachBootVolumeDetails });
  const { id, compartmentId, availabilityDomain } = bootVolumeAttachment;
  const query = { compartmentId, availabilityDomain, ...attachBootVolumeDetails };
  // Every boot attachment of an instance has the instance's own OCID, so a read by id may show an earlier one.
  const look = async (): Promise<boolean> =>
    (await listAll((page) => api.compute.listBootVolumeAttachments({ ...query, page }))).some(
      ({ lifecycleState }) => lifecycleState === 'ATTACHED',
    );
  await api.wait(look, { explain: () => `The boot volume attachment ${id} is not complete` });
}

export async function detachBootVolume(
  api: Api,
  { id: bootVolumeAttachmentId }: models.BootVolumeAttachment,
): Promise<void> {
  let state = 'ATTACHED';
  const step = async (): Promise<boolean> => {
    // 409: the instance is still busy, or this is a repeat.
    if (state === 'ATTACHED')
      await unlessRefused(api.compute.detachBootVolume({ bootVolumeAttachmentId }), 409);
    state = (await api.compute.getBootVolumeAttachment({ bootVolumeAttachmentId })).bootVolumeAttachment
      .lifecycleState;
    return state === 'DETACHED';
  };
  await api.wait(step, {
    explain: () => `The boot volume attachment ${bootVolumeAttachmentId} is still ${state}`,
  });
}

async function vnicOf(
  api: Api,
  seen: models.VnicAttachment,
  { assignPublicIp }: VnicPlan,
): Promise<models.Vnic> {
  const { vnicId = '' } = await reach(api, seen, {
    noun: 'VNIC attachment',
    state: 'ATTACHED',
    look: async () => (await api.compute.getVnicAttachment({ vnicAttachmentId: seen.id })).vnicAttachment,
    fix: 'Check that the subnet has a free address.',
  });
  const look = async (): Promise<models.Vnic | undefined> => {
    const { vnic } = (await unlessRefused(api.network.getVnic({ vnicId }), 404)) ?? {};
    return (assignPublicIp ? vnic?.publicIp : vnic?.privateIp) ? vnic : undefined;
  };
  return api.wait(look, { explain: () => `The VNIC ${vnicId} cannot be read, or has no address` });
}

/** The VNIC that an instance was launched with, while that is its only one. */
export async function primaryVnic(
  api: Api,
  { id: instanceId, compartmentId }: models.Instance,
  plan: VnicPlan,
): Promise<models.Vnic> {
  const look = async (): Promise<models.VnicAttachment | undefined> =>
    (await listAll((page) => api.compute.listVnicAttachments({ compartmentId, instanceId, page })))[0];
  return vnicOf(api, await api.wait(look, { explain: () => `The instance ${instanceId} has no VNIC` }), plan);
}

/** It goes with the instance. */
export async function attachVnic(api: Api, instanceId: string, plan: VnicPlan): Promise<models.Vnic> {
  const { vnicAttachment } = await api.compute.attachVnic({
    attachVnicDetails: { instanceId, createVnicDetails: plan },
  });
  return vnicOf(api, vnicAttachment, plan);
}
