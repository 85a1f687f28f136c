import { isIPv4 } from 'node:net';
import {
  type CallOptions,
  DroverError,
  type ProviderContext,
  type Worker,
  type WorkerConnector,
  type WorkerPlatform,
  type WorkerRequest,
} from '@drover/core';
import { workerTimeLimits } from '@drover/core/http';
import { httpsPortOf, workerConnector } from '@drover/transport';
import { windowsWorkers, winrmPort } from '@drover/winrm';
import { type Instance, type Network, statusCodes } from '../api/objects.js';
import type { Server } from '../api/server.js';
import { createShell } from '../machine/create-vm.js';
import { nicOn } from '../machine/nics.js';
import { firmwareOf } from '../machine/plan.js';
import { Planner, type Setup } from '../planner.js';
import { equip, instancePath, nameOf, setPower, useKey } from '../resources/instances.js';
import { createCustom, deleteSnapshot, placeOf, takeSnapshot } from '../resources/volumes.js';
import { attachVolume } from './attachments.js';
import { createForward } from './forwards.js';
import { rootOf } from './guard.js';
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
    ...workerTimeLimits(setup.server.connection, family === 'windows' ? windowsWorkers : undefined),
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
