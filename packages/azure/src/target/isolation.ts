import type { CallOptions, ProviderContext } from '@drover/core';
import { type Cloud, sdk } from '../api/cloud.js';
import { addressOf, isSame, type Place } from '../api/ids.js';
import { unlessGone } from '../api/refusals.js';
import { deleteAt } from '../resources/delete-resource.js';
import { createSecurityGroup, rule } from '../resources/networking.js';

const label = 'drover-isolation';
const denyAll = (['Inbound', 'Outbound'] as const).map((direction) =>
  rule({ name: direction, priority: 100, direction, access: 'Deny' }),
);

/** Makes a security group that lets nothing through, and resolves to its id. */
export const createIsolation = (cloud: Cloud, place: Place, context: ProviderContext): Promise<string> =>
  createSecurityGroup(cloud, { ...place, label }, denyAll, context);

/** The id of the security group of ours that any of the NICs is still behind. */
export async function findIsolation(
  cloud: Cloud,
  nics: string[],
  call: CallOptions,
): Promise<string | undefined> {
  const { networkInterfaces } = await cloud.network();
  for (const address of nics.map(addressOf)) {
    const id = (await unlessGone(networkInterfaces.get(...address, sdk(call))))?.networkSecurityGroup?.id;
    if (id && addressOf(id)[1].toLowerCase().startsWith(`${label}-`)) return id;
  }
  return undefined;
}

/** Takes our security group off the NICs, and leaves any that their owner has put there. */
export async function endIsolation(
  cloud: Cloud,
  nics: string[],
  isolation: string,
  call: CallOptions,
): Promise<void> {
  const { networkInterfaces } = await cloud.network();
  for (const address of nics.map(addressOf)) {
    const nic = await unlessGone(networkInterfaces.get(...address, sdk(call)));
    if (!nic || !isSame(nic.networkSecurityGroup?.id, isolation)) continue;
    const open = { ...nic, networkSecurityGroup: undefined };
    await cloud.run(
      'Connecting a NIC',
      (options) => networkInterfaces.beginCreateOrUpdate(...address, open, options),
      call,
    );
  }
}

export async function deleteIsolation(cloud: Cloud, isolation: string, call: CallOptions): Promise<void> {
  await deleteAt(cloud, (await cloud.network()).networkSecurityGroups, addressOf(isolation), call);
}
