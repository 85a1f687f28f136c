import type { CallOptions, Concern, DiskReader, Vm } from '@drover/core';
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

export const floppyConcern = (name: string): Concern =>
  warning('floppy-not-copied', `${name} has a floppy image, which is not migrated. Attach it on the target.`);

export const disklessConcerns = ({ name, disks }: Vm): Concern[] =>
  disks.length > 0
    ? []
    : [
        warning(
          'no-disks',
          `${name} has no disks, so no data is copied. If it should have some, export it again.`,
        ),
      ];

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

/** Reads a UUID in any of the ways that VMware and VirtualBox write one. */
export function uuidOf(text: string | undefined): string | undefined {
  const digits = text?.replace(/[\s{}-]/g, '').toLowerCase() ?? '';
  return /^[0-9a-f]{32}$/.test(digits)
    ? digits.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
    : undefined;
}
