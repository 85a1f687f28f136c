import type { CallOptions } from '@drover/core';
import { forEachConcurrently } from '@drover/core/toolkit';
import { askPlatforms } from './migration.js';
import type { PlanCheck, VmCheck } from './results.js';
import type { PlanSetup } from './setup.js';
import { finalName } from './survey/clashes.js';
import { looksAtOnce } from './survey/find-machines.js';
import { type Entry, firstError, isMachine, type Machine, note } from './survey/machine.js';
import { surveyPlan } from './survey/survey.js';

function checkOf(setup: PlanSetup, entry: Entry): VmCheck {
  const { name, concerns, given, record } = entry;
  const state = given.cancelled ? 'cancelled' : record.report.state;
  const common = { name, ok: !firstError(concerns), state, concerns } as const;
  if (!isMachine(entry)) return { ...common, names: {}, sizeBytes: 0 };
  const targetName = setup.type === 'live' ? name : finalName(setup, entry);
  return {
    ...common,
    id: entry.vm.id,
    targetName: record.report.deployed?.name ?? (setup.type === 'replica' ? undefined : targetName),
    names: entry.names,
    sizeBytes: entry.hasMoved ? 0 : entry.disks.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0),
  };
}

export async function checkPlan(setup: PlanSetup, call: CallOptions): Promise<PlanCheck> {
  const { entries, maps, concerns } = await surveyPlan(setup, call);
  const ask = async (machine: Machine): Promise<void> => {
    for (const concern of await askPlatforms(setup, maps, machine, call)) note(setup, machine, concern);
  };
  const unmoved = entries.filter(isMachine).filter(({ hasMoved }) => !hasMoved);
  await forEachConcurrently(unmoved, looksAtOnce, ask, call.signal);
  const vms = entries.map((entry) => checkOf(setup, entry));
  const sizeBytes = vms.reduce((sum, vm) => sum + vm.sizeBytes, 0);
  return { ok: !firstError(concerns) && vms.every(({ ok }) => ok), concerns, vms, sizeBytes };
}
