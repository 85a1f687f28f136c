import { isIPv4 } from 'node:net';
import { type CallContext, DroverError, type ProviderContext, type Resource } from '@drover/core';
import { unlessRefused, urlPath } from '@drover/core/http';
import { detail, markerOf } from '@drover/core/toolkit';
import type { Network } from '../api/objects.js';
import type { Server } from '../api/server.js';
import { type Planner, placementOf } from '../planner.js';

interface Forward {
  listen_address: string;
  description?: string;
}

const forwardsPath = (network: string): string => urlPath`/networks/${network}/forwards`;
const maxCandidates = 1024;

function addressesIn(range: string): string[] {
  const [address = '', bits = '32'] = range.trim().split('/');
  if (!isIPv4(address) || !/^([12]?\d|3[0-2])$/.test(bits))
    throw new DroverError(
      'INVALID_INPUT',
      `network_forward_addresses: "${range}" is no IPv4 address or subnet. Correct it.`,
    );
  const [size, number] = [
    2 ** (32 - Number(bits)),
    address.split('.').reduce((sum, part) => sum * 256 + Number(part), 0),
  ];
  // The two ends of a subnet are no hosts.
  const [first, count] =
    size > 2 ? [number - (number % size) + 1, size - 2] : [number - (number % size), size];
  return Array.from({ length: Math.min(count, maxCandidates) }, (_, index) =>
    [24, 16, 8, 0].map((shift) => ((first + index) >>> shift) & 255).join('.'),
  );
}

/** The addresses that a forward into `network` may listen on, and that none of its own does. */
export async function freeAddresses(
  planner: Planner,
  { name, type, managed, config = {} }: Network,
): Promise<string[]> {
  const { server, options, call } = planner;
  if (!managed || !['bridge', 'ovn'].includes(type))
    throw new DroverError(
      'INVALID_INPUT',
      `use_network_forwarding: ${name} is no managed bridge or OVN network. Set migr_network to one.`,
    );
  const uplink = config.network
    ? await unlessRefused(
        server.get<Network>(urlPath`/networks/${config.network}`, { ...call, query: { project: 'default' } }),
        403,
        404,
      )
    : undefined;
  const ranges =
    options.network_forward_addresses ?? uplink?.config?.['ipv4.routes']?.split(',').filter(Boolean) ?? [];
  const used = (await server.list<Forward>(forwardsPath(name), call)).map(
    ({ listen_address }) => listen_address,
  );
  const free = ranges.flatMap(addressesIn).filter((address) => !used.includes(address));
  if (free.length > 0) return free;
  throw new DroverError(
    'INVALID_INPUT',
    `No address is free for a forward into ${name}. Give some that reach the server as network_forward_addresses.`,
  );
}

/** Gives the address that leads to those ports of `host`. */
export async function createForward(
  planner: Planner,
  network: Network,
  host: string,
  ports: number[],
  context: ProviderContext,
): Promise<string> {
  const [free, query] = [await freeAddresses(planner, network), await placementOf(planner, context)];
  const description = markerOf(await context.resources.track('forward', { network: network.name }));
  const forwarded = [{ protocol: 'tcp', listen_port: ports.join(','), target_address: host }];
  // Forwards of other networks and projects cannot be seen, so an address may turn out to be taken.
  for (let attempt = 1; ; attempt++) {
    const [address = ''] = free.splice(Math.floor(Math.random() * free.length), 1);
    const json = { listen_address: address, description, ports: forwarded };
    try {
      await planner.server.change(forwardsPath(network.name), {
        json,
        query: network.type === 'bridge' ? query : {},
        action: 'Forwarding to the worker',
        signal: context.signal,
      });
      return address;
    } catch (error) {
      if (attempt === 8 || free.length === 0 || !/overlaps|already exists/.test(String(error))) throw error;
    }
  }
}

export async function deleteForward(
  server: Server,
  resource: Resource,
  { signal }: CallContext,
): Promise<void> {
  const path = forwardsPath(detail(resource, 'network') ?? '');
  for (const { listen_address: address, description, location } of (await unlessRefused(
    server.list<Forward & { location?: string }>(path, { signal }),
    404,
  )) ?? [])
    if (description === markerOf(resource))
      await server.delete(path + urlPath`/${address}`, {
        query: { target: location === 'none' ? undefined : location },
        action: 'Deleting the forward',
        signal,
      });
}
