import { mkdir, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import type { Resource, ResourceTracker } from '@drover/core';
import { detail } from '@drover/core/toolkit';

export const folderKind = 'hook-folder';

const pathOf = (resource: Resource): string =>
  join(detail(resource, 'parent') ?? tmpdir(), `drover-hook-${resource.id}`);

/** Creates a temporary folder that only this user can read. */
export async function createFolder(resources: ResourceTracker): Promise<string> {
  const path = pathOf(await resources.track(folderKind, { parent: resolve(tmpdir()) }));
  await mkdir(path, { mode: 0o700 });
  return path;
}

/** Links in it are not followed. */
export const deleteFolder = (resource: Resource): Promise<void> =>
  rm(pathOf(resource), { recursive: true, force: true, maxRetries: 2 });

export async function writeFiles(folder: string, files: Record<string, string>): Promise<void> {
  for (const [name, content] of Object.entries(files)) {
    await mkdir(dirname(join(folder, name)), { recursive: true });
    await writeFile(join(folder, name), content, { flag: 'wx' });
  }
}
