import type { CallContext, CallOptions, DeployedVm, PowerState } from '@drover/core';
import { toDroverError } from '@drover/core/toolkit';
import { z } from 'zod';
import type { Cloud } from '../api/cloud.js';
import { addressOf } from '../api/ids.js';
import { deallocateMachine, powerStateOf, startMachine } from '../resources/machines.js';
import { deleteIsolation, endIsolation } from './isolation.js';
import { findDeployed, requireDeployed } from './marks.js';

const detailsSchema = z.object({ nics: z.array(z.string()), isolation: z.string().optional() });

export async function powerStateOfVm(
  cloud: Cloud,
  vm: DeployedVm,
  call: CallOptions,
): Promise<PowerState | undefined> {
  const found = await findDeployed(cloud, vm, call);
  return found && powerStateOf(cloud, addressOf(found.id), call);
}

/** It asks even if the machine reads as off, so that Azure has ended any earlier start when this has ended. */
export async function stopVm(cloud: Cloud, vm: DeployedVm, call: CallOptions): Promise<void> {
  const found = await findDeployed(cloud, vm, call);
  if (found) await deallocateMachine(cloud, addressOf(found.id), call);
}

export async function startVm(cloud: Cloud, vm: DeployedVm, context: CallContext): Promise<void> {
  const { name } = vm;
  const { nics, isolation } = detailsSchema.parse(vm.details);
  try {
    await startMachine(cloud, addressOf((await requireDeployed(cloud, vm, context)).id), context);
    if (isolation) await endIsolation(cloud, nics, isolation, context);
  } catch (error) {
    // The source may be started again now, and two must not run. This goes on after a cancellation.
    await stopVm(cloud, vm, {}).catch((failure: unknown) => {
      const message = `${name} may be running: ${toDroverError(failure).message} Stop it before the source runs.`;
      context.emit({ type: 'notice', severity: 'warning', message });
    });
    throw error;
  }
  if (!isolation) return;
  await deleteIsolation(cloud, isolation, {}).catch((failure: unknown) => {
    const message = `The security group ${isolation} is unused, and can be deleted: ${toDroverError(failure).message}`;
    context.emit({ type: 'notice', severity: 'warning', message });
  });
}
