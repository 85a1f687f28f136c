import type { Concern, Disk, PartNames, Vm } from '@drover/core';
import type { MachineSettings, PlanConcern, PlanPath, PlanVm } from '../definition.js';
import type { PlanSetup } from '../setup.js';
import type { VmRecord } from '../state/vm-record.js';

/** One of the plan's `vms`. */
export interface Entry {
  index: number;
  /** As the plan has it. */
  given: PlanVm;
  /** Names its record. */
  key: string;
  name: string;
  record: VmRecord;
  concerns: PlanConcern[];
  /** Whether it was migrated, and its new machine is no longer the one in service. */
  isPartlyUndone?: boolean;
}

/** What those that wait for a machine know of it. One that has moved with a shared disk may have left the plan. */
export type Mover = Pick<Machine, 'name' | 'record' | 'hasMoved'>;

/** An entry that is not cancelled and that the source has, with what the survey works out for it. */
export interface Machine extends Entry {
  /** As it was before its migration. */
  vm: Vm;
  /** Whether it is off now. */
  isOff: boolean;
  /** Whether the new machine exists, so that the source and the target's limits no longer matter. */
  hasMoved: boolean;
  /** Its own over the plan's. */
  settings: MachineSettings;
  /** The name that is asked of the target. */
  targetName: string;
  /** Those that are copied with it. */
  disks: Disk[];
  /** The index in `vm.disks` of the one to boot from, if the plan says. */
  rootIndex?: number | undefined;
  /** What must have been migrated before it is cut over. */
  after: Set<Entry | Mover>;
  /** The shared disks that are copied with it, and who else has them. */
  lent: { disk: Disk; to: Machine[] }[];
  /** Those that are copied with another. */
  borrowed: { disk: Disk; from: Mover }[];
  names: PartNames;
}

export const isMachine = (entry: Entry | Mover): entry is Machine => 'vm' in entry;

export const firstError = (concerns: Concern[]): Concern | undefined =>
  concerns.find(({ severity }) => severity === 'error');

export function settingsOf(plan: MachineSettings, own: PlanVm): MachineSettings {
  const isSet = ([, value]: [string, unknown]): boolean => value !== undefined && value !== '';
  const hooks = own.hooks ?? [];
  const inherited = plan.hooks?.filter(({ step }) => !hooks.some((each) => each.step === step)) ?? [];
  return {
    ...plan,
    ...Object.fromEntries(Object.entries(own).filter(isSet)),
    hooks: [...inherited, ...hooks],
    deleteVmOnFailMigration: plan.deleteVmOnFailMigration || own.deleteVmOnFailMigration,
  };
}

/** Where the setting that counts for a machine is written. */
export const pathOf = ({ given, index }: Entry, setting: keyof MachineSettings): PlanPath =>
  given[setting] === undefined || given[setting] === '' ? [setting] : ['vms', index, setting];

/** Notes a concern, which by default is about the entry as a whole. */
export function note(
  setup: PlanSetup,
  on: Entry | Pick<Entry, 'concerns'>,
  concern: Concern,
  path: PlanPath = 'index' in on ? ['vms', on.index] : [],
): void {
  const blanked = setup.redact.message(concern);
  if (!on.concerns.some(({ message }) => message === blanked.message))
    on.concerns.push({ ...blanked, origin: setup.locate?.(path) });
}

export const problem = (code: string, message: string): Concern => ({ severity: 'error', code, message });
