import type { CallContext, CallOptions, ProviderContext, Resource } from '@drover/core';
import { urlPath } from '@drover/core/http';
import { type Config, type Devices, type Instance, statusCodes } from '../api/objects.js';
import type { Server } from '../api/server.js';
import { placementOf, type Setup } from '../planner.js';

/** Their values are ids of resources: of the thing itself, and of the use that an instance is put to. */
export const [ownerKey, useKey] = ['user.drover', 'user.drover-use'];

/** Holds a replica's mark and then its name, since a copy inherits the key. */
export const volumeMarkKey = 'user.drover-volume-mark';

/** The mark of a replica's instance or volume. Empty if it has none of its own. */
export function volumeMarkOf({ name, config }: Pick<Instance, 'name' | 'config'>): string {
  const [mark = '', holder] = config[volumeMarkKey]?.split(' ') ?? [];
  return holder === name ? mark : '';
}

export const isRunning = ({ status_code }: Instance): boolean =>
  status_code === statusCodes.running || status_code === statusCodes.ready;

export const nameOf = ({ id }: Pick<Resource, 'id'>): string =>
  `drover-${id.replaceAll('-', '').slice(0, 16)}`;
export const instancePath = (name: string): string => urlPath`/instances/${name}`;
export const sizeText = (bytes: number): string => `${Math.max(Math.ceil(bytes / 2 ** 20), 1)}MiB`;
export const rootDevice = (pool: string, sizeBytes?: number): Config => ({
  ...{ type: 'disk', path: '/', pool },
  ...(sizeBytes !== undefined && { size: sizeText(sizeBytes) }),
});

/** What an instance is given for a use. */
export interface Outfit {
  config: Config;
  devices: Devices;
  profiles: string[];
  description: string;
}

/** A guest that booted in a replica would change blocks that no later sync rewrites. */
const startLock = async (server: Server, call: CallOptions): Promise<Config> =>
  (await server.has('instance_protection_start', call)) ? { 'security.protection.start': 'true' } : {};

/** Creates a stopped instance with nothing but a root disk. No profile adds to that. */
export async function createInstance(
  setup: Setup,
  { source, root, description }: { source: object; root: Config; description: string },
  context: ProviderContext,
): Promise<{ name: string; resource: Resource }> {
  const query = await placementOf(setup, context);
  const resource = await context.resources.track('instance', { pool: root.pool });
  const name = nameOf(resource);
  const json = {
    name,
    type: 'virtual-machine',
    source,
    description,
    profiles: [],
    config: { [ownerKey]: resource.id, ...(await startLock(setup.server, context)) },
    devices: { root },
  };
  await setup.server.change('/instances', {
    json,
    query,
    action: `Creating the instance ${name}`,
    copiesData: true,
    signal: context.signal,
  });
  return { name, resource };
}

export async function setPower(
  server: Server,
  name: string,
  action: 'start' | 'stop',
  { signal }: CallOptions,
): Promise<void> {
  const isThere = async (): Promise<boolean> => {
    const instance = await server.get<Instance>(instancePath(name), { signal });
    return action === 'start' ? isRunning(instance) : instance.status_code === statusCodes.stopped;
  };
  if (await isThere()) return;
  const json = { action, force: action === 'stop' };
  try {
    await server.change(`${instancePath(name)}/state`, {
      method: 'PUT',
      json,
      action: `The ${action} of ${name}`,
      signal,
    });
  } catch (error) {
    // A repeat finds it so already.
    await server.settle(name, { signal, copiesData: false });
    if (!(await isThere())) throw error;
  }
}

export async function changeInstance(
  server: Server,
  name: string,
  change: (now: Instance) => Partial<Outfit>,
  { signal }: CallOptions,
): Promise<void> {
  const now = await server.get<Instance>(instancePath(name), { signal });
  const { architecture, config, devices, profiles, description } = now;
  const json = { architecture, config, devices, profiles, description, ...change(now) };
  await server.change(instancePath(name), { method: 'PUT', json, action: `Configuring ${name}`, signal });
}

/** Replaces all of its settings but the server's own, its root disk, its proof of ownership and a replica's mark. */
export function equip(
  server: Server,
  name: string,
  outfit: Partial<Outfit>,
  call: CallOptions,
): Promise<void> {
  return changeInstance(
    server,
    name,
    ({ config, devices: { root = {} } }) => {
      const own = volumeMarkOf({ name, config }) ? [ownerKey, volumeMarkKey] : [ownerKey];
      const kept = Object.entries(config).filter(([key]) => own.includes(key) || key.startsWith('volatile.'));
      const bare = Object.entries(root).filter(([key]) => ['type', 'path', 'pool', 'size'].includes(key));
      return {
        profiles: [],
        ...outfit,
        config: { ...Object.fromEntries(kept), ...outfit.config },
        devices: { ...outfit.devices, root: { ...Object.fromEntries(bare), ...outfit.devices?.root } },
      };
    },
    call,
  );
}

/** Makes it again as it was created. */
export async function strip(server: Server, name: string, call: CallOptions): Promise<void> {
  await equip(server, name, { config: await startLock(server, call) }, call);
}

export async function deleteInstance(
  server: Server,
  resource: Resource,
  { signal, emit }: CallContext,
): Promise<void> {
  const name = nameOf(resource);
  await server.settle(name, { signal });
  const found = await server.find<Instance>(instancePath(name), { signal });
  if (found?.config[ownerKey] === resource.id) {
    await setPower(server, name, 'stop', { signal });
    return server.delete(instancePath(name), { action: `Deleting ${name}`, copiesData: true, signal });
  }
  const pool = String(resource.details.pool);
  if (
    found ||
    !(await server.find(urlPath`/storage-pools/${pool}/volumes/virtual-machine/${name}`, { signal }))
  )
    return;
  // No call deletes the volume of an instance that does not exist.
  const message = `The server has left the volume ${name} in ${pool} without its instance. Run "lxd recover", and delete that.`;
  emit({ type: 'notice', severity: 'warning', message });
}
