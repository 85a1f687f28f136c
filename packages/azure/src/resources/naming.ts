import type { ProviderContext, Resource } from '@drover/core';
import { detail, dnsLabel } from '@drover/core/toolkit';
import type { Cloud } from '../api/cloud.js';
import type { Address, Place } from '../api/ids.js';

const types = {
  disk: 'Microsoft.Compute/disks',
  snapshot: 'Microsoft.Compute/snapshots',
  worker: 'Microsoft.Compute/virtualMachines',
  nic: 'Microsoft.Network/networkInterfaces',
  'public-ip': 'Microsoft.Network/publicIPAddresses',
  'security-group': 'Microsoft.Network/networkSecurityGroups',
  network: 'Microsoft.Network/virtualNetworks',
};

export type Kind = keyof typeof types;

/** A resource that is in the journal, and about to be created. */
export interface Planned {
  id: string;
  address: Address;
  /** What the body of each has. */
  common: { location: string; tags: Record<string, string> };
}

export const tagsOf = ({ id }: Resource): Record<string, string> => ({ drover: id });

/** Holds core's mark on a disk or a machine. Azure passes no tags on to snapshots and copies. */
export const markTag = 'drover-mark';

/** The journal's id in the name is the proof of ownership. Names may have 80 characters. */
export const nameOf = (resource: Resource): string =>
  `${dnsLabel(detail(resource, 'label') ?? 'drover', 40)}-${resource.id}`;

export const idOf = (cloud: Cloud, kind: Kind, [group, name]: Address): string =>
  `${cloud.root}/resourceGroups/${group}/providers/${types[kind]}/${name}`;

export interface Labelled extends Place {
  /** Starts its name, for people. */
  label?: string | undefined;
  /** Set on a disk that only a worker ever gets, and whose content nobody misses. */
  isScratch?: boolean;
}

/** Records a resource. */
export async function plan(
  cloud: Cloud,
  kind: Kind,
  { group, location, label, isScratch }: Labelled,
  { resources }: ProviderContext,
): Promise<Planned & { resource: Resource }> {
  const resource = await resources.track(kind, { group, label, isScratch });
  const address: Address = [group, nameOf(resource)];
  return { resource, id: idOf(cloud, kind, address), address, common: { location, tags: tagsOf(resource) } };
}
