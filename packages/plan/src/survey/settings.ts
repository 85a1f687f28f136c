import { type CallOptions, DroverError } from '@drover/core';
import { parseRootChoice } from '@drover/core/morphing';
import { concernOf } from '@drover/core/toolkit';
import type { MachineSettings, PlanDefinition, PlanPath, PlanVm } from '../definition.js';
import type { Hook } from '../hooks/hook.js';
import { cronOf } from '../run/schedule.js';
import type { PlanSetup } from '../setup.js';
import { type Entry, type Machine, noEffect, note, pathOf } from './machine.js';
import { templateSettings } from './names.js';

type Setting = keyof PlanDefinition | keyof PlanVm;

const ofNewMachine: Setting[] = [
  ...templateSettings,
  ...(['targetName', 'rootDisk', 'instanceType', 'targetPowerState', 'deleteVmOnFailMigration'] as const),
  ...(['luks', 'nbdeClevis', 'scripts', 'skipGuestConversion', 'preserveStaticIPs', 'verify'] as const),
];
const ofWarm: Setting[] = ['intervalMs', 'cutover'];
const ofReplica: Setting[] = ['schedule', 'timeZone'];
const idleIn: Record<PlanSetup['type'], Setting[]> = {
  cold: [...ofWarm, ...ofReplica],
  warm: ofReplica,
  live: [...ofWarm, ...ofReplica, ...ofNewMachine, 'excludeDisks'],
  replica: [...ofWarm, ...ofNewMachine, 'hooks', 'dependsOn'],
};

/** Notes each setting of the plan, or of one entry, that this plan cannot act on. */
export function noteIdleSettings(setup: PlanSetup, on: Entry | Pick<Entry, 'concerns'>): void {
  const { type, target } = setup;
  const [values, path]: [Partial<Record<Setting, unknown>>, PlanPath] =
    'given' in on ? [on.given, ['vms', on.index]] : [setup, []];
  const idle = (settings: readonly Setting[], why: string): void => {
    for (const setting of settings)
      if (values[setting] && String(values[setting]) !== '')
        note(setup, on, noEffect(setting, why), [...path, setting]);
  };
  idle(idleIn[type], `in a ${type} plan`);
  if (type === 'live' || type === 'replica') return;
  if (!target.takesNames) idle(templateSettings, `on ${target.name}, which chooses those names itself`);
  if (target.startVm && !target.stopVm)
    idle(['deleteVmOnFailMigration'], `after a post hook, since ${target.name} cannot stop machines`);
}

/** Asks each hook once, however many machines have it. */
export async function checkHooks(
  setup: PlanSetup,
  plan: Pick<Entry, 'concerns'>,
  machines: Machine[],
  call: CallOptions,
): Promise<void> {
  const asked = new Map<Hook, ReturnType<NonNullable<Hook['check']>>>();
  const check = async (on: Pick<Entry, 'concerns'>, { hooks = [] }: MachineSettings, path: PlanPath) => {
    for (const [index, { hook }] of hooks.entries()) {
      if (!hook.check) continue;
      const concerns = asked.get(hook) ?? hook.check(call).catch((error: unknown) => [concernOf(error)]);
      asked.set(hook, concerns);
      for (const concern of await concerns) note(setup, on, concern, [...path, 'hooks', index]);
    }
  };
  await check(plan, setup, []);
  for (const machine of machines) await check(machine, machine.given, ['vms', machine.index]);
}

export function checkSchedule(setup: PlanSetup, plan: Pick<Entry, 'concerns'>): void {
  try {
    cronOf(setup);
  } catch (error) {
    note(setup, plan, concernOf(error), ['schedule']);
  }
}

/** `/dev/sdb` counts the source's disks, also those that are left out. */
export function chooseRoot(setup: PlanSetup, machine: Machine): void {
  const { vm, settings } = machine;
  try {
    const index = parseRootChoice({ vm: { ...vm, nics: [] }, guest: { rootDisk: settings.rootDisk } })?.disk;
    const root = vm.disks[index ?? -1];
    if (root && !machine.disks.includes(root))
      throw new DroverError(
        'INVALID_INPUT',
        `rootDisk names ${root.id}, which is not copied with ${vm.name}. Choose another.`,
      );
    machine.rootIndex = index;
  } catch (error) {
    note(setup, machine, concernOf(error), pathOf(machine, 'rootDisk'));
    // Or the replica's own check would report it again.
    settings.rootDisk = undefined;
  }
}
