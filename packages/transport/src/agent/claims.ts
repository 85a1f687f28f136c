import { once } from 'node:events';
import { constants, open } from 'node:fs/promises';
import { createServer } from 'node:net';
import { DroverError } from '@drover/core';
import { systemErrorCode, waitFor } from '@drover/core/toolkit';

/** Keeps others away from a disk. The kernel ends it with this process, however that ends. */
export interface Claim {
  close(): Promise<void>;
}

/** An agent that was just killed, or udev looking at a new disk, lets go within this time. */
const patienceMs = 10_000;

const isBusy = (error: unknown): boolean =>
  ['EBUSY', 'EADDRINUSE'].includes(systemErrorCode(error instanceof DroverError ? error.cause : error) ?? '');

export function diskInUse(path: string): DroverError {
  const message = `${path} is in use: mounted, active in LVM or RAID, or open in QEMU or another transfer. End that use.`;
  return new DroverError('IO_FAILED', message, { retryable: true });
}

/** Tries `take` until the disk is free. */
export async function whenFree<T extends object>(path: string, take: () => Promise<T>): Promise<T> {
  const tryOnce = (): Promise<T | undefined> =>
    take().catch((error: unknown) => (isBusy(error) ? undefined : Promise.reject(error)));
  return waitFor(tryOnce, { timeoutMs: patienceMs, intervalMs: 200, explain: () => '' }).catch(
    (error: unknown) => {
      throw error instanceof DroverError && error.code === 'TIMEOUT' ? diskInUse(path) : error;
    },
  );
}

/** Linux refuses this for a device that is mounted or held, and then refuses to mount or hold it. */
export function claimDevice(path: string): Promise<Claim> {
  return whenFree(path, () => open(path, constants.O_RDONLY | constants.O_EXCL));
}

/** Node has no file locks, but only one process can bind a name among Linux's abstract sockets. */
export function claimFile(path: string, { dev, ino }: { dev: bigint; ino: bigint }): Promise<Claim> {
  return whenFree(path, async () => {
    const server = createServer((socket) => socket.destroy());
    await once(server.listen(`\0drover-disk-${dev}-${ino}`), 'listening');
    return { close: async () => void (await once(server.close(), 'close')) };
  });
}
