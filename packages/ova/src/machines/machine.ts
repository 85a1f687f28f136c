import type { CallOptions, Concern, DiskReader, GuestOs, Vm } from '@drover/core';
import type { Package } from '../packages/package.js';

/** A disk that is open, with what its image says of itself. */
export interface OpenedDisk extends DiskReader {
  readonly sectorBytes?: number;
  readonly warnings?: readonly string[];
}

/** A machine in a package that is open. */
export interface Machine {
  vm: Vm;
  files: Package;
  /** The names in the package of the files that belong to it. */
  fileNames: string[];
  /** The name of the descriptor that a manifest may accompany. */
  descriptor?: string;
  openDisk(id: string, options: CallOptions): Promise<OpenedDisk>;
}

export const MiB: number = 1024 * 1024;

export const warning = (code: string, message: string): Concern => ({ severity: 'warning', code, message });

/** A machine of modest size, for a descriptor's values to be laid over. */
export function defaultVm(name: string): Vm {
  return {
    id: name,
    name,
    cpuCount: 1,
    memoryBytes: 1024 * MiB,
    firmware: 'unknown',
    secureBoot: false,
    tpm: false,
    os: { family: 'unknown' },
    powerState: 'stopped',
    disks: [],
    nics: [],
    // Whatever wrote the files last, the guest may once have run on VMware.
    guestTools: ['vmware'],
    concerns: [],
  };
}

export function stemOf(path: string): string {
  const file = path.slice(path.lastIndexOf('/') + 1);
  return file.replace(/(\.tar)?\.[^.]*$/i, '') || file;
}

export function positiveInteger(text: string | undefined): number | undefined {
  const value = Number(text);
  return Number.isSafeInteger(value) && value > 0 ? value : undefined;
}

export function isTrue(text: string | undefined): boolean {
  return /^(true|1|yes)$/i.test(text?.trim() ?? '');
}

export function firmwareOf(text: string | undefined): Vm['firmware'] {
  if (/^u?efi/i.test(text?.trim() ?? '')) return 'uefi';
  return /^bios$/i.test(text?.trim() ?? '') ? 'bios' : 'unknown';
}

/** Judges by VMware's and VirtualBox's guest types, or by a description. "Other" is often Linux: no verdict. */
export function osFamilyOf(text: string): GuestOs['family'] {
  if (
    /darwin|mac ?os|bsd|solaris|netware|os\/?2|\bdos|ms-dos|vmkernel|openserver|unixware|ecomstation/i.test(
      text,
    )
  )
    return 'other';
  if (/\bwin/i.test(text)) return 'windows';
  const linux =
    /linux|ubuntu|debian|rhel|red ?hat|centos|sles|suse|fedora|photon|coreos|rocky|alma|oracle|asianux|mandr|gentoo/i;
  return linux.test(text) ? 'linux' : 'unknown';
}

/** systemd names a NIC after its PCI slot, which VMware records as a number. */
export function guestNameOfSlot(slot: string | undefined): string | undefined {
  const number = positiveInteger(slot);
  if (number === undefined) return undefined;
  // Slots on a bridge's later functions count on from the slot of its first.
  return `ens${(number % 1024) + Math.floor(number / 1024)}`;
}

/** Reads a UUID in any of the ways that VMware and VirtualBox write one. */
export function uuidOf(text: string | undefined): string | undefined {
  const digits = text?.replace(/[\s{}-]/g, '').toLowerCase() ?? '';
  return /^[0-9a-f]{32}$/.test(digits)
    ? digits.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
    : undefined;
}

export function passthroughConcern(name: string): Concern {
  return warning(
    'passthrough-device',
    `${name} has a passthrough device, which is not migrated. Add it on the target.`,
  );
}

export function tpmConcern(name: string): Concern {
  return warning(
    'tpm-not-copied',
    `${name} gets a new, empty TPM. Have the recovery key of anything that the old one unlocks.`,
  );
}
