import type { Concern } from '../model/concern.js';
import type { GuestOs, Vm } from '../model/vm.js';

const other =
  /darwin|mac ?os|bsd|solaris|netware|os\/?2|\bdos|ms-dos|vmkernel|openserver|unixware|ecomstation/i;
const linux =
  /linux|ubuntu|debian|rhel|rhcos|red ?hat|centos|sles|suse|fedora|photon|coreos|rocky|alma|oracle|asianux|mandr|gentoo/i;

/** Judges by a platform's name for a guest type, or by a description. "Other" is often Linux: no verdict. */
export function osFamilyOf(text: string): GuestOs['family'] {
  if (other.test(text)) return 'other';
  if (/\bwin/i.test(text)) return 'windows';
  return linux.test(text) ? 'linux' : 'unknown';
}

/** systemd names a NIC after its PCI slot, which VMware records as a number. */
export function guestNameOfSlot(slot: string | undefined): string | undefined {
  const number = Number(slot);
  if (!Number.isSafeInteger(number) || number <= 0) return undefined;
  // Slots on a bridge's later functions count on from the slot of its first.
  return `ens${(number % 1024) + Math.floor(number / 1024)}`;
}

/** For a machine that is given a device of its host. */
export const passthroughConcern = (name: string): Concern => ({
  severity: 'warning',
  code: 'passthrough-device',
  message: `${name} has a passthrough device, which is not migrated. Add it on the target.`,
});

/** For a machine with a TPM, whose content no platform gives out. */
export const tpmConcern = (name: string): Concern => ({
  severity: 'warning',
  code: 'tpm-not-copied',
  message: `${name} gets a new, empty TPM. Have the recovery key of anything that the old one unlocks.`,
});

/** For a machine whose memory holds what its disks lack. */
export const suspendedConcern = (name: string): Concern => ({
  severity: 'warning',
  code: 'suspended',
  message: `${name} is suspended, and its memory is not copied. Resume it and shut it down.`,
});

/** Ends the message about a disk that cannot be copied. */
export const excludeHint = (diskId: string): string =>
  `leave it out (excludeDisks, or --exclude-disk ${diskId})`;

/** The kind of worker that adapts a guest, given the images that there are. Linux can adapt Windows too. */
export const morphingFamily = (
  images: { windows?: string } | undefined,
  { os }: Pick<Vm, 'os'>,
): 'linux' | 'windows' => (os.family === 'windows' && images?.windows ? 'windows' : 'linux');
