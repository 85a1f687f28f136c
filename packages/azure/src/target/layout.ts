import { type CallOptions, DroverError, type TargetDisk } from '@drover/core';
import { offersManagedDisks, pick, placeOf } from '../api/directory.js';
import { isSame, type Place } from '../api/ids.js';
import type { Container } from '../blobs/accounts.js';
import type { TargetSetup } from './options.js';

/** Where things go, and what disks are. */
export interface Layout extends Place {
  /** Whether deployed machines get managed disks. */
  isManaged: boolean;
  /** Present where replicas are page blobs. */
  container: Container | undefined;
  /** Whether a new managed disk takes an upload. */
  uploads: boolean;
}

export async function layoutOf(
  { cloud, accounts, options }: TargetSetup,
  call: CallOptions,
): Promise<Layout> {
  const { disk_storage_backing_type: backing, disk_transfer_method: method = 'auto' } = options;
  const place = await placeOf(cloud, options, call);
  const isManaged = backing !== 'blob_storage' && (await offersManagedDisks(cloud, call));
  if (!isManaged && backing === 'managed_disks')
    throw new DroverError(
      'UNSUPPORTED',
      'disk_storage_backing_type: this cloud or API version has no managed disks. Use blob_storage, or a later arm_compute_api_version.',
    );
  const uploads = isManaged && cloud.features.uploads && method !== 'worker';
  if ((method === 'upload' && !uploads) || (method === 'worker' && !isManaged))
    throw new DroverError(
      'UNSUPPORTED',
      `disk_transfer_method: ${method} needs managed disks${method === 'upload' ? ' of API version 2019-03-01 or later' : ''}. Leave the option out.`,
    );
  const container =
    !isManaged || method === 'blob' ? await accounts.containerIn(place, options, call) : undefined;
  return { ...place, isManaged, container, uploads };
}

/** Each has the name that the portal gives it, too. */
export const diskTypes: { id: string; name: string }[] = [
  { id: 'Standard_LRS', name: 'Standard_HDD' },
  { id: 'StandardSSD_LRS', name: 'Standard_SSD' },
  { id: 'StandardSSD_ZRS', name: 'StandardSSD_ZRS' },
  { id: 'Premium_LRS', name: 'Premium_SSD' },
  { id: 'Premium_ZRS', name: 'Premium_ZRS' },
];

/** What a deployed disk is stored on. */
export function diskTypeOf(
  { isManaged, container }: Layout,
  { storage = 'Standard_LRS' }: TargetDisk,
): string {
  if (!isManaged && container) return container.type;
  const byId = diskTypes.map(({ id }) => ({ id, name: id }));
  return (
    diskTypes.find(({ name }) => isSame(name, storage)) ??
    pick(byId, storage, { noun: 'disk type', where: 'the Azure target', option: 'storage_mappings' })
  ).id;
}
