import type { Disk } from '@drover/core';
import type { PlanSetup } from '../setup.js';
import { type Machine, note, problem } from './machine.js';

type Holder = { machine: Machine; disk: Disk };

function lend(setup: PlanSetup, owner: Holder, { machine, disk }: Holder): void {
  const from = owner.machine;
  machine.disks = machine.disks.filter((each) => each !== disk);
  machine.borrowed.push({ disk, from });
  machine.after.add(from);
  if (machine.hasMoved) return;
  const copied = `The shared disk ${disk.id} of ${machine.name} is copied with ${from.name}`;
  if (from.hasMoved && !machine.isOff) {
    const fix = `If it has written nothing there, shut it down. Otherwise ${from.name} needs a new migration.`;
    note(
      setup,
      machine,
      problem('shared-disk', `${copied}, which has moved, and ${machine.name} runs. ${fix}`),
    );
  } else if (setup.target.sharesVolumes || setup.type === 'replica')
    note(setup, machine, { severity: 'info', code: 'shared-disk', message: `${copied}.` });
  else {
    const message = `${copied}, and ${setup.target.name} cannot give it to both. Attach it yourself afterwards.`;
    note(setup, machine, { severity: 'warning', code: 'shared-disk', message });
  }
}

/**
 * Leaves each shared disk to one machine, which the others then wait for. That is the first in `ordered`, so that no
 * circle is made, unless one has moved with the disk already.
 */
export function shareDisks(setup: PlanSetup, ordered: Machine[]): void {
  const holders = new Map<string, Holder[]>();
  for (const machine of ordered)
    for (const disk of machine.disks)
      if (disk.sharedId)
        holders.set(disk.sharedId, [...(holders.get(disk.sharedId) ?? []), { machine, disk }]);
  for (const [sharedId, all] of holders) {
    const owner =
      all.find(({ machine }) => Object.hasOwn(machine.record.sharedDisks ?? {}, sharedId)) ?? all[0];
    if (!owner) continue;
    const others = all.filter(({ machine }) => machine !== owner.machine);
    owner.machine.lent.push({ disk: owner.disk, to: others.map(({ machine }) => machine) });
    for (const other of others) lend(setup, owner, other);
  }
}

/** The machines that must be off before this one's disks are read for the last time. */
export const sharersOf = ({ lent }: Machine): Machine[] => [...new Set(lent.flatMap(({ to }) => to))];
