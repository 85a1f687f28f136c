// The first guess at what a name meant: the source's order of disks, with those that are not copied in their places.
import type { DiskBus } from '@drover/core';
import type { GuestDisk } from '@drover/core/morphing';
import type { Name } from './hardware-names.js';
import type { Volume } from './volume.js';

/** The buses whose disks Linux names with each prefix. */
const busesOfPrefix: Record<string, DiskBus[]> = {
  sd: ['scsi', 'sata', 'ide', 'usb', 'unknown'],
  hd: ['ide', 'unknown'],
  vd: ['virtio', 'unknown'],
  xvd: ['xen', 'unknown'],
  nvme: ['nvme', 'unknown'],
};

/** The root's disk, and what the guest calls it: the one name whose meaning is certain. */
export interface Anchor {
  volume: Volume;
  disk: GuestDisk | undefined;
  name: Name | undefined;
}

/** The disks that a name's prefix counts, in order. */
export function disksNamedLike(
  { prefix = '' }: Name,
  disks: readonly GuestDisk[],
  root: Anchor,
): GuestDisk[] {
  const onBus = disks.filter(({ bus }) => busesOfPrefix[prefix]?.includes(bus));
  // A machine that has moved before may use names from an even older platform.
  const order = onBus.length > 0 ? onBus : [...disks];
  const { disk, name } = root;
  if (!disk || name?.position === undefined || name.prefix !== prefix || !order.includes(disk)) return order;
  return order.filter((each) => each !== disk).toSpliced(name.position, 0, disk);
}

const lettersAndDigits = (text: string): string => text.toLowerCase().replace(/[^a-z\d]/g, '');

/** The one disk whose serial number is in a name under `/dev/disk/by-id`. */
export function diskWithSerial(name: Name, disks: readonly GuestDisk[]): GuestDisk | undefined {
  if (!name.disk.startsWith('/dev/disk/by-id/')) return undefined;
  const [found, other] = disks.filter(({ serial = '' }) => {
    // virtio shows only 20 characters of it.
    const forms = [serial, serial.slice(0, 20)];
    const isWhole = (form: string): boolean =>
      [`-${form}`, `_${form}`].some((end) => name.disk.endsWith(end));
    const isLong = (form: string): boolean =>
      form.length >= 16 && lettersAndDigits(name.disk).endsWith(lettersAndDigits(form));
    return serial !== '' && forms.some((form) => isWhole(form) || isLong(form));
  });
  return other ? undefined : found;
}
