import type { CallOptions, Disk, Vm } from '@drover/core';
import { mapConcurrently } from '@drover/core/toolkit';
import type { PlanSetup } from '../setup.js';
import { peekLender } from '../state/lenders.js';
import { looksAtOnce } from './find-machines.js';
import { type Entry, isMachine, type Machine, type Mover, note, problem } from './machine.js';

type Holder = { machine: Machine; disk: Disk };

/** The machines that must be off before this one's disks are read for the last time. */
export const sharersOf = ({ lent }: Machine): Machine[] => [...new Set(lent.flatMap(({ to }) => to))];

function borrow(setup: PlanSetup, from: Mover, { machine, disk }: Holder): void {
  machine.disks = machine.disks.filter((each) => each !== disk);
  machine.after.add(from);
  const isWanted = !machine.given.excludeDisks?.includes(disk.id);
  if (isWanted) machine.borrowed.push({ disk, from });
  if (machine.hasMoved) return;
  const copied = `The shared disk ${disk.id} of ${machine.name} is copied with ${from.name}`;
  if (from.hasMoved && !machine.isOff) {
    const fix = `If it has written nothing there, shut it down. Otherwise ${from.name} needs a new migration.`;
    note(
      setup,
      machine,
      problem('shared-disk', `${copied}, which has moved, and ${machine.name} runs. ${fix}`),
    );
  } else if (!isWanted || setup.target.sharesVolumes || setup.type === 'replica')
    note(setup, machine, { severity: 'info', code: 'shared-disk', message: `${copied}.` });
  else {
    const message = `${copied}, and ${setup.target.name} cannot give it to both. Attach it yourself afterwards.`;
    note(setup, machine, { severity: 'warning', code: 'shared-disk', message });
  }
}

/** One that has moved with the disk, also if it has left the plan since. Otherwise the first that is to copy it. */
async function ownerOf(setup: PlanSetup, sharedId: string, holders: Holder[]): Promise<Mover | undefined> {
  const machines = holders.map(({ machine }) => machine);
  const lender = await peekLender(setup, sharedId);
  if (lender)
    return machines.find(({ vm }) => vm.id === lender.record.vm?.id) ?? { ...lender, hasMoved: true };
  const copying = holders.filter(({ machine, disk }) => machine.disks.includes(disk));
  return (copying.find(({ machine }) => machine.hasMoved) ?? copying[0])?.machine;
}

function waitsFor(machine: Mover | Entry, other: Machine, seen = new Set<unknown>()): boolean {
  if (machine === other) return true;
  if (seen.has(machine) || !isMachine(machine)) return false;
  seen.add(machine);
  return [...machine.after].some((each) => waitsFor(each, other, seen));
}

/**
 * An owner's cutover shuts its sharers down. So it waits for all else that they wait for, or they would stay off
 * meanwhile. Two owners with one sharer then take turns, and neither powers it on behind the other.
 */
function inheritDependencies(owner: Machine): void {
  for (const sharer of sharersOf(owner))
    for (const other of sharer.after) if (!waitsFor(other, owner)) owner.after.add(other);
}

/** A machine that is kept out of the run cannot be shut down by it, and would go on writing. */
async function checkCancelled(
  setup: PlanSetup,
  entries: Entry[],
  owners: Machine[],
  call: CallOptions,
): Promise<void> {
  const look = ({ given }: Entry, signal: AbortSignal): Promise<Vm | undefined> =>
    setup.source.getVm(given.id ?? given.name ?? '', { signal }).catch(() => undefined);
  const cancelled = entries.filter(({ given }) => given.cancelled);
  for (const vm of await mapConcurrently(cancelled, looksAtOnce, look, call.signal)) {
    if (!vm || vm.powerState === 'stopped') continue;
    const isTheirs = ({ disk }: Machine['lent'][number]): boolean =>
      vm.disks.some((each) => each.sharedId === disk.sharedId);
    for (const owner of owners.filter(({ lent }) => lent.some(isTheirs))) {
      const message = `${owner.name} shares a disk with ${vm.name}, which is cancelled and runs. Shut that down, or migrate both.`;
      note(setup, owner, problem('shared-disk', message));
    }
  }
}

/** Leaves each shared disk to one machine, which the others then wait for. `ordered` says which comes first. */
export async function shareDisks(
  setup: PlanSetup,
  entries: Entry[],
  ordered: Machine[],
  call: CallOptions,
): Promise<void> {
  const holders = new Map<string, Holder[]>();
  for (const machine of ordered)
    for (const disk of machine.vm.disks)
      if (disk.sharedId)
        holders.set(disk.sharedId, [...(holders.get(disk.sharedId) ?? []), { machine, disk }]);
  for (const [sharedId, all] of holders) {
    const owner = await ownerOf(setup, sharedId, all);
    if (!owner) continue;
    const [own, others] = [
      all.find(({ machine }) => machine === owner),
      all.filter(({ machine }) => machine !== owner),
    ];
    own?.machine.lent.push({ disk: own.disk, to: others.map(({ machine }) => machine) });
    for (const other of others) borrow(setup, owner, other);
  }
  const owners = ordered.filter(({ lent, hasMoved }) => lent.length > 0 && !hasMoved);
  if (owners.length === 0 || setup.type === 'replica') return;
  for (const owner of owners.toReversed()) inheritDependencies(owner);
  await checkCancelled(setup, entries, owners, call);
}
