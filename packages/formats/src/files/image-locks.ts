import { randomInt } from 'node:crypto';
import { type FileHandle, open, stat } from 'node:fs/promises';
import { DroverError } from '@drover/core';
import { closing, toDroverError, unlessMissing } from '@drover/core/toolkit';
import { type ByteLocks, byteLocks } from './byte-locks.js';

// QEMU's rule (block/file-posix.c): a shared lock on byte 100 + n uses permission n, and one on 200 + n forbids it to
// others. Each side takes its locks first and then looks for the other's, so two that race never both win.
const uses = { read: 100, write: 101, resize: 103 };
const forbids = { write: 201, resize: 203 };

/** Each Drover process that writes locks one byte of its own here, which QEMU does not look at. */
const [firstMark, lastMark] = [2 ** 40, 2 ** 41];
const ownMark = randomInt(firstMark + 1, lastMark);

function inUse(path: string, by: string, cause?: Error): DroverError {
  return new DroverError('IO_FAILED', `${path} is in use: ${by}`, { cause, retryable: true });
}

/** A reader may look at what Drover writes: a fork reads a volume that a stalled run still has open. */
async function isWrittenByQemu(locks: ByteLocks): Promise<boolean> {
  if (!(await locks.isHeld(uses.write)) || (await locks.isHeld(firstMark, lastMark))) return false;
  // A Drover that has just closed the file has lost both locks.
  return locks.isHeld(uses.write);
}

/**
 * Keeps QEMU from writing to an open file, and if we write also from reading it.
 *
 * @throws `IO_FAILED` if QEMU got there first, or if another Drover process writes and we want to.
 */
export async function lockImage(handle: FileHandle, path: string, mode: 'read' | 'write'): Promise<void> {
  const locks = byteLocks(handle);
  const wanted = mode === 'write' ? [ownMark, uses.write, uses.resize] : [];
  // Leaving `uses.read` to QEMU is what tells its readers from ours.
  for (const byte of [...wanted, forbids.write, forbids.resize]) locks.share(byte);
  if (mode === 'read') {
    if (!(await isWrittenByQemu(locks))) return;
    const fix = 'Shut the machine down, or read it while it runs through the qemu provider.';
    throw inUse(path, `QEMU or one of its tools has it open for writing. ${fix}`);
  }
  if ((await locks.isHeld(firstMark, ownMark - 1)) || (await locks.isHeld(ownMark + 1, lastMark))) {
    const cause = Object.assign(new Error('The file is locked.'), { code: 'EBUSY' });
    throw inUse(path, 'another Drover process writes to it. Wait for that to end.', cause);
  }
  const isReadByQemu = (await locks.isHeld(uses.read)) && (await locks.isHeld(forbids.write));
  if (isReadByQemu || (await isWrittenByQemu(locks)))
    throw inUse(
      path,
      'QEMU or one of its tools has it open. Shut the machine down, or write somewhere else.',
    );
}

/**
 * Whether QEMU, one of its tools or Drover has an image or block device open for writing, going by QEMU's image locks.
 * It is `false` for a path that does not exist, off Linux, and for a QEMU that was told `locking=off`.
 *
 * @throws `IO_FAILED` if the file cannot be opened.
 */
export async function isImageBeingWritten(path: string): Promise<boolean> {
  try {
    const found = await unlessMissing(stat(path));
    if (!found?.isFile() && !found?.isBlockDevice()) return false;
    return await closing(await open(path), (handle) => byteLocks(handle).isHeld(uses.write));
  } catch (error) {
    throw toDroverError(error, `Opening ${path}`);
  }
}
