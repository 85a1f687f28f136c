import { isDroverError } from '@drover/core';
import { closing, systemErrorCode } from '@drover/core/toolkit';
import { z } from 'zod';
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

/** Says whether QEMU was there to do it, which it is not if nothing listens on the socket. */
export async function ifRunning(work: Promise<unknown>): Promise<boolean> {
  try {
    await work;
    return true;
  } catch (error) {
    if (isDroverError(error) && ['ENOENT', 'ECONNREFUSED'].includes(systemErrorCode(error.cause) ?? ''))
      return false;
    throw error;
  }
}

/** The names of all block nodes. */
export async function listNodeNames(qmp: Qmp): Promise<string[]> {
  const nodes = await qmp.query('query-named-block-nodes', z.array(z.object({ 'node-name': z.string() })), {
    flat: true,
  });
  return nodes.map((node) => node['node-name']);
}
