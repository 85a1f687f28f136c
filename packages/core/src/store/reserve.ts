import { randomBytes } from 'node:crypto';
import { rm, unlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { systemErrorCode } from '../errors.js';

/** Room for a lease on a disk that is full, without which no run could power a source on or delete anything. */
const reserveBytes = 8192;

const reserveIn = (folder: string): string => join(folder, 'reserve');

/** Makes the reserve unless it exists or there is no room. It is random, since file systems compress zeroes. */
export async function keepReserve(folder: string): Promise<void> {
  await writeFile(reserveIn(folder), randomBytes(reserveBytes), { flag: 'wx', mode: 0o600 }).catch(
    async (error: unknown) => {
      if (systemErrorCode(error) !== 'EEXIST') await dropReserve(folder).catch(() => undefined);
    },
  );
}

/** Frees the reserve if `error` says that the disk is full, and resolves to whether that made room. */
export async function spendReserve(folder: string, error: unknown): Promise<boolean> {
  if (!['ENOSPC', 'EDQUOT'].includes(systemErrorCode(error) ?? '')) return false;
  return unlink(reserveIn(folder)).then(
    () => true,
    () => false,
  );
}

export const dropReserve = (folder: string): Promise<void> => rm(reserveIn(folder), { force: true });
