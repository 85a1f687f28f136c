import type { CallOptions, Concern, Disk } from '@drover/core';
import { closing, concernOf } from '@drover/core/toolkit';
import type { DiskImage } from '@drover/formats';
import type { Package } from '../packages/package.js';
import { defaultVm, type Machine, MiB, stemOf } from './machine.js';

/** The concern for a disk that cannot be opened. */
export function diskConcern(error: unknown, disk: string): Concern {
  const concern = { ...concernOf(error), disk };
  return concern.code === 'not-found' ? { ...concern, code: 'missing-disk-file' } : concern;
}

export function measure(
  image: DiskImage,
): Promise<Pick<Disk, 'sizeBytes' | 'sectorBytes'> & { fileNames: string[] }> {
  return closing(image, async ({ sizeBytes, sectorBytes, files }) => ({
    sizeBytes,
    sectorBytes,
    fileNames: [...files],
  }));
}

/** A bare image is a machine with one disk and one NIC. */
export async function imageMachine(
  files: Package,
  name: string,
  open: (options: CallOptions) => Promise<DiskImage>,
  options: CallOptions,
): Promise<Machine> {
  const { fileNames, ...sizes } = await measure(await open(options));
  const vm = {
    ...defaultVm(stemOf(name)),
    cpuCount: 2,
    memoryBytes: 2048 * MiB,
    disks: [{ id: 'disk', name, bus: 'unknown' as const, ...sizes }],
    nics: [{ id: 'nic', connected: true, addresses: [] }],
  };
  return { vm, files, fileNames, openDisk: (_, call) => open(call) };
}
