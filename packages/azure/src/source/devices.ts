import type { DataDisk, OSDisk } from '@azure/arm-compute';
import {
  type CallOptions,
  type Concern,
  type Disk,
  DroverError,
  type IpAddress,
  type Nic,
} from '@drover/core';
import { excludeHint, normalizeMac } from '@drover/core/toolkit';
import type { Azure } from '../api/azure.js';
import { type Cloud, sdk } from '../api/cloud.js';
import { addressOf, subnetName } from '../api/ids.js';
import type { BlobRef } from '../blobs/accounts.js';
import { footerBytes } from '../blobs/vhd.js';
import { sizeOf } from '../resources/disks.js';
import { getManaged, type Managed } from '../resources/grants.js';

/** What holds a disk's data. */
export type Backing = { managed: Managed } | { blob: BlobRef; container: string };

export interface FoundDisk extends Pick<Disk, 'sizeBytes' | 'sectorBytes' | 'backend' | 'sharedId'> {
  backing?: Backing;
  concerns: Concern[];
}

async function findManaged(
  cloud: Cloud,
  { id, storageAccountType }: { id: string; storageAccountType?: string },
  name: string,
  call: CallOptions,
): Promise<FoundDisk> {
  const managed = await getManaged(cloud, id, call);
  // The oldest API version has no `sku`.
  const backend = managed.sku?.name ?? storageAccountType;
  const sectorBytes = managed.creationData?.logicalSectorSize ?? (isFast(backend) ? 4096 : 512);
  const concerns: Concern[] = [];
  const note = (severity: Concern['severity'], code: string, message: string): unknown =>
    concerns.push({ severity, code, message, disk: name });
  if (sectorBytes !== 512)
    note(
      'error',
      'unsupported',
      `${name} has sectors of 4 KiB, and Azure exports such a disk only as VHDX. Copy its files, and ${excludeHint(name)}.`,
    );
  if (managed.encryptionSettingsCollection?.enabled)
    note(
      'warning',
      'encrypted-disk',
      `${name} uses Azure Disk Encryption, whose key stays in Azure. Decrypt it first, or have its passphrase.`,
    );
  if (/^ConfidentialVM_DiskEncrypted/.test(managed.securityProfile?.securityType ?? ''))
    note(
      'error',
      'unsupported',
      `${name} is sealed to its confidential machine, and can be read nowhere else. Rebuild the system, and ${excludeHint(name)}.`,
    );
  const sharedId = 'maxShares' in managed && (managed.maxShares ?? 1) > 1 ? id.toLowerCase() : undefined;
  if (sharedId)
    note(
      'warning',
      'shared-disk',
      `${name} is shared. Stop its other machines before a cutover, or migrate them in one plan.`,
    );
  return { sizeBytes: sizeOf(managed), sectorBytes, backend, sharedId, backing: { managed }, concerns };
}

async function findUnmanaged({ accounts }: Azure, uri: string, call: CallOptions): Promise<FoundDisk> {
  const bare = (url: string): string => url.replace(/^https?:/i, '');
  for (const account of await accounts.list(call)) {
    const root =
      account.primaryEndpoints && !account.primaryEndpoints.blob ? undefined : accounts.urlOf(account);
    if (!root || !bare(uri).toLowerCase().startsWith(bare(root).toLowerCase())) continue;
    // A machine may name its disk by http, over which no signature should go.
    const path = bare(uri).slice(bare(root).length);
    const blob = { account: account.id ?? '', url: `${root}${path}` };
    const { contentLength = 0 } = await accounts.blob(blob).properties(call);
    const backing = { blob, container: `${root}${path.split('/')[0]}` };
    return {
      sizeBytes: contentLength - footerBytes,
      sectorBytes: 512,
      backend: account.sku?.name,
      backing,
      concerns: [],
    };
  }
  throw new DroverError(
    'NOT_FOUND',
    `No storage account that we may see holds ${uri}. Give the account a role on it.`,
  );
}

/** Ultra and Premium v2 disks, whose snapshots are filled in the background and make only disks of their own kind. */
export const isFast = (type: string | undefined): boolean => /^(UltraSSD|PremiumV2)_/.test(type ?? '');

export async function findDisk(
  azure: Azure,
  disk: OSDisk | DataDisk,
  name: string,
  call: CallOptions,
): Promise<FoundDisk> {
  if ('diffDiskSettings' in disk && disk.diffDiskSettings)
    throw new DroverError(
      'UNSUPPORTED',
      `${name} is ephemeral, and Azure takes no snapshot of such a disk. Rebuild the system, and ${excludeHint(name)}.`,
    );
  const id = disk.managedDisk?.id;
  return id
    ? findManaged(azure.cloud, { ...disk.managedDisk, id }, name, call)
    : findUnmanaged(azure, disk.vhd?.uri ?? name, call);
}

export async function findNic(cloud: Cloud, id: string | undefined, call: CallOptions): Promise<Nic> {
  const { networkInterfaces, publicIPAddresses } = await cloud.network();
  const address = addressOf(id);
  const { macAddress, ipConfigurations = [] } = await networkInterfaces.get(...address, sdk(call));
  const configurations = ipConfigurations.toSorted((a, b) => Number(b.primary ?? 0) - Number(a.primary ?? 0));
  const addresses: IpAddress[] = [];
  for (const { privateIPAddress, publicIPAddress } of configurations) {
    if (privateIPAddress) addresses.push({ address: privateIPAddress });
    const outer =
      publicIPAddress && (await publicIPAddresses.get(...addressOf(publicIPAddress.id), sdk(call)));
    if (outer?.ipAddress) addresses.push({ address: outer.ipAddress, floating: true });
  }
  const subnet = configurations[0]?.subnet?.id;
  return {
    id: address[1],
    network: subnet && subnetName(subnet),
    mac: normalizeMac(macAddress),
    model: 'netvsc',
    connected: true,
    addresses,
  };
}
