import { noEffect } from '@drover/core/toolkit';
import type { PlanDefinition, PlanPath, PlanVm } from '../definition.js';
import type { PlanSetup } from '../setup.js';
import { type Entry, note } from './machine.js';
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
  warm: ['schedule'],
  live: [...ofWarm, ...ofReplica, ...ofNewMachine, 'excludeDisks'],
  replica: [...ofWarm, ...ofNewMachine, 'hooks'],
};

/** Notes each setting of the plan, or of one entry, that this plan cannot act on. */
export function noteIdleSettings(
  setup: PlanSetup,
  on: Entry | Pick<Entry, 'concerns'>,
  sharesDisks: boolean,
): void {
  const { type, target } = setup;
  const [values, path]: [Partial<Record<Setting, unknown>>, PlanPath] =
    'given' in on ? [on.given, ['vms', on.index]] : [setup, []];
  const idle = (settings: readonly Setting[], why: string): void => {
    for (const setting of settings)
      if (values[setting] && String(values[setting]) !== '')
        note(setup, on, noEffect(setting, why), [...path, setting]);
  };
  idle(idleIn[type], `in a ${type} plan`);
  // The order also decides which machine a shared disk is copied with.
  if (type === 'replica' && !sharesDisks) idle(['dependsOn'], 'in a replica plan');
  // A file's cutover times are read in it.
  if (type === 'warm' && values.timeZone && ![setup, ...setup.vms].some(({ cutover }) => cutover))
    idle(['timeZone'], 'in a warm plan that names no cutover time');
  if (type === 'live' || type === 'replica') return;
  if (!target.takesNames) idle(templateSettings, `on ${target.name}, which chooses those names itself`);
  if (target.startVm && !target.stopVm)
    idle(['deleteVmOnFailMigration'], `after a post hook, since ${target.name} cannot stop machines`);
}
