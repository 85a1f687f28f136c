import { applyMaps, type Maps } from '@drover/core';
import { normalizeMac } from '@drover/core/toolkit';
import type { PlanPath } from '../definition.js';
import type { PlanSetup } from '../setup.js';
import { type Machine, note, pathOf, problem } from './machine.js';

/** The name that a machine will really have. */
export const finalName = ({ target }: PlanSetup, { targetName }: Machine): string =>
  target.machineName?.(targetName) ?? targetName;

interface Uniqueness {
  code: string;
  claimsOf(machine: Machine): string[];
  /** Completes "A and B would both have …". */
  explain(claim: string): string;
  pathOf(machine: Machine): PlanPath;
}

/** The first to claim something keeps it, and one that has moved comes first. */
function requireUnique(setup: PlanSetup, machines: Machine[], rule: Uniqueness): void {
  const holders = new Map<string, Machine>();
  for (const machine of machines.toSorted((a, b) => Number(b.hasMoved) - Number(a.hasMoved)))
    for (const claim of rule.claimsOf(machine)) {
      // Some platforms and filesystems ignore letter case.
      const holder = holders.get(claim.toLowerCase()) ?? machine;
      holders.set(claim.toLowerCase(), holder);
      if (holder === machine || machine.hasMoved) continue;
      const message = `${holder.name} and ${machine.name} would both have ${rule.explain(claim)}`;
      note(setup, machine, problem(rule.code, message), rule.pathOf(machine));
    }
}

/** Finds what the plan's machines would take from each other. What the target has already, its own check finds. */
export function checkClashes(setup: PlanSetup, maps: Maps, machines: Machine[]): void {
  const { target } = setup;
  const namePath = ({ index }: Machine): PlanPath => ['vms', index, 'targetName'];
  for (const machine of machines) {
    const [wanted, real] = [machine.given.targetName, finalName(setup, machine)];
    if (wanted && wanted !== real && !machine.hasMoved) {
      const message = `targetName: ${target.name} allows no machine named "${wanted}". Use "${real}", or another name.`;
      note(setup, machine, problem('invalid-input', message), namePath(machine));
    }
  }
  requireUnique(setup, machines, {
    code: 'name-taken',
    claimsOf: (machine) => [finalName(setup, machine)],
    explain: (name) => `the name "${name}". Give one of them a targetName.`,
    pathOf: namePath,
  });
  requireUnique(setup, machines, {
    code: 'name-taken',
    claimsOf: ({ names }) => Object.values(names.volumes ?? {}),
    explain: (name) => `a volume named "${name}". Put .TargetVmName in pvcNameTemplate.`,
    pathOf: (machine) => pathOf(machine, 'pvcNameTemplate'),
  });
  if (target.replacesMacs) return;
  requireUnique(setup, machines, {
    code: 'mac-in-use',
    claimsOf: ({ vm }) => {
      const nics = vm.nics.filter(({ mac }) => normalizeMac(mac));
      const kept = applyMaps({ ...vm, nics }, maps, '').nics;
      return kept.filter(({ targetNetwork }) => targetNetwork !== 'ignored').map(({ mac }) => mac);
    },
    explain: (mac) => `the MAC ${mac}. Change one at the source, or have the target replace MACs.`,
    pathOf: ({ index }) => ['vms', index],
  });
}
