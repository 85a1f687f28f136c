import { isIPv4 } from 'node:net';
import {
  type AttachRequest,
  type CallContext,
  type CallOptions,
  DroverError,
  type ProviderContext,
  type Resource,
  type Worker,
  type WorkerConnector,
  type WorkerPlatform,
  type WorkerRequest,
} from '@drover/core';
import { detail } from '@drover/core/toolkit';
import { httpsPortOf, workerConnector } from '@drover/transport';
import { windowsWorkers, winrmPort } from '@drover/winrm';
import { type Instance, type Network, statusCodes } from '../api/objects.js';
import type { Server } from '../api/server.js';
import { createShell } from '../machine/create-vm.js';
import { nicOn } from '../machine/nics.js';
import { firmwareOf } from '../machine/plan.js';
import { Planner, type Setup } from '../planner.js';
import {
  changeInstance,
  equip,
  instancePath,
  nameOf,
  setPower,
  strip,
  useKey,
} from '../resources/instances.js';
import {
  createCustom,
  deleteSnapshot,
  type Place,
  placeOf,
  snapshotPath,
  takeSnapshot,
} from '../resources/volumes.js';
import { createForward } from './forwards.js';
import { type Family, templateOf } from './images.js';

export interface WorkerSetup extends Setup {
  /** Replaces SSH and WinRM. */
  connect?: WorkerConnector | undefined;
}

interface State {
  status_code: number;
  network?: Record<
    string,
    { hwaddr?: string; addresses?: { address: string; scope: string }[] | null }
  > | null;
}

const rootOf = (name: string): Place => ({ kind: 'root', pool: '', name });
/** Without dashes, which the server would double in the disk's serial number. */
const deviceName = ({ id }: Resource): string => `d${id.replaceAll('-', '').slice(0, 12)}`;

export async function workerNetwork(planner: Planner): Promise<Network> {
  const wanted = planner.options.migr_network ?? (await planner.usual('nic', 'network', 'parent'));
  if (wanted) return planner.named('networks', wanted, 'migr_network');
  throw new DroverError(
    'INVALID_INPUT',
    'Workers need a network, and the default profile has none. Set migr_network.',
  );
}

async function addressOf(server: Server, name: string, { signal }: CallOptions): Promise<string> {
  const { config } = await server.get<Instance>(instancePath(name), { signal });
  const look = async (): Promise<string | undefined> => {
    const { status_code, network } = await server.get<State>(`${instancePath(name)}/state`, { signal });
    if (status_code !== statusCodes.running)
      throw new DroverError(
        'PLATFORM_FAILED',
        `The worker ${name} has stopped. Look at "lxc info --show-log ${name}".`,
      );
    const nic = Object.values(network ?? {}).find(
      ({ hwaddr }) => hwaddr === config['volatile.worker.hwaddr'],
    );
    return nic?.addresses?.find(({ address, scope }) => scope === 'global' && isIPv4(address))?.address;
  };
  return server.until(look, {
    signal,
    explain: () =>
      `The worker ${name} needs DHCP, and on a network that is not managed an agent. It has no IPv4 address`,
  });
}

/**
 * A root disk cannot be attached to another instance, so its own instance boots from the worker's disk. That worker may
 * take a file system of the guest for its own, so a snapshot stands by until it is known not to have.
 */
async function createWorker(
  setup: Setup,
  family: Family,
  request: WorkerRequest,
  context: ProviderContext,
): Promise<Worker> {
  const [{ server, options }, planner] = [setup, new Planner(setup, context)];
  const places = request.volumes?.map(placeOf) ?? [];
  const [pool, network, root] = [
    await planner.pool(places[0]?.pool),
    await workerNetwork(planner),
    places.find(({ kind }) => kind === 'root'),
  ];
  const template = await templateOf(planner, family, pool, context);
  const disk = await createCustom(
    setup,
    {
      pool: pool.name,
      description: "Drover's worker",
      from: template.name,
      size: template.config.size ?? '',
    },
    context,
  );
  const name = root?.name ?? (await createShell(planner, pool.name, context));
  const resource = await context.resources.track('worker', { instance: name });
  const config = {
    ...{ [useKey]: resource.id, 'cloud-init.user-data': request.cloudInit, 'boot.autostart': 'false' },
    ...{
      'limits.cpu': String(options.migr_worker_cpu_limit ?? 2),
      'limits.memory': `${options.migr_worker_memory_limit ?? 4}GiB`,
    },
    ...(await firmwareOf(planner, { firmware: 'uefi', secureBoot: false })),
    ...(family === 'windows' && { 'image.os': 'Windows' }),
  };
  const devices = {
    system: { type: 'disk', pool: pool.name, source: disk.name, 'boot.priority': '100' },
    seed: { type: 'disk', source: 'cloud-init:config' },
    worker: nicOn(network),
  };
  await equip(server, name, { config, devices }, context);
  if (root) await takeSnapshot(server, root, nameOf(resource), context);
  await setPower(server, name, 'start', context);
  const host = await addressOf(server, name, context);
  const ports = family === 'windows' ? [winrmPort] : [22, httpsPortOf(options) ?? []].flat();
  return {
    id: name,
    host: options.use_network_forwarding ? await createForward(planner, network, host, ports, context) : host,
    details: { guard: root && nameOf(resource) },
  };
}

async function attachVolume(
  { server }: Setup,
  { worker, volume, readOnly }: AttachRequest,
  context: ProviderContext,
): Promise<string> {
  const { kind, pool, name: source } = placeOf(volume);
  const prefix = `serial:${(await server.facts(context)).environment?.server ?? 'lxd'}_`;
  if (kind === 'root') return `${prefix}root`;
  const name = deviceName(await context.resources.track('attachment', { instance: worker.id }));
  const device = { type: 'disk', pool, source, ...(readOnly && { readonly: 'true' }) };
  await changeInstance(
    server,
    worker.id,
    ({ devices }) => ({ devices: { ...devices, [name]: device } }),
    context,
  );
  return prefix + name;
}

export async function detach(server: Server, resource: Resource, context: CallContext): Promise<void> {
  const [instance = '', name] = [detail(resource, 'instance'), deviceName(resource)];
  await server.settle(instance, context);
  if (!(await server.find<Instance>(instancePath(instance), context))?.devices[name]) return;
  // The worker is not used again, and unplugging would need its consent.
  await setPower(server, instance, 'stop', context);
  await changeInstance(server, instance, ({ devices: { [name]: _, ...devices } }) => ({ devices }), context);
}

/**
 * While the snapshot is there, nothing of ours has been written, and whatever else was is undone. The snapshot has the
 * worker's mark too, so a restore that fails halfway is tried again.
 */
export async function dismissWorker(server: Server, resource: Resource, context: CallContext): Promise<void> {
  const [name = '', guard] = [detail(resource, 'instance'), nameOf(resource)];
  await server.settle(name, context);
  if ((await server.find<Instance>(instancePath(name), context))?.config[useKey] !== resource.id) return;
  await setPower(server, name, 'stop', context);
  if (await server.find(snapshotPath(rootOf(name), guard), context)) {
    const restoring = { json: { restore: guard }, action: `Restoring ${name}`, copiesData: true };
    await server.change(instancePath(name), { ...restoring, method: 'PUT', signal: context.signal });
    await deleteSnapshot(server, rootOf(name), guard, context);
  }
  await strip(server, name, context);
}

/** What an earlier worker wrote must be undone first, or undoing it later would take this run's data with it. */
export async function requireUnguarded(server: Server, name: string, call: CallOptions): Promise<void> {
  const id = (await server.get<Instance>(instancePath(name), call)).config[useKey];
  if (id && (await server.find(snapshotPath(rootOf(name), nameOf({ id })), call)))
    throw new DroverError('INVALID_STATE', `An earlier worker still has ${name}. Run a cleanup first.`);
}

/** Opens something on a worker, and lets go of the snapshot once the routine has found the disks unmounted. */
export async function withWorker<T extends { close(): Promise<void> }>(
  setup: WorkerSetup,
  family: Family,
  open: (platform: WorkerPlatform) => Promise<T>,
  context: ProviderContext,
): Promise<T> {
  let worker: Worker | undefined;
  const opened = await open({
    ...(family === 'windows' ? windowsWorkers : { connect: workerConnector(setup.options) }),
    ...(setup.connect && { connect: setup.connect }),
    async createWorker(request, scope) {
      worker = await createWorker(setup, family, request, scope);
      return worker;
    },
    attachVolume: (request, scope) => attachVolume(setup, request, scope),
  });
  try {
    if (worker?.details.guard)
      await deleteSnapshot(setup.server, rootOf(worker.id), String(worker.details.guard), context);
    return opened;
  } catch (error) {
    await opened.close().catch(() => undefined);
    throw error;
  }
}
