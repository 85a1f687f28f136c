import type { Subnet } from '@azure/arm-network';
import { type CallOptions, DroverError } from '@drover/core';
import { urlPath } from '@drover/core/http';
import { findNamed, type Naming } from '@drover/core/toolkit';
import { z } from 'zod';
import { all, type Cloud, sdk } from './cloud.js';
import { addressOf, isSame, locationOf, type Place, subnetName } from './ids.js';
import { unlessGone } from './refusals.js';

/** {@link findNamed}, in any letter case. */
export function pick<T extends { id: string; name: string }>(things: T[], wanted: string, naming: Naming): T {
  return (
    things.find(({ id, name }) => isSame(id, wanted) || isSame(name, wanted)) ??
    findNamed(things, wanted, naming)
  );
}

/** The name of the resource group where things are made. */
export function groupOf(cloud: Cloud, options: { resource_group?: string | undefined }): string {
  const group = options.resource_group ?? cloud.connection.default_resource_group;
  if (group) return group;
  throw new DroverError(
    'INVALID_INPUT',
    "A resource group is needed. Set resource_group, or the connection's default_resource_group.",
  );
}

/** Finds the resource group, whose own location is the default. */
export async function placeOf(
  cloud: Cloud,
  { resource_group, location }: { resource_group?: string | undefined; location?: string | undefined },
  call: CallOptions,
): Promise<Place> {
  const group = groupOf(cloud, { resource_group });
  const found = await unlessGone(cloud.describe(urlPath`/resourcegroups/${group}`, call));
  if (!found)
    throw new DroverError(
      'NOT_FOUND',
      `The subscription has no resource group "${group}". Create it, or correct the option.`,
    );
  return {
    group,
    location: locationOf(location ?? z.object({ location: z.string() }).parse(found).location),
  };
}

const providerSchema = z.object({ resourceTypes: z.array(z.object({ resourceType: z.string() })) });

export async function offersManagedDisks(cloud: Cloud, call: CallOptions): Promise<boolean> {
  if (!cloud.features.managedDisks) return false;
  const { resourceTypes } = providerSchema.parse(await cloud.describe('/providers/Microsoft.Compute', call));
  return resourceTypes.some(({ resourceType }) => resourceType === 'disks');
}

export interface NamedSubnet {
  id: string;
  /** `NETWORK/SUBNET`, and with `GROUP/` before it for a network of another resource group. */
  name: string;
  networkId: string;
  prefixes: string[];
}

const prefixesOf = ({ addressPrefix, addressPrefixes = [] }: Subnet): string[] =>
  addressPrefix ? [addressPrefix] : addressPrefixes;

/** All that a machine in that place can be plugged into. */
export async function subnetsIn(cloud: Cloud, place: Place, call: CallOptions): Promise<NamedSubnet[]> {
  const networks = await all((await cloud.network()).virtualNetworks.listAll(sdk(call)));
  return networks
    .filter(({ location = '' }) => locationOf(location) === place.location)
    .flatMap(({ id: networkId = '', subnets = [] }) => {
      const [group] = addressOf(networkId);
      const prefix = isSame(group, place.group) ? '' : `${group}/`;
      return subnets.map(({ id = '', ...subnet }) => ({
        id,
        name: `${prefix}${subnetName(id)}`,
        networkId,
        prefixes: prefixesOf(subnet),
      }));
    });
}

export function pickSubnet(
  subnets: NamedSubnet[],
  place: Place,
  wanted: string,
  option: string,
): NamedSubnet {
  const [group, ...rest] = wanted.split('/');
  const name = rest.length === 2 && isSame(group, place.group) ? rest.join('/') : wanted;
  return pick(subnets, name, { noun: 'subnet', where: place.location, option });
}
