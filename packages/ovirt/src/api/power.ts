import { type CallOptions, DroverError, type PowerState } from '@drover/core';
import { unlessRefused, urlPath } from '@drover/core/http';
import type { XmlElement } from '@drover/core/xml';
import type { Engine } from './engine.js';

export function powerStateOf(vm: XmlElement | undefined): PowerState {
  const status = vm?.text('status') ?? '';
  if (status === 'down') return 'stopped';
  if (/^(paused|suspended|saving_state)$/.test(status)) return 'suspended';
  return /^(up|powering_|migrating|reboot|wait_for_launch|restoring)/.test(status) ? 'running' : 'unknown';
}

/** The same in every process, so that any of them can tell whether a start is under way. The limit is 50 characters. */
const startIdOf = (vmId: string): string => `drover-start-${vmId}`;

/** Success if it runs already. A shutdown that is under way is awaited first. */
export async function startVm(engine: Engine, id: string, { signal }: CallOptions): Promise<void> {
  const path = urlPath`/vms/${id}`;
  const wait = { signal, explain: () => `The machine ${id} is still changing its state` };
  const unlessPassing = async (passing: RegExp): Promise<XmlElement | false> => {
    const vm = await engine.get(path, { signal });
    return !passing.test(vm.text('status') ?? '') && vm;
  };
  const before = await engine.until(
    () => unlessPassing(/^(wait_for_launch|powering_down|image_locked)$/),
    wait,
  );
  if (powerStateOf(before) === 'running') return;
  const action = `Starting ${before.text('name')}`;
  await engine.begin(`${path}/start`, { action, signal, correlationId: startIdOf(id) });
  const onceLaunched = async (): Promise<XmlElement | false> => {
    const vm = await unlessPassing(/^wait_for_launch$/);
    if (vm === false || vm.text('status') !== 'down') return vm;
    // A machine that one host fails to launch is down until the engine tries the next.
    return !(await engine.isUnderWay(startIdOf(id), { signal })) && unlessPassing(/^wait_for_launch$/);
  };
  const after = await engine.until(onceLaunched, wait);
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

/** Like {@link stopVm}, but also outlasts a start of ours that is under way. Success if the machine is deleted. */
export async function stopAndOutlastStart(
  engine: Engine,
  id: string,
  { signal }: CallOptions,
): Promise<void> {
  const isSurelyOff = async (): Promise<boolean> => {
    const isStarting = await engine.isUnderWay(startIdOf(id), { signal });
    await unlessRefused(stopVm(engine, id, { signal }), 404);
    return !isStarting;
  };
  const explain = (): string => `The engine is still trying to start the machine ${id}`;
  await engine.until(isSurelyOff, { signal, explain });
}
