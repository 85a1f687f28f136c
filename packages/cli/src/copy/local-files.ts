import { chmod, open, readFile, readlink, realpath, rename, rm, stat, truncate } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { closing, makeFolder, syncPath, unlessMissing } from '@drover/core/toolkit';
import {
  createImage,
  fingerprintFile,
  openImage,
  openImageWriter,
  type WritableFormat,
} from '@drover/formats';
import type { Entry, Files } from './files.js';

/** It also follows a link to a file that is yet to be made. */
async function realPathOf(path: string, hops = 8): Promise<string> {
  const real = await unlessMissing(realpath(path));
  if (real !== undefined) return real;
  const folder = await realPathOf(dirname(path), hops);
  const link = await readlink(path).catch(() => undefined);
  const next = link === undefined ? undefined : resolve(folder, link);
  // A link such as "gone/../itself" leads nowhere for the kernel, and back to itself for `resolve`.
  return next === undefined || hops === 0 ? join(folder, basename(path)) : realPathOf(next, hops - 1);
}

export async function lookLocally(path: string): Promise<Entry> {
  const real = await realPathOf(resolve(path));
  const found = await unlessMissing(stat(real, { bigint: true }));
  const boot = (await readFile('/proc/sys/kernel/random/boot_id', 'utf8').catch(() => '')).trim();
  return {
    path: real,
    found: found && {
      isFile: found.isFile(),
      sizeBytes: Number(found.size),
      place: found.isBlockDevice() ? `${boot} device ${found.rdev}` : `${boot} ${found.dev} ${found.ino}`,
      identity: [found.ino, found.rdev, found.birthtimeNs].join(' '),
      version: `${found.isBlockDevice() ? boot : 'file'} ${await fingerprintFile(real)}`,
    },
  };
}

/** @param format Of the images to write. */
export function localFiles(format: WritableFormat): Files {
  return {
    host: '',
    look: lookLocally,
    async create(path, sizeBytes) {
      await makeFolder(dirname(path));
      await (await createImage(path, { format, sizeBytes })).close();
    },
    async touch(path) {
      await makeFolder(dirname(path));
      await open(path, 'wx')
        .then((created) => closing(created, () => created.chmod(0o666)))
        .catch(() => undefined);
    },
    lock: (path, mode) => (mode === 'read' ? openImage : openImageWriter)(path, { format: 'raw' }),
    resize: (path, sizeBytes) => truncate(path, sizeBytes),
    async replace(from, to) {
      const existing = await unlessMissing(stat(to));
      if (existing) await chmod(from, existing.mode);
      await rename(from, to);
      await syncPath(dirname(to));
    },
    remove: (path) => rm(path, { force: true }),
    openReader: (path) => openImage(path, { format }),
    openWriter: (path) => openImageWriter(path, { format }),
  };
}
