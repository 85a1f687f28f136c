import { chmod, readFile, realpath, rename, rm, stat, truncate } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { makeFolder, syncPath, unlessMissing } from '@drover/core/toolkit';
import { createImage, openImage, openImageWriter, type WritableFormat } from '@drover/formats';
import type { Entry, Files } from './files.js';

async function realPathOf(path: string): Promise<string> {
  return (await unlessMissing(realpath(path))) ?? join(await realPathOf(dirname(path)), basename(path));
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
      version: `${found.size} ${found.mtimeNs}`,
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
