import { type CallContext, type CallOptions, DroverError, type PowerControl } from '@drover/core';
import { pollIntervalMs } from '@drover/core/http';
import { type RunningGuest, shutDown } from '@drover/core/toolkit';
import { retrieveOne } from './api/properties.js';
import { isFault, type Ref, unlessFault } from './api/soap.js';
import { runTask, untilSettled } from './api/tasks.js';
import type { Vim } from './api/vim.js';
import { findMachine } from './inventory/find.js';
import { type Machine, powerStateOf } from './inventory/machine.js';
import type { Setup } from './setup.js';

const stateOf = async (vim: Vim, ref: Ref, options: CallOptions) =>
  powerStateOf(await retrieveOne(vim, ref, ['summary.runtime.powerState'], options));

async function switchPower(
  vim: Vim,
  { ref, vm }: Machine,
  isOn: boolean,
  { signal }: CallOptions,
): Promise<void> {
  const [method, action] = isOn ? ['PowerOnVM_Task', 'Starting'] : ['PowerOffVM_Task', 'Powering off'];
  await unlessFault(
    runTask(vim, method, ref, [], { action: `${action} ${vm.name}`, signal }),
    'InvalidPowerState',
  );
  await vim.until(async () => (await stateOf(vim, ref, { signal })) === (isOn ? 'running' : 'stopped'), {
    signal,
    explain: () => `${action} ${vm.name} has had no effect`,
  });
}

async function shutdown({ vim, options }: Setup, id: string, context: CallContext): Promise<void> {
  const machine = await findMachine(vim, id, context);
  const { name, powerState } = machine.vm;
  if (powerState === 'stopped') return;
  if (powerState === 'suspended')
    throw new DroverError(
      'CHECK_FAILED',
      `${name} is suspended, and would lose its memory. Resume it first.`,
    );
  const noTools = `VMware Tools does not run in ${name}.`;
  const guest: RunningGuest = {
    name,
    intervalMs: pollIntervalMs(vim.connection),
    async ask() {
      if (!machine.hasRunningTools) return noTools;
      const call = vim.call('ShutdownGuest', machine.ref, [], { signal: context.signal, once: true });
      return unlessFault(call, 'InvalidPowerState').then(
        () => undefined,
        (error: unknown) => (isFault(error, 'ToolsUnavailable') ? noTools : Promise.reject(error)),
      );
    },
    isOff: async () => (await stateOf(vim, machine.ref, context)) === 'stopped',
    cutPower: () => switchPower(vim, machine, false, context),
  };
  await shutDown(guest, options, context);
}

async function start({ vim }: Setup, id: string, context: CallContext): Promise<void> {
  const machine = await findMachine(vim, id, context);
  // A power-off that is still under way would otherwise land after this.
  await untilSettled(vim, machine.ref, machine.vm.name, context);
  if ((await stateOf(vim, machine.ref, context)) !== 'running')
    await switchPower(vim, machine, true, context);
}

export const powerControl = (setup: Setup): PowerControl => ({
  shutdown: (id, context) => shutdown(setup, id, context),
  start: (id, context) => start(setup, id, context),
});
