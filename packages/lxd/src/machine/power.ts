import type { CallOptions, DeployedVm, PowerState } from '@drover/core';
import { statusCodes } from '../api/objects.js';
import type { Server } from '../api/server.js';
import { isRunning, setPower } from '../resources/instances.js';
import { findMachine, requireMachine } from './marks.js';

/** With any other code it runs, starts or stops. */
const powerStates: Record<number, PowerState> = {
  [statusCodes.stopped]: 'stopped',
  [statusCodes.frozen]: 'suspended',
  [statusCodes.error]: 'unknown',
};

export async function powerStateOf(
  server: Server,
  vm: DeployedVm,
  call: CallOptions,
): Promise<PowerState | undefined> {
  const instance = await findMachine(server, vm, call);
  return instance && (powerStates[instance.status_code] ?? 'running');
}

/** An instance reads as stopped until its start has got far enough, so that operation must end first. */
async function stopInstance(server: Server, name: string, { signal }: CallOptions): Promise<void> {
  await server.settle(name, { signal, copiesData: false });
  await setPower(server, name, 'stop', { signal });
}

export async function stopVm(server: Server, vm: DeployedVm, call: CallOptions): Promise<void> {
  const instance = await findMachine(server, vm, call);
  if (instance) await stopInstance(server, instance.name, call);
}

export async function startVm(server: Server, vm: DeployedVm, call: CallOptions): Promise<void> {
  const instance = await requireMachine(server, vm, call);
  if (isRunning(instance)) return;
  try {
    await setPower(server, instance.name, 'start', call);
  } catch (error) {
    // The server may go on with it, and succeed while the source runs again.
    await stopInstance(server, instance.name, {});
    throw error;
  }
}
