import type { MorphPlan } from '../contracts/morpher.js';
import { DroverError } from '../errors.js';
import { guestDisksOf } from '../model/guest-disks.js';

/** A user's `rootDisk`, taken apart. */
export interface RootChoice {
  /** The index of a disk. */
  disk?: number;
  /** Absent for anything on that disk. */
  partition?: number;
  /** In place of a disk: a name such as `/dev/VG/LV` or `UUID=…`. */
  name?: string;
  /** A btrfs subvolume, from the top of its filesystem. */
  subvolume?: string;
  /** For the report, where the guest knew another disk by that name. */
  warning?: string;
}

const forms = "a disk's id, /dev/sdb, /dev/sdb2, /dev/VG/LV, UUID=…, LABEL=… or btrfsvol:DEVICE/SUBVOLUME";

const notCopied = (text: string, id: string): DroverError =>
  new DroverError(
    'INVALID_INPUT',
    `rootDisk names ${text === id ? id : `${text} (${id})`}, which is not copied. Choose another.`,
  );

/** Letters count the disks that are copied. One beyond those can only be the guest's own name for a disk. */
function diskAt(position: number, text: string, vm: MorphPlan['vm']): RootChoice {
  const copied = vm.disks[position];
  const original = guestDisksOf(vm)[position];
  if (copied && original?.id !== copied.id) {
    const warning = `rootDisk counts only the disks that are copied, so ${text} is on ${copied.id}, and not on ${original?.id}. To be sure, give a disk's id.`;
    return { disk: position, warning };
  }
  if (original?.index !== undefined) return { disk: original.index };
  if (original) throw notCopied(text, original.id);
  throw new DroverError(
    'INVALID_INPUT',
    `rootDisk names ${text}, which is disk ${position + 1}, and the machine has ${guestDisksOf(vm).length}. Choose one of those.`,
  );
}

function parseDevice(text: string, vm: MorphPlan['vm']): RootChoice {
  const byId = vm.disks.findIndex(({ id }) => id === text);
  if (byId >= 0) return { disk: byId };
  if (vm.omittedDisks?.some(({ id }) => id === text)) throw notCopied(text, text);
  const [, letters, partition] = /^\/dev\/(?:sd|vd|hd|xvd)([a-z]{1,3})(\d{0,3})$/.exec(text) ?? [];
  if (letters) {
    const position = [...letters].reduce((sum, letter) => sum * 26 + letter.charCodeAt(0) - 96, 0) - 1;
    return { ...diskAt(position, text, vm), ...(partition && { partition: Number(partition) }) };
  }
  if (/^((PART)?(UUID|LABEL)=.|\/dev\/(md\d|[^/]+\/.))/.test(text)) return { name: text };
  throw new DroverError('INVALID_INPUT', `rootDisk cannot be ${JSON.stringify(text)}. Give ${forms}.`);
}

/**
 * Reads `guest.rootDisk`.
 *
 * @returns `undefined` if the user has not chosen. Forklift's `first` and an empty text count as that.
 * @throws `INVALID_INPUT`
 */
export function parseRootChoice({ vm, guest }: Pick<MorphPlan, 'vm' | 'guest'>): RootChoice | undefined {
  const text = guest?.rootDisk?.trim();
  if (!text || text === 'first') return undefined;
  const [, device, subvolume] =
    /^btrfsvol:(\w+=[^/]+|\/dev\/(?:(?:sd|vd|hd|xvd)[a-z]+\d*|md\d+|[^/]+\/[^/]+))\/([^,]+)$/.exec(text) ??
    [];
  return device && subvolume ? { ...parseDevice(device, vm), subvolume } : parseDevice(text, vm);
}
