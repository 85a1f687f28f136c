import { didYouMean } from '@drover/core/toolkit';
import type { PlanSetup } from '../setup.js';
import { type Entry, isMachine, type Machine, note, problem } from './machine.js';

/** Finds entries by whatever the plan or the source calls them. */
function indexByName(entries: Entry[]): Map<string, Entry[]> {
  const byName = new Map<string, Entry[]>();
  for (const entry of entries) {
    const vm = isMachine(entry) ? entry.vm : entry.record.vm;
    for (const name of new Set([entry.given.id, entry.given.name, vm?.id, vm?.name]))
      if (name !== undefined) byName.set(name, [...(byName.get(name) ?? []), entry]);
  }
  return byName;
}

export function linkDependencies(setup: PlanSetup, entries: Entry[]): void {
  const byName = indexByName(entries);
  for (const machine of entries.filter(isMachine))
    for (const [place, name] of (machine.given.dependsOn ?? []).entries()) {
      const [first, second] = byName.get(name) ?? [];
      if (first && !second) machine.after.add(first);
      else {
        const fix = first
          ? 'which several machines are called. Give its id.'
          : `which is not in the plan.${didYouMean(name, byName.keys()) || ' Add it, or drop the dependency.'}`;
        const concern = problem('invalid-input', `${machine.name} depends on "${name}", ${fix}`);
        note(setup, machine, concern, ['vms', machine.index, 'dependsOn', place]);
      }
    }
}

/** Each machine after those that it depends on. Those that would wait for ever get an error, and are left out. */
export function orderMachines(setup: PlanSetup, entries: Entry[]): Machine[] {
  const machines = entries.filter(isMachine);
  const waits = new Map(machines.map((each) => [each, new Set([...each.after].filter(isMachine))]));
  const dependents = new Map<Machine, Machine[]>(machines.map((each) => [each, []]));
  for (const [machine, others] of waits) for (const other of others) dependents.get(other)?.push(machine);
  const ordered = machines.filter((each) => waits.get(each)?.size === 0);
  // The list grows while it is read.
  for (const machine of ordered)
    for (const dependent of dependents.get(machine) ?? []) {
      const others = waits.get(dependent);
      if (others?.delete(machine) && others.size === 0) ordered.push(dependent);
    }
  for (const [machine, [other]] of waits) {
    if (!other) continue;
    const message = `${machine.name} would wait for ${other.name} for ever, since dependencies and shared disks form a circle. Drop one of them.`;
    note(setup, machine, problem('invalid-input', message), ['vms', machine.index, 'dependsOn']);
  }
  return ordered;
}
