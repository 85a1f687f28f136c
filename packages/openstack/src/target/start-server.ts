import {
  type CallContext,
  type CallOptions,
  type DeployedVm,
  DroverError,
  type PowerState,
} from '@drover/core';
import { unlessRefused, urlPath } from '@drover/core/http';
import { z } from 'zod';
import type { Cloud } from '../api/cloud.js';
import { findNeutron, updateNeutron } from '../api/neutron.js';
import { findServer, getServer, powerStateOf, type Server, serversNamed, setPower } from '../api/nova.js';

const portsSchema = z.array(z.object({ id: z.string(), connected: z.boolean() }));

export const portsOf = ({ details }: DeployedVm): { id: string; connected: boolean }[] =>
  portsSchema.parse(details.ports);

export const isDeleted = ({ status }: Server): boolean => /^(SOFT_)?DELETED$/.test(status);

/** A NIC that was unplugged at the source stays down. */
const pluggedPorts = (vm: DeployedVm): string[] =>
  portsOf(vm).flatMap(({ id, connected }) => (connected ? id : []));

export async function setLinks(cloud: Cloud, vm: DeployedVm, isUp: boolean): Promise<void> {
  for (const id of pluggedPorts(vm))
    await unlessRefused(updateNeutron(cloud, 'port', id, { admin_state_up: isUp }), 404);
}

async function isInService(cloud: Cloud, vm: DeployedVm, context: CallContext): Promise<boolean> {
  for (const id of pluggedPorts(vm))
    if ((await findNeutron(cloud, 'port', id, context))?.admin_state_up === false) return false;
  const server = await getServer(cloud, vm.id, context);
  return server.status === 'ACTIVE' && server['OS-EXT-STS:task_state'] !== 'powering-off';
}

/** Resolves to `undefined` only if Nova itself says that the server is deleted. */
async function findDeployed(cloud: Cloud, vm: DeployedVm, call: CallOptions): Promise<Server | undefined> {
  // A proxy with no Nova behind it gives 404 too, but then also for the list.
  const server =
    (await findServer(cloud, vm.id, call)) ??
    (await serversNamed(cloud, vm.name, call)).find(({ id }) => id === vm.id);
  return server && !isDeleted(server) ? server : undefined;
}

export async function deployedPowerState(
  cloud: Cloud,
  vm: DeployedVm,
  call: CallOptions,
): Promise<PowerState | undefined> {
  const server = await findDeployed(cloud, vm, call);
  return server && powerStateOf(server);
}

/** Success if it is off or deleted. A task under way, such as an earlier start, is awaited first. */
export async function stopVm(cloud: Cloud, vm: DeployedVm, { signal }: CallOptions): Promise<void> {
  let task = '';
  const onceIdle = async (): Promise<{ server: Server | undefined } | false> => {
    const server = await findDeployed(cloud, vm, { signal });
    task = server?.['OS-EXT-STS:task_state'] ?? '';
    return !task && { server };
  };
  const runningServer = async (): Promise<Server | undefined> => {
    const explain = (): string => `The server ${vm.id} is still "${task}"`;
    const { server } = await cloud.until(onceIdle, { signal, explain });
    return server && powerStateOf(server) !== 'stopped' ? server : undefined;
  };
  if (!(await runningServer())) return;
  // Nova also stops a server in the state ERROR, whose guest may well be running.
  await cloud.nova.call('POST', urlPath`/servers/${vm.id}/action`, { json: { 'os-stop': null } });
  const server = await runningServer();
  if (!server) return;
  throw new DroverError(
    'PLATFORM_FAILED',
    `Nova could not stop the server ${vm.name} (${vm.id}), which is ${server.status}. Look at its action log.`,
  );
}

/** Connects a server to its networks, and starts it if it is off. After a failure it is off. */
export async function startVm(cloud: Cloud, vm: DeployedVm, context: CallContext): Promise<void> {
  // One that is serving already is not stopped over a failed call.
  if (await isInService(cloud, vm, context)) return;
  try {
    await setLinks(cloud, vm, true);
    await setPower(cloud, vm.id, 'ACTIVE', context);
  } catch (error) {
    await stopVm(cloud, vm, {}).catch(() => setLinks(cloud, vm, false).catch(() => undefined));
    throw error;
  }
}
