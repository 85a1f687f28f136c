import {
  type CallContext,
  type CallOptions,
  type DeployedVm,
  DroverError,
  isDroverError,
  type PowerState,
} from '@drover/core';
import { pollIntervalMs } from '@drover/core/http';
import { toDroverError, waitFor } from '@drover/core/toolkit';
import type { models } from 'oci-core';
import type { Api } from '../api/cloud.js';
import { findLiving } from '../resources/delete-resource.js';
import { setPower } from '../resources/instances.js';
import { kinds, type Thing } from '../resources/kinds.js';
import type { Setup } from '../setup.js';
import { type BootSign, deleteCaptures, lastBootSign, readConsole } from './console.js';

const steadyStates = ['RUNNING', 'STOPPED', 'TERMINATED'];

/** Waits out whatever is under way: an instance that is being moved or imaged may run during that, or after. */
function settled(api: Api, instanceId: string): Promise<models.Instance> {
  let state = '';
  const look = async (): Promise<models.Instance | false> => {
    const { instance } = await api.compute.getInstance({ instanceId });
    state = instance.lifecycleState;
    return steadyStates.includes(state) && instance;
  };
  return api.wait(look, { explain: () => `The instance ${instanceId} is still ${state}` });
}

/** Resolves to why the boot is in doubt, if it is. Only the end of the wait shows that a guest is stuck for good. */
async function watchBoot(
  { cloud, options }: Setup,
  instance: models.Instance,
  earlier: string | undefined,
  { signal }: CallContext,
): Promise<{ reason: string; isStuck: boolean } | undefined> {
  const { boot_timeout_seconds: seconds = 300 } = options;
  let sign: BootSign | undefined;
  const look = async (): Promise<boolean | undefined> => {
    sign = lastBootSign(await readConsole(cloud, instance, { signal }), earlier);
    return sign?.hasBooted;
  };
  const overdue = `no login prompt came on its serial console within ${seconds} s`;
  try {
    const intervalMs = pollIntervalMs(cloud.connection) * 5;
    await waitFor(look, { timeoutMs: seconds * 1000, intervalMs, signal, explain: () => overdue });
    return undefined;
  } catch (error) {
    if (!isDroverError(error, 'TIMEOUT') || error.message !== overdue)
      return { reason: `its console could not be watched (${toDroverError(error).message})`, isStuck: false };
    if (!sign) return { reason: overdue, isStuck: false };
    // Without the earlier text, the words may be the blank image's.
    return { reason: `its serial console ends at "${sign.words}"`, isStuck: earlier !== undefined };
  }
}

/** Resolves to `undefined` only if it has been deleted. */
function findInstance(api: Api, { id, details = {} }: DeployedVm): Promise<Thing | undefined> {
  const { compartmentId, availabilityDomain } = details;
  const place = { compartmentId: String(compartmentId), availabilityDomain: String(availabilityDomain) };
  return findLiving(api, kinds.instance, place, id);
}

const powerStates: Record<string, PowerState> = {
  STARTING: 'running',
  RUNNING: 'running',
  STOPPING: 'running',
  STOPPED: 'stopped',
};

export async function powerStateOf(
  { cloud }: Setup,
  vm: DeployedVm,
  call: CallOptions,
): Promise<PowerState | undefined> {
  const instance = await findInstance(await cloud.open(call), vm);
  return instance && (powerStates[instance.lifecycleState ?? ''] ?? 'unknown');
}

/** Cuts the power. Success if it is off or gone. */
export async function stopVm({ cloud }: Setup, vm: DeployedVm, call: CallOptions): Promise<void> {
  const api = await cloud.open(call);
  if (!(await findInstance(api, vm))) return;
  if ((await settled(api, vm.id)).lifecycleState === 'RUNNING') await setPower(api, vm.id, 'STOP');
}

/** Undoes a start, also after a cancellation. */
async function powerOff(setup: Setup, vm: DeployedVm, cause: unknown): Promise<void> {
  try {
    await stopVm(setup, vm, {});
  } catch (error) {
    const [first, second] = [toDroverError(cause), toDroverError(error)];
    const message = `${first.message} The instance ${vm.id} may still run, so stop it yourself: ${second.message}`;
    throw new DroverError(first.code, message, { cause });
  }
}

/** RUNNING says only that the power is on, so the guest itself must be seen to boot. */
export async function startVm(setup: Setup, vm: DeployedVm, context: CallContext): Promise<void> {
  const { id, name } = vm;
  const [api, { boot_confirmation: confirmation = 'try' }] = [await setup.cloud.open(context), setup.options];
  const instance = await settled(api, id);
  // It may be serving by now, and is no longer ours to stop.
  if (instance.lifecycleState === 'RUNNING') {
    if (confirmation !== 'skip') await deleteCaptures(setup.cloud, instance).catch(() => undefined);
    return;
  }
  const earlier =
    confirmation === 'skip'
      ? undefined
      : await readConsole(setup.cloud, instance, context).catch(() => undefined);
  try {
    await setPower(api, id, 'START');
    const doubt = confirmation === 'skip' ? undefined : await watchBoot(setup, instance, earlier, context);
    if (!doubt) return;
    if (doubt.isStuck || confirmation === 'require')
      throw new DroverError(
        'PLATFORM_FAILED',
        `${name} was not seen to boot, and is stopped again: ${doubt.reason}. Read its console history, and check its firmware, launch_mode and morphing.`,
      );
    const message = `${name} is powered on, but was not seen to boot: ${doubt.reason}. Check that the guest runs.`;
    context.emit({ type: 'notice', severity: 'warning', message });
  } catch (error) {
    await powerOff(setup, vm, error);
    throw error;
  }
}
