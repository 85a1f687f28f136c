import { constants } from 'node:fs/promises';
import { join } from 'node:path';
import { type Concern, DroverError, type Vm } from '@drover/core';
import { formatBytes } from '@drover/core/toolkit';
import { freeBytes, isAccessible } from '../host.js';

/** What is left of the 107 bytes that the path of a Unix socket may have. */
const maxPathBytes = 50;
const minFreeBytes = 256 * 1024 * 1024;

export const momentFolder = (scratch: string, resourceId: string): string =>
  join(scratch, `drover-${resourceId}`);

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

/** Gives a check to call often. A full scratch folder would fail the guest's own writes, so the sync ends first. */
export function spaceGuard(scratch: string): () => Promise<void> {
  let lookedAt = Number.NEGATIVE_INFINITY;
  return async () => {
    if (performance.now() - lookedAt < 250) return;
    lookedAt = performance.now();
    if ((await freeBytes(scratch)) >= minFreeBytes) return;
    const message = `${scratch} is nearly full, so the sync was stopped to keep the guest running. Free some space, or set scratch_folder.`;
    throw new DroverError('NO_SPACE', message);
  };
}
