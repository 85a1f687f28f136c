import { readdir, rm, rmdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { toDroverError } from '../errors.js';
import { readFileIfPresent, replaceFile, syncPath, unlessMissing } from '../toolkit/durable-files.js';
import { forEachConcurrently } from '../toolkit/pool.js';
import { type FolderLock, lockFolder } from './folder-lock.js';
import { dropReserve, keepReserve } from './reserve.js';
import { checkStateKey, isStateKey, type Lease, type StateStore } from './state-store.js';

/** Options of {@link fileStore}. */
export interface FileStoreOptions {
  /**
   * How long the lease of a silent process on another host or in another container lasts. Default 60,000.
   * On this host, a lease ends with its process.
   */
  leaseExpiryMs?: number;
}

const recordSuffix = '.record';

const fileOf = (folder: string, name: string): string =>
  join(folder, encodeURIComponent(name) + recordSuffix);

async function explained<T>(folder: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw toDroverError(error, `Using the state in ${folder}`);
  }
}

function leaseOn(folder: string, lock: FolderLock, onAway: () => void): Lease {
  const change = <T>(items: Iterable<T>, apply: (item: T) => Promise<void>): Promise<void> =>
    explained(folder, async () => {
      await lock.assertHeld();
      await forEachConcurrently(items, 8, apply);
      await syncPath(folder);
    });
  let reserved: Promise<void> | undefined;
  return {
    id: lock.id,
    ousted: lock.ousted,
    signal: lock.signal,
    get: (name) => explained(folder, () => readFileIfPresent(fileOf(folder, name))),
    async put(records) {
      const entries = [...records];
      await change(entries, ([name, content]) => replaceFile(fileOf(folder, name), content));
      // Only a key with a journal has anything that a later run must be able to undo.
      if (!entries.some(([name]) => name === 'journal')) return;
      reserved ??= keepReserve(folder);
      await reserved;
    },
    delete: (names) => change(names, (name) => rm(fileOf(folder, name), { force: true })),
    list: async (prefix) =>
      (await explained(folder, () => readdir(folder)))
        .filter((file) => file.endsWith(recordSuffix))
        .map((file) => decodeURIComponent(file.slice(0, -recordSuffix.length)))
        .filter((name) => name.startsWith(prefix)),
    async release() {
      const files = await readdir(folder).catch(() => undefined);
      if (!files?.some((file) => file.startsWith(lock.id))) onAway();
      const isEmpty = files?.some((file) => file.endsWith(recordSuffix)) === false;
      if (isEmpty) await dropReserve(folder).catch(() => undefined);
      await lock.release({ forgetOusted: isEmpty });
      // Succeeds only when nothing is stored, so a removed replica leaves no trace.
      await rmdir(folder).catch(() => undefined);
    },
  };
}

/** Keeps state in a folder that only its owner can read. Every write survives a crash or a power cut. */
export function fileStore(folder: string, options: FileStoreOptions = {}): StateStore {
  const root = resolve(folder);
  const folderOf = (key: string): string => join(root, checkStateKey(key));
  /** A lease that was released while its share was away comes back with it, and would keep this very process out. */
  const unreleased = new Map<string, FolderLock>();
  return {
    acquire: (key, { signal } = {}) =>
      explained(root, async () => {
        signal?.throwIfAborted();
        const home = folderOf(key);
        await unreleased.get(key)?.release({ forgetOusted: false });
        const lock = await lockFolder(home, options.leaseExpiryMs ?? 60_000);
        return leaseOn(home, lock, () => unreleased.set(key, lock));
      }),
    peek: (key, name) => explained(root, () => readFileIfPresent(fileOf(folderOf(key), name))),
    keys: () =>
      explained(root, async () => {
        const entries = (await unlessMissing(readdir(root, { withFileTypes: true }))) ?? [];
        return entries.filter((each) => each.isDirectory() && isStateKey(each.name)).map(({ name }) => name);
      }),
  };
}
