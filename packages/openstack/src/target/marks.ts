import type { CallContext, DeployedVm, MarkedVm, Volume, VolumeStamp } from '@drover/core';
import { urlPath } from '@drover/core/http';
import { cinderPath, getVolume } from '../api/cinder.js';
import type { Cloud } from '../api/cloud.js';
import { listNeutron } from '../api/neutron.js';
import { type Server, serversTagged } from '../api/nova.js';
import { isDeleted, portsOf } from './start-server.js';

/** A key of a volume's metadata, which Cinder gives neither to its clones nor to its snapshots. */
const volumeMarkKey = 'drover_mark';

// Nova can search for tags, and copies none into a server's image.
const markTag = (mark: string): string => `drover-mark-${mark}`;
const unpluggedTag = (portId: string): string => `drover-unplugged-${portId}`;

export function markVolume(
  cloud: Cloud,
  { id }: Volume,
  mark: string,
  { signal }: CallContext,
): Promise<void> {
  return cloud.cinder.call('PUT', `${cinderPath('volume', id)}/metadata/${volumeMarkKey}`, {
    json: { meta: { [volumeMarkKey]: mark } },
    signal,
  });
}

/** Cinder cannot tell of writes: `updated_at` also moves when a volume is attached only to be read. */
export async function stampOf(cloud: Cloud, { id }: Volume, context: CallContext): Promise<VolumeStamp> {
  const { metadata } = await getVolume(cloud, id, context);
  return { stamp: String(metadata[volumeMarkKey] ?? 'unmarked') };
}

export async function markVm(
  cloud: Cloud,
  vm: DeployedVm,
  mark: string,
  { signal }: CallContext,
): Promise<void> {
  // Until the server starts all its ports are down, so nothing else shows which must stay down.
  const unplugged = portsOf(vm).flatMap(({ id, connected }) => (connected ? [] : unpluggedTag(id)));
  for (const tag of [...unplugged, markTag(mark)])
    await cloud.nova.call('PUT', urlPath`/servers/${vm.id}/tags/${tag}`, { signal });
}

async function describe(cloud: Cloud, server: Server, context: CallContext): Promise<DeployedVm> {
  const ports = await listNeutron(cloud, 'port', { device_id: server.id }, context);
  const details = {
    flavor: server.flavor.original_name,
    volumes: server['os-extended-volumes:volumes_attached'].map(({ id }) => id),
    ports: ports.map(({ id, mac_address, fixed_ips }) => ({
      id,
      mac: mac_address,
      connected: !server.tags.includes(unpluggedTag(id)),
      addresses: fixed_ips.map(({ ip_address }) => ip_address),
    })),
  };
  return { id: server.id, name: server.name, details };
}

export async function findMarkedVms(
  cloud: Cloud,
  marks: readonly string[],
  context: CallContext,
): Promise<MarkedVm[]> {
  if (marks.length === 0) return [];
  const found: MarkedVm[] = [];
  for (const server of await serversTagged(cloud, marks.map(markTag), context)) {
    const mark = marks.find((each) => server.tags.includes(markTag(each)));
    if (mark && !isDeleted(server)) found.push({ vm: await describe(cloud, server, context), mark });
  }
  return found;
}
