import { DroverError } from '@drover/core';

/** What the SDK's calls find a resource by. */
export type Address = [group: string, name: string];

export function addressOf(id: string | undefined): Address {
  const [, group, name] = /\/resourceGroups\/([^/]+)\/providers\/[^/]+\/[^/]+\/([^/]+)/i.exec(id ?? '') ?? [];
  if (group && name) return [group, name];
  throw new DroverError('PLATFORM_FAILED', `"${id}" is not the id of a resource. Check the API versions.`);
}

/** Azure ignores letter case, and does not keep it either. */
export const isSame = (a: string | undefined, b: string | undefined): boolean =>
  a !== undefined && a.toLowerCase() === b?.toLowerCase();

/** `West US` is `westus`. */
export const locationOf = (text: string): string => text.replaceAll(' ', '').toLowerCase();

/** `NETWORK/SUBNET`, as maps name it. */
export const subnetName = (id: string): string =>
  id.replace(/^.*\/virtualNetworks\/([^/]+)\/subnets\//i, '$1/');

/** Where things are created. */
export interface Place {
  group: string;
  location: string;
}
