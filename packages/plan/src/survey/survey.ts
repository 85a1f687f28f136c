import type { CallOptions, Maps } from '@drover/core';
import type { PlanConcern } from '../definition.js';
import type { PlanSetup } from '../setup.js';
import { checkClashes } from './clashes.js';
import { findMachines } from './find-machines.js';
import { noteIdleSettings } from './idle-settings.js';
import { type Entry, isMachine } from './machine.js';
import { checkMaps, noteUnusedMappings, resolveMaps } from './maps.js';
import { Namer } from './names.js';
import { linkDependencies, orderMachines } from './order.js';
import { checkHooks, checkSchedule, chooseRoot } from './settings.js';
import { shareDisks } from './shared-disks.js';

/** What a check and a run both start from. */
export interface Survey {
  /** In the plan's order. */
  entries: Entry[];
  maps: Maps;
  /** Those of the plan as a whole. */
  concerns: PlanConcern[];
}

/** Finds the machines, and all that takes knowing them together. It changes nothing. */
export async function surveyPlan(setup: PlanSetup, call: CallOptions): Promise<Survey> {
  const { type } = setup;
  const plan = { concerns: [...(setup.concerns ?? [])] };
  const entries = await findMachines(setup, call);
  const machines = entries.filter(isMachine);
  linkDependencies(setup, entries);
  if (type !== 'live') await shareDisks(setup, entries, orderMachines(setup, entries), call);
  const ordered = orderMachines(setup, entries);
  const maps = await resolveMaps(setup, machines, call);
  checkMaps(setup, maps, machines);
  // A machine that was not found may be the one that uses a mapping.
  if (entries.every((entry) => isMachine(entry) || entry.given.cancelled))
    noteUnusedMappings(setup, plan, maps, machines);
  const sharesDisks = machines.some(({ borrowed }) => borrowed.length > 0);
  for (const each of [plan, ...machines]) noteIdleSettings(setup, each, sharesDisks);
  if (type === 'replica') checkSchedule(setup, plan);
  else await checkHooks(setup, plan, machines, call);
  if (type === 'cold' || type === 'warm') {
    const namer = setup.target.takesNames ? new Namer(setup, maps) : undefined;
    // Those in a circle come last, so that their templates are checked too.
    for (const machine of new Set([...ordered, ...machines])) {
      chooseRoot(setup, machine);
      namer?.name(machine);
    }
    checkClashes(setup, maps, machines);
  }
  return { ...plan, entries, maps };
}
