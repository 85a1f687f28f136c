import type { CallOptions, DeployedVm, PowerState } from '@drover/core';
import type { Compute } from '../api/compute.js';
import { instanceSchema, powerStateOf } from '../api/replies.js';
import { getInstance, setPower } from '../resources/instances.js';

export async function powerStateOfVm(
  compute: Compute,
  { id }: DeployedVm,
  call: CallOptions,
): Promise<PowerState | undefined> {
  const instance = await compute.findSurely('instance', id, instanceSchema, call);
  return instance && powerStateOf(instance);
}

/** Success if it is off or gone. The desired state that it sets takes the place of an earlier start's. */
export async function stopVm(compute: Compute, vm: DeployedVm, call: CallOptions): Promise<void> {
  const state = await powerStateOfVm(compute, vm, call);
  if (state && state !== 'stopped') await setPower(compute, vm.id, 'shutdown', call);
}

/** After a failure it is off. */
export async function startVm(compute: Compute, { id }: DeployedVm, call: CallOptions): Promise<void> {
  const { state, desired_state } = await getInstance(compute, id, call);
  // One that is serving already is not stopped over a failed call.
  if (state === 'running' && desired_state !== 'shutdown') return;
  try {
    await setPower(compute, id, 'running', call);
  } catch (error) {
    await setPower(compute, id, 'shutdown', {}).catch(() => undefined);
    throw error;
  }
}
