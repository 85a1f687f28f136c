import { type CallOptions, DroverError } from '@drover/core';
import { concernOf, didYouMean, mapConcurrently, retry } from '@drover/core/toolkit';
import type { PlanVm } from '../definition.js';
import { hasMoved } from '../migration.js';
import type { PlanSetup } from '../setup.js';
import { forgetArrival, keyOf, peekRecord } from '../state/vm-record.js';
import { isRolledBack, PartlyUndone } from './arrival.js';
import { type Entry, isMachine, type Machine, note, problem, settingsOf } from './machine.js';

/** Looking at a platform is cheap beside a copy, and still not to be done without limit. */
export const looksAtOnce = 8;

async function findMachine(setup: PlanSetup, entry: Entry, { signal }: CallOptions): Promise<Machine> {
  const { given, record } = entry;
  const known = record.vm;
  const hadMoved = known && (record.isInService || (await hasMoved(setup, known.id)));
  const moved = hadMoved && !(await isRolledBack(setup, entry, known, { signal }));
  if (!moved) forgetArrival(record);
  const look = () => setup.source.getVm(given.id ?? given.name ?? '', { signal });
  const now = moved ? known : await retry(look, { attempts: 3, signal });
  if (known && known.id !== now.id)
    throw new DroverError(
      'INVALID_STATE',
      `"${entry.name}" is now the machine ${now.id}, but the plan began with ${known.id}. Give the id of the one that you mean.`,
    );
  const isOff = moved || now.powerState === 'stopped';
  // An earlier try may have shut it down, and a machine that is off shows no addresses.
  const vm = known && isOff ? { ...now, powerState: known.powerState, nics: withAddresses(now, known) } : now;
  const { excludeDisks = [] } = given;
  const ids = vm.disks.map(({ id }) => id);
  for (const id of excludeDisks.filter((each) => !ids.includes(each))) {
    const hint = didYouMean(id, ids) || ` Its disks are: ${ids.join(', ')}.`;
    const message = `${vm.name} has no disk "${id}" to leave out.${hint}`;
    note(setup, entry, problem('invalid-input', message), ['vms', entry.index, 'excludeDisks']);
  }
  const settings = settingsOf(setup, given);
  const disks = vm.disks.filter(
    ({ id, sharedId }) => !excludeDisks.includes(id) && !(sharedId && settings.migrateSharedDisks === false),
  );
  return {
    ...{ ...entry, vm, name: vm.name, isOff, hasMoved: moved === true, settings, disks },
    ...{ targetName: given.targetName || vm.name, after: new Set(), lent: [], borrowed: [], names: {} },
  };
}

const withAddresses = (now: Machine['vm'], before: Machine['vm']): Machine['vm']['nics'] =>
  now.nics.map((nic) => ({
    ...nic,
    addresses: before.nics.find(({ id }) => id === nic.id)?.addresses ?? nic.addresses,
  }));

/** Each entry, as a machine where the source has it. One that is listed again stays an entry, with an error. */
export async function findMachines(setup: PlanSetup, { signal }: CallOptions): Promise<Entry[]> {
  const find = async ([index, given]: [number, PlanVm]): Promise<Entry> => {
    const record = await peekRecord(setup, given);
    const entry: Entry = { index, given, key: keyOf(given), name: record.report.name, record, concerns: [] };
    if (given.cancelled) return entry;
    return findMachine(setup, entry, { signal }).catch((error: unknown) => {
      if (signal?.aborted) throw error;
      note(setup, entry, concernOf(error));
      return { ...entry, isPartlyUndone: error instanceof PartlyUndone };
    });
  };
  const seen = new Set<string>();
  return (await mapConcurrently([...setup.vms.entries()], looksAtOnce, find, signal)).map((entry) => {
    if (!isMachine(entry)) return entry;
    if (!seen.has(entry.vm.id) && seen.add(entry.vm.id)) return entry;
    const { index, given, name, record, concerns } = entry;
    // It must not write over the first one's record.
    const twin = { index, given, key: `${entry.key}-${index}`, name, record, concerns };
    note(setup, twin, problem('invalid-input', `${name} is in the plan twice. List it once.`));
    return twin;
  });
}
