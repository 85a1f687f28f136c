import { randomUUID } from 'node:crypto';
import { mkdir, open, readFile, rename, rm } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { systemErrorCode } from '../errors.js';

/** Resolves to `undefined` where `work` fails because its file does not exist. */
export async function unlessMissing<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (systemErrorCode(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Reads a file, or resolves to `undefined` if it does not exist. */
export function readFileIfPresent(path: string): Promise<Buffer | undefined> {
  return unlessMissing(readFile(path));
}

/** Makes a file's content, or the names in a folder, survive a power cut. */
export async function syncPath(path: string): Promise<void> {
  // Windows cannot flush through a read-only handle, and NTFS journals its folders.
  if (process.platform === 'win32') return;
  const handle = await open(path, 'r');
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}

/** Creates a folder and its parents so that they survive a power cut. */
export async function makeFolder(path: string, mode?: number): Promise<void> {
  const firstCreated = await mkdir(resolve(path), { recursive: true, mode });
  if (firstCreated === undefined) return;
  for (let folder = resolve(path); folder.length >= firstCreated.length; folder = dirname(folder)) {
    await syncPath(dirname(folder));
  }
}

/** Replaces a file in one step. The new name is durable only once its folder is synced. */
export async function replaceFile(path: string, content: string | Uint8Array): Promise<void> {
  const temporary = `${path}.${randomUUID().slice(0, 8)}.tmp`;
  try {
    const handle = await open(temporary, 'wx', 0o600);
    try {
      await handle.writeFile(content);
      await handle.datasync();
    } finally {
      await handle.close();
    }
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true });
    throw error;
  }
}

/**
 * Writes a file that only its owner can read, so that a crash leaves either the old content or the new, and
 * perhaps a `*.tmp` beside it.
 */
export async function writeFileDurably(path: string, content: string | Uint8Array): Promise<void> {
  await replaceFile(path, content);
  await syncPath(dirname(path));
}
