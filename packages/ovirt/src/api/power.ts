import { type CallOptions, DroverError, type PowerState } from '@drover/core';
import { urlPath } from '@drover/core/http';
import type { XmlElement } from '@drover/core/xml';
import type { Engine } from './engine.js';

export function powerStateOf(vm: XmlElement | undefined): PowerState {
  const status = vm?.text('status') ?? '';
  if (status === 'down') return 'stopped';
  if (/^(paused|suspended|saving_state)$/.test(status)) return 'suspended';
  return /^(up|powering_|migrating|reboot|wait_for_launch|restoring)/.test(status) ? 'running' : 'unknown';
}

/** Success if it runs already. A shutdown that is under way is awaited first. */
export async function startVm(engine: Engine, id: string, { signal }: CallOptions): Promise<void> {
  const path = urlPath`/vms/${id}`;
  const settled = (passing: RegExp): Promise<XmlElement> =>
    engine.until(
      async () => {
        const vm = await engine.get(path, { signal });
        return !passing.test(vm.text('status') ?? '') && vm;
      },
      { signal, explain: () => `The machine ${id} is still changing its state` },
    );
  const before = await settled(/^(wait_for_launch|powering_down|image_locked)$/);
  if (powerStateOf(before) === 'running') return;
  const action = `Starting ${before.text('name')}`;
  await engine.begin(`${path}/start`, { action, signal });
  const after = await settled(/^wait_for_launch$/);
  if (powerStateOf(after) === 'running') return;
  const reason = after.text('status_detail') ?? after.text('stop_reason') ?? after.text('status');
  throw new DroverError('PLATFORM_FAILED', `${action} failed (${reason}). Look at its events in oVirt.`);
}

/** Cuts the power. Success if it is off already. */
export async function stopVm(engine: Engine, id: string, { signal }: CallOptions): Promise<void> {
  const path = urlPath`/vms/${id}`;
  const isOff = async (): Promise<boolean> =>
    /^(down|image_locked)$/.test((await engine.get(path, { signal })).text('status') ?? '');
  if (await isOff()) return;
  const action = `Powering off the machine ${id}`;
  await engine.begin(`${path}/stop`, { action, signal }).catch(async (error: unknown) => {
    if (!(await isOff())) throw error;
  });
  await engine.until(isOff, { signal, explain: () => `${action} has had no effect` });
}
