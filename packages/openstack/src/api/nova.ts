import { type CallOptions, DroverError, type PowerState, type Size } from '@drover/core';
import { urlPath } from '@drover/core/http';
import { z } from 'zod';
import type { Cloud } from './cloud.js';
import { named, text } from './replies.js';

export const MiB: number = 1024 ** 2;

const amount = z.coerce.number().catch(0);
const server = z.object({
  id: z.string(),
  name: text,
  description: text,
  status: z.string(),
  'OS-EXT-STS:task_state': text,
  metadata: z.record(z.string(), z.string()).default({}),
  tags: z.array(z.string()).default([]),
  fault: z.object({ message: text }).optional(),
  // Empty text where it boots from a volume.
  image: z.object({ id: z.string() }).optional().catch(undefined),
  flavor: z
    .object({
      original_name: text,
      vcpus: amount,
      ram: amount,
      disk: amount,
      ephemeral: amount,
      swap: amount,
      extra_specs: z.record(z.string(), z.unknown()).default({}),
    })
    .catch({ original_name: '', vcpus: 0, ram: 0, disk: 0, ephemeral: 0, swap: 0, extra_specs: {} }),
  addresses: z.record(z.string(), z.array(z.object({ 'OS-EXT-IPS-MAC:mac_addr': text }))).default({}),
  'os-extended-volumes:volumes_attached': z.array(z.object({ id: z.string() })).default([]),
});

export type Server = z.infer<typeof server>;

export interface Flavor extends Size {
  diskGiB: number;
}

const powerStates: Record<string, PowerState> = {
  ACTIVE: 'running',
  SHUTOFF: 'stopped',
  SHELVED: 'stopped',
  SHELVED_OFFLOADED: 'stopped',
  PAUSED: 'suspended',
  SUSPENDED: 'suspended',
};
/** A stopped or shelved server keeps its status until one of these tasks has started it. */
const startingTasks = /^(powering-on|reboot|unshelving|spawning)/;

export function powerStateOf(found: Server): PowerState {
  const state = powerStates[found.status] ?? 'unknown';
  return state === 'stopped' && startingTasks.test(found['OS-EXT-STS:task_state']) ? 'running' : state;
}

export function findServer(cloud: Cloud, id: string, { signal }: CallOptions): Promise<Server | undefined> {
  return cloud.nova.find(urlPath`/servers/${id}`, 'server', server, { signal });
}

export function getServer(cloud: Cloud, id: string, { signal }: CallOptions): Promise<Server> {
  return cloud.nova.get(urlPath`/servers/${id}`, 'server', server, { signal });
}

export function serverPages(cloud: Cloud, { signal }: CallOptions): AsyncIterable<Server[]> {
  return cloud.nova.pages('/servers/detail', 'servers', server, { signal });
}

/** The id and name of every server. */
export function listServerNames(
  cloud: Cloud,
  { signal }: CallOptions,
): Promise<{ id: string; name: string }[]> {
  return cloud.nova.list('/servers', 'servers', named, { signal });
}

/** Nova hands the filter to its database as a regular expression, so it gets a harmless part of the name. */
export async function serversNamed(cloud: Cloud, name: string, { signal }: CallOptions): Promise<Server[]> {
  const [part] = name.match(/[\w-]+/g)?.sort((a, b) => b.length - a.length) ?? [];
  const found = await cloud.nova.list('/servers/detail', 'servers', server, {
    query: { name: part },
    signal,
  });
  return found.filter((each) => each.name === name);
}

/** The servers that have any of `tags`, none of which may hold a comma. */
export function serversTagged(cloud: Cloud, tags: string[], { signal }: CallOptions): Promise<Server[]> {
  return cloud.nova.list('/servers/detail', 'servers', server, {
    query: { 'tags-any': tags.join(',') },
    signal,
  });
}

export async function listFlavors(cloud: Cloud, { signal }: CallOptions): Promise<Flavor[]> {
  const flavor = z.object({ id: z.string(), name: text, vcpus: amount, ram: amount, disk: amount });
  const flavors = await cloud.nova.list('/flavors/detail', 'flavors', flavor, { signal });
  return flavors
    .map(({ id, name, vcpus, ram, disk }) => ({
      id,
      name,
      cpuCount: vcpus,
      memoryBytes: ram * MiB,
      diskGiB: disk,
    }))
    .sort((a, b) => a.diskGiB - b.diskGiB);
}

export function listServerGroups(
  cloud: Cloud,
  { signal }: CallOptions,
): Promise<{ id: string; name: string }[]> {
  return cloud.nova.list('/os-server-groups', 'server_groups', named, { signal });
}

export async function listKeypairs(
  cloud: Cloud,
  { signal }: CallOptions,
): Promise<{ id: string; name: string }[]> {
  const item = z.object({ keypair: z.object({ name: z.string() }) });
  const found = await cloud.nova.list('/os-keypairs', 'keypairs', item, { signal });
  return found.map(({ keypair: { name } }) => ({ id: name, name }));
}

/** The zones that can be used. Cinder has its own, which need not be Nova's. */
export async function listZones(
  cloud: Cloud,
  service: 'nova' | 'cinder',
  { signal }: CallOptions,
): Promise<{ id: string; name: string }[]> {
  const zone = z.object({ zoneName: z.string(), zoneState: z.object({ available: z.boolean() }) });
  const zones = await cloud[service].list('/os-availability-zone', 'availabilityZoneInfo', zone, { signal });
  return zones
    .filter(({ zoneState }) => zoneState.available)
    .map(({ zoneName }) => ({ id: zoneName, name: zoneName }));
}

/** Waits until no task is under way and the server has `status`, if one is given. The state ERROR ends the wait. */
export function untilServerIs(
  cloud: Cloud,
  id: string,
  status: 'ACTIVE' | 'SHUTOFF' | undefined,
  { signal }: CallOptions,
): Promise<Server> {
  let state = '';
  const look = async (): Promise<Server | false> => {
    const found = await getServer(cloud, id, { signal });
    state = found['OS-EXT-STS:task_state'] || found.status;
    if (found.status === 'ERROR') {
      const reason = found.fault?.message.replace(/\.\s*$/, '') || 'Nova gives no reason';
      throw new DroverError(
        'PLATFORM_FAILED',
        `The server ${found.name} (${id}) is in the state ERROR: ${reason}.`,
      );
    }
    return !found['OS-EXT-STS:task_state'] && (status ?? found.status) === found.status && found;
  };
  return cloud.until(look, { signal, explain: () => `The server ${id} is still "${state}"` });
}

/** Success if it is in that state already. Nova asks a guest to shut down before it cuts the power. */
export async function setPower(
  cloud: Cloud,
  id: string,
  status: 'ACTIVE' | 'SHUTOFF',
  { signal }: CallOptions,
): Promise<void> {
  if ((await untilServerIs(cloud, id, undefined, { signal })).status === status) return;
  await cloud.nova.call('POST', urlPath`/servers/${id}/action`, {
    json: { [status === 'ACTIVE' ? 'os-start' : 'os-stop']: null },
  });
  // Nova sets the task before it answers. If the host fails at it, the task ends and the status stays.
  const after = await untilServerIs(cloud, id, undefined, { signal });
  if (after.status === status) return;
  throw new DroverError(
    'PLATFORM_FAILED',
    `Nova could not ${status === 'ACTIVE' ? 'start' : 'stop'} the server ${after.name} (${id}), which is ${after.status}. Look at its action log.`,
  );
}

/** The zone for the volumes of a server in `zone`: the one of that name, or else Cinder's default. */
export async function volumeZone(
  cloud: Cloud,
  zone: string | undefined,
  options: CallOptions,
): Promise<string | undefined> {
  return zone && (await listZones(cloud, 'cinder', options)).find(({ name }) => name === zone)?.name;
}
