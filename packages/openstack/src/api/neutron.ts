import { BlockList, isIPv4 } from 'node:net';
import type { CallOptions } from '@drover/core';
import { unlessRefused, urlPath } from '@drover/core/http';
import { z } from 'zod';
import type { Cloud } from './cloud.js';
import { text } from './replies.js';
import type { Query } from './service.js';

const common = z.object({ id: z.string(), name: text, description: text, project_id: text });
const schemas = {
  network: common.extend({
    'router:external': z.boolean().default(false),
    shared: z.boolean().default(false),
    port_security_enabled: z.boolean().default(true),
  }),
  subnet: common.extend({
    network_id: z.string(),
    cidr: z.string(),
    enable_dhcp: z.boolean(),
    ipv6_address_mode: text,
  }),
  port: common.extend({
    network_id: z.string(),
    mac_address: z.string(),
    admin_state_up: z.boolean(),
    device_id: text,
    device_owner: text,
    created_at: text,
    fixed_ips: z.array(z.object({ subnet_id: z.string(), ip_address: z.string() })),
    security_groups: z.array(z.string()).default([]),
    port_security_enabled: z.boolean().optional(),
    allowed_address_pairs: z
      .array(z.object({ ip_address: z.string(), mac_address: z.string().optional() }))
      .default([]),
    'binding:vnic_type': text,
  }),
  floatingip: common.extend({
    floating_ip_address: z.string(),
    floating_network_id: z.string(),
    port_id: text,
  }),
  security_group: common,
};

export type NeutronKind = keyof typeof schemas;
export type NeutronThing<Kind extends NeutronKind> = z.infer<(typeof schemas)[Kind]>;
export type Network = NeutronThing<'network'>;
export type Subnet = NeutronThing<'subnet'>;
export type Port = NeutronThing<'port'>;

const schemaOf = <Kind extends NeutronKind>(kind: Kind): z.ZodType<NeutronThing<Kind>> =>
  schemas[kind] as z.ZodType as z.ZodType<NeutronThing<Kind>>;

export const collectionOf = (kind: NeutronKind): string => `/${kind.replace('_', '-')}s`;

export function listNeutron<Kind extends NeutronKind>(
  cloud: Cloud,
  kind: Kind,
  query: Query,
  { signal }: CallOptions,
): Promise<NeutronThing<Kind>[]> {
  return cloud.neutron.list(collectionOf(kind), `${kind}s`, schemaOf(kind), { query, signal });
}

export function findNeutron<Kind extends NeutronKind>(
  cloud: Cloud,
  kind: Kind,
  id: string,
  { signal }: CallOptions,
): Promise<NeutronThing<Kind> | undefined> {
  return cloud.neutron.find(collectionOf(kind) + urlPath`/${id}`, kind, schemaOf(kind), { signal });
}

export function getNeutron<Kind extends NeutronKind>(
  cloud: Cloud,
  kind: Kind,
  id: string,
  { signal }: CallOptions,
): Promise<NeutronThing<Kind>> {
  return cloud.neutron.get(collectionOf(kind) + urlPath`/${id}`, kind, schemaOf(kind), { signal });
}

export function updateNeutron(cloud: Cloud, kind: NeutronKind, id: string, changes: object): Promise<void> {
  return cloud.neutron.call('PUT', collectionOf(kind) + urlPath`/${id}`, { json: { [kind]: changes } });
}

export function subnetHolds({ cidr }: Subnet, address: string): boolean {
  const [base = '', bits] = cidr.split('/');
  if (isIPv4(base) !== isIPv4(address)) return false;
  const [range, family] = [new BlockList(), isIPv4(base) ? 'ipv4' : 'ipv6'] as const;
  range.addSubnet(base, Number(bits), family);
  return range.check(address, family);
}

/** A cloud with provider networks alone has no floating IPs, and no API for them. */
export async function listFloatingIps(
  cloud: Cloud,
  query: Query,
  options: CallOptions,
): Promise<NeutronThing<'floatingip'>[]> {
  return (await unlessRefused(listNeutron(cloud, 'floatingip', query, options), 404)) ?? [];
}
