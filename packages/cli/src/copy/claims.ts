import { createHash } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { realpath } from 'node:fs/promises';
import { createServer } from 'node:net';
import { basename, dirname, join } from 'node:path';
import { DroverError, isDroverError } from '@drover/core';
import { closing, systemErrorCode } from '@drover/core/toolkit';
import type { Entry, Files } from './files.js';

/** Keeps others off a target. The kernel ends it with its process, so a killed copy blocks nothing. */
export interface Claim {
  close(): Promise<void>;
}

const noClaim: Claim = { close: async () => undefined };
const digestOf = (text: string): string => createHash('sha256').update(text).digest('hex').slice(0, 32);
const isInUse = (error: unknown): boolean => isDroverError(error, 'IO_FAILED') && error.retryable;

function anotherCopy(name: string, cause: unknown): DroverError {
  const message = `Another copy is writing to ${name}. Wait for it to end, or write somewhere else.`;
  return new DroverError('LEASE_HELD', message, { cause, retryable: true });
}

/** The path of a hidden file that belongs to a target. */
export function companionOf(path: string, role: 'lock' | 'partial'): string {
  const name = basename(path);
  return join(dirname(path), `.${Buffer.byteLength(name) > 200 ? digestOf(name) : name}.drover-${role}`);
}

/** Among the copies started on this host: only one process can bind a name among Linux's abstract sockets. */
async function claimName(key: string, name: string): Promise<Claim> {
  if (process.platform !== 'linux') return noClaim;
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(`\0drover-copy-${digestOf(key)}`), 'listening');
  } catch (error) {
    if (systemErrorCode(error) === 'EADDRINUSE') throw anotherCopy(name, error);
    return noClaim;
  }
  return { close: async () => void (await once(server.close(), 'close')) };
}

/** Among all copies that reach the folder, from any host. */
async function claimLockFile(files: Files, path: string): Promise<Claim> {
  const lock = companionOf(path, 'lock');
  const identify = async (): Promise<string | undefined> => (await files.look(lock)).found?.identity;
  // A copy that ends deletes the file, so a lock counts only on the file that has the name now.
  for (let tries = 0; tries < 3; tries++) {
    await files.touch(lock);
    const before = await identify();
    const held = await files.lock(lock, 'write').catch((error: unknown) => {
      if (isInUse(error)) throw anotherCopy(path, error);
    });
    if (held && before === (await identify())) {
      const remove = (): Promise<void> => files.remove(lock).catch(() => undefined);
      return { close: () => closing(held, remove) };
    }
    await held?.close();
  }
  // In a folder that takes no new file, a target can only be written in place, under a lock of its own.
  return noClaim;
}

/** @throws `LEASE_HELD` if another copy writes to that real path. */
export async function whileClaimed<T>(
  files: Files,
  { path, found }: Entry,
  work: () => Promise<T>,
): Promise<T> {
  return closing(await claimName(files.host + path, path), async () =>
    // A device is opened exclusively.
    closing(found?.isFile === false ? noClaim : await claimLockFile(files, path), work),
  );
}

/** An export has no lock, so this knows only of the copies on this host. */
export async function claimExport(uri: string): Promise<Claim> {
  // Connecting says what is wrong with it.
  if (!URL.canParse(uri)) return noClaim;
  const { hostname, port, pathname, searchParams } = new URL(uri);
  const socket = searchParams.get('socket');
  const host = hostname.replace(/^\[|\]$/g, '');
  const server = socket
    ? await realpath(socket).catch(() => socket)
    : `${(host && (await lookup(host, 4).catch(() => undefined))?.address) || host} ${port || 10809}`;
  return claimName(`${server} ${pathname.replace(/^\//, '')}`, uri);
}

/**
 * Refuses a file that a machine has open, which must be neither resized nor replaced. Until the claim is closed, no
 * machine can start on it. A file that is missing, or closed to this user, passes.
 */
export async function keepMachinesOff(files: Files, path: string): Promise<Claim> {
  const lock = (mode: 'read' | 'write'): Promise<Claim> =>
    files.lock(path, mode).catch((error: unknown) => (isInUse(error) ? Promise.reject(error) : noClaim));
  await (await lock('write')).close();
  return lock('read');
}
