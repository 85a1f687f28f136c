import type { Disk, Vm } from './vm.js';

/** One of the disks that a guest had on its source. */
export interface GuestDisk extends Pick<Disk, 'id' | 'bus' | 'serial'> {
  /** Its index in `vm.disks`. Absent if it is not copied. */
  index?: number;
}

/** All of a guest's disks in the order that it found them, also those that are not copied. */
export function guestDisksOf({ disks, omittedDisks = [] }: Pick<Vm, 'disks' | 'omittedDisks'>): GuestDisk[] {
  const all: GuestDisk[] = disks.map(({ id, bus, serial }, index) => ({ id, bus, serial, index }));
  for (const { position, ...disk } of omittedDisks.toSorted((a, b) => a.position - b.position))
    all.splice(position, 0, disk);
  return all;
}
