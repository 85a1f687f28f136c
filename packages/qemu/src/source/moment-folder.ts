import { once } from 'node:events';
import { lstat, rm, writeFile } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { basename, join } from 'node:path';
import { closing, systemErrorCode, waitFor } from '@drover/core/toolkit';
import type { Moment } from './hypervisor.js';

export const momentFolder = (scratch: string, resourceId: string): string =>
  join(scratch, `drover-${resourceId}`);

/** The moment that a folder belongs to, if it has the name of one. */
export function momentAt(folder: string, vmId: string): Moment | undefined {
  const [, id] = /^drover-([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})$/.exec(basename(folder)) ?? [];
  return id === undefined ? undefined : { id, vmId, folder };
}

/**
 * An empty file that tells whoever ends a moment, with or without state, what else there is to do: thaw the guest,
 * or wait for a handshake.
 */
export type Note = 'frozen' | 'handshake';

export async function addNote({ folder }: Moment, note: Note): Promise<void> {
  // The folder is QEMU's, so a link in it is not followed.
  await writeFile(join(folder, note), '', { flag: 'wx' }).catch((error: unknown) => {
    if (systemErrorCode(error) !== 'EEXIST') throw error;
  });
}

export const dropNote = ({ folder }: Moment, note: Note): Promise<void> =>
  rm(join(folder, note), { force: true });

/** When the note was made, in milliseconds since 1970. */
export async function notedAt({ folder }: Moment, note: Note): Promise<number | undefined> {
  return (await lstat(join(folder, note)).catch(() => undefined))?.mtimeMs;
}

async function listen(address: string): Promise<Server> {
  const server = createServer((socket) => socket.destroy()).unref();
  await once(server.listen(address), 'listening');
  return server;
}

/** Shows for as long as this process lives, also to other containers, that the moment is in use. */
export const showOwner = ({ folder }: Moment): Promise<Server> => listen(join(folder, 'owner'));

/** Resolves to `undefined` for a folder that is gone or from release 1.0, which names no owner. */
export async function isOwnerAlive({ folder }: Moment): Promise<boolean | undefined> {
  const socket = connect(join(folder, 'owner'));
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    const code = systemErrorCode(error);
    return code === 'ENOENT' ? undefined : code !== 'ECONNREFUSED';
  } finally {
    socket.destroy();
  }
}

/** Keeps those who end a moment, and its handshakes, apart. The lock is an abstract socket, so it ends with its process. */
export async function withMomentLock<T>(
  { id }: Moment,
  signal: AbortSignal | undefined,
  work: () => Promise<T>,
): Promise<T> {
  if (process.platform !== 'linux') return work();
  const take = (): Promise<Server | undefined> =>
    listen(`\0drover-moment-${id}`).catch((error: unknown) =>
      systemErrorCode(error) === 'EADDRINUSE' ? undefined : Promise.reject(error),
    );
  const lock = await waitFor(take, {
    timeoutMs: 10 * 60_000,
    intervalMs: 100,
    signal,
    explain: () => `Another process is still ending the snapshot ${id}. Check that QEMU answers.`,
  });
  return closing({ close: async () => void lock.close() }, work);
}
