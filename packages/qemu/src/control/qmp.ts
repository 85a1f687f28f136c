import { isDroverError } from '@drover/core';
import { closing } from '@drover/core/toolkit';
import { JsonChannel } from './json-channel.js';

export type Qmp = JsonChannel;

/** Connects only for the length of `work`, since that keeps every other client of the socket waiting. */
export async function withQmp<T>(socketPath: string, work: (qmp: Qmp) => Promise<T>): Promise<T> {
  return closing(await JsonChannel.open(socketPath, `QEMU at ${socketPath}`), async (qmp) => {
    await qmp.execute('qmp_capabilities', {}, 30_000);
    return work(qmp);
  });
}

/** Resolves to `undefined` where QEMU or libvirt refuses the command, and still rejects if it cannot be reached. */
export function unlessRefused<T>(call: Promise<T>): Promise<T | undefined> {
  return call.catch((error: unknown) =>
    isDroverError(error, 'PLATFORM_FAILED') ? undefined : Promise.reject(error),
  );
}
