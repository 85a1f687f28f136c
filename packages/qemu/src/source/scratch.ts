import { constants, type FileHandle, lstat, open, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { type Concern, DroverError, type Vm } from '@drover/core';
import { closing, findProgram, formatBytes, runProgram } from '@drover/core/toolkit';
import { freeBytes, isAccessible } from '../host.js';
import type { ScratchFile } from './hypervisor.js';

/** What is left of the 107 bytes that the path of a Unix socket may have. */
const maxPathBytes = 50;
const minFreeBytes = 256 * 1024 * 1024;
/** The part of that margin which is allocated ahead, for all disks together. */
const reserveBytes = 192 * 1024 * 1024;

export async function scratchConcerns(scratch: string, vm: Vm): Promise<Concern[]> {
  const problem = (code: string, what: string): Concern[] => [
    { severity: 'error', code, message: `The scratch_folder ${scratch} ${what}. Choose another.` },
  ];
  if (Buffer.byteLength(scratch) > maxPathBytes)
    return problem('invalid-input', `has a path of over ${maxPathBytes} bytes, too long to hold sockets`);
  if (!(await isAccessible(scratch, constants.W_OK)))
    return problem('not-writable', 'is missing or not writable');
  const free = await freeBytes(scratch);
  if (
    vm.powerState === 'stopped' ||
    free >= vm.disks.reduce((sum, { sizeBytes }) => sum + sizeBytes, minFreeBytes)
  )
    return [];
  if (free < minFreeBytes) return problem('no-space', `has only ${formatBytes(free)} free`);
  const message = `${scratch} has ${formatBytes(free)} free. If the guest overwrites more than that during one sync, the sync is stopped.`;
  return [{ severity: 'warning', code: 'low-space', message }];
}

/** Whether too little is left, counting what the folder's files have allocated past their ends. */
export async function isNearlyFull(folder: string): Promise<boolean> {
  let left = await freeBytes(folder);
  if (left >= minFreeBytes) return false;
  for (const name of await readdir(folder)) {
    const { blocks = 0, size = 0 } = (await lstat(join(folder, name)).catch(() => undefined)) ?? {};
    left += Math.max(0, blocks * 512 - size);
  }
  return left < minFreeBytes;
}

/** @throws `NO_SPACE` */
export async function requireSpace(folder: string): Promise<void> {
  if (!(await isNearlyFull(folder).catch(() => false))) return;
  const message = `${folder} is nearly full, so the sync was stopped to keep the guest running. Free some space, or set scratch_folder.`;
  throw new DroverError('NO_SPACE', message);
}

/**
 * Allocates space past the end of each file, where the host gives a way. If another program then fills the file
 * system, the guest writes on for the moment that it takes to end the snapshot.
 */
export async function reserveAhead(files: ScratchFile[]): Promise<void> {
  const share = Math.floor(reserveBytes / files.length);
  for (const file of files) {
    const reserve = async (handle: FileHandle): Promise<void> => {
      const { size } = await handle.stat();
      // A qcow2 needs a little more than its disk.
      const end = Math.min(size + share, Math.ceil(file.diskBytes * 1.01) + 2 ** 20);
      if (end - (file.reservedTo ?? 0) < (file.reservedTo ? share / 4 : 1) || end <= size) return;
      file.reservedTo = end;
      const program = await findProgram('fallocate');
      const range = [`--offset=${size}`, `--length=${end - size}`];
      if (program)
        await runProgram([program, '--keep-size', ...range, `/proc/${process.pid}/fd/${handle.fd}`]);
    };
    // The folder is QEMU's, so a link in it is not followed.
    await open(file.path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK)
      .then((handle) => closing(handle, reserve))
      .catch(() => undefined);
  }
}
