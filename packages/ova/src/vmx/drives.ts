import type { Concern, DiskBus } from '@drover/core';
import { floppyConcern, isTrue, warning } from '../machines/machine.js';
import type { Settings } from './settings.js';

/** A device that holds a disk, such as `scsi0:1`. */
export interface Drive {
  id: string;
  bus: DiskBus;
  fileName: string;
}

/** In the order that guests find them. */
const buses: [DiskBus, RegExp][] = [
  ['scsi', /^scsi\d+:\d+$/],
  ['nvme', /^nvme\d+:\d+$/],
  ['sata', /^sata\d+:\d+$/],
  ['ide', /^ide\d+:\d+$/],
  ['usb', /^(usb|ehci)\w*:\d+$/],
];

const isVmdk = (fileName: string): boolean => /\.vmdk$/i.test(fileName);

/** Every device that may be a disk, on any bus, unless the file says that it was removed. */
function declaredDrives(settings: Settings): Drive[] {
  const ids = [...settings.keys()].flatMap((key) => /^([\w:]+)\.(?:filename|present)$/.exec(key)?.[1] ?? []);
  const rankOf = ({ bus }: Drive): number => [...buses.map(([each]) => each), 'unknown'].indexOf(bus);
  return [...new Set(ids)]
    .filter((id) => isTrue(settings.get(`${id}.present`) ?? 'true'))
    .map(
      (id): Drive => ({
        id,
        bus: buses.find(([, pattern]) => pattern.test(id))?.[0] ?? 'unknown',
        fileName: settings.get(`${id}.filename`) ?? '',
      }),
    )
    .filter(({ bus, fileName }) => isVmdk(fileName) || (bus !== 'usb' && bus !== 'unknown'))
    .sort((a, b) => rankOf(a) - rankOf(b) || a.id.localeCompare(b.id, 'en', { numeric: true }));
}

function isOptical({ id, fileName }: Drive, settings: Settings): boolean {
  const type = settings.get(`${id}.devicetype`) ?? '';
  return !isVmdk(fileName) && (/cdrom/i.test(type) || (!type && /\.iso$|^auto detect$/i.test(fileName)));
}

/** Why a drive's content is not copied, if so. */
function obstacleTo({ id, fileName }: Drive, settings: Settings): string | undefined {
  const type = settings.get(`${id}.devicetype`) ?? '';
  const [controller] = id.split(':');
  if (!settings.has(`${id}.present`))
    return `is not marked as present. To copy it, add ${id}.present = "TRUE"`;
  if (!isTrue(settings.get(`${controller}.present`) ?? 'true'))
    return `is on a controller that is turned off. To copy it, set ${controller}.present = "TRUE"`;
  if (/cdrom/i.test(type)) return `is in a CD drive. To copy it, delete ${id}.deviceType`;
  if (/passthru/i.test(type) && !isVmdk(fileName)) return 'is a device of the host. Attach it on the target';
  return /^$|\.iso$|^auto detect$/i.test(fileName) ? 'names no disk file. Check its fileName' : undefined;
}

/** A machine's disks in the guest's order, and a concern for each that it declares and that cannot be copied. */
export function readDrives(settings: Settings, machine: string): { drives: Drive[]; concerns: Concern[] } {
  const drives: Drive[] = [];
  const concerns: Concern[] = [];
  for (const drive of declaredDrives(settings).filter((each) => !isOptical(each, settings))) {
    const title = `${drive.id}${drive.fileName && ` (${drive.fileName})`} of ${machine}`;
    const obstacle = obstacleTo(drive, settings);
    if (obstacle) concerns.push(warning('disk-not-copied', `${title} is not copied, since it ${obstacle}.`));
    else drives.push(drive);
    if (!obstacle && drive.bus === 'unknown')
      concerns.push({ ...warning('unusual-disk', `${title} becomes an ordinary disk.`), disk: drive.id });
  }
  const hasFloppy = (id: string): boolean =>
    isTrue(settings.get(`${id}.present`) ?? 'true') &&
    /\.(flp|im[ag])$/i.test(settings.get(`${id}.filename`) ?? '');
  if (['floppy0', 'floppy1'].some(hasFloppy)) concerns.push(floppyConcern(machine));
  return { drives, concerns };
}
