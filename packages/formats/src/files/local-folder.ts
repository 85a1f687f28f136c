import { readdir, realpath, stat } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { DroverError } from '@drover/core';
import { toDroverError, unlessMissing } from '@drover/core/toolkit';
import type { ImageFolder } from '../image.js';
import { LocalFile } from './local-file.js';

/** An {@link ImageFolder} on this host. */
export interface LocalFolder extends ImageFolder {
  /** The real path of the file that `open` would read. It throws as `open` does. */
  locate(name: string): Promise<string>;
}

function isInside(folder: string, path: string): boolean {
  const route = relative(folder, path);
  return route !== '..' && !route.startsWith(`..${sep}`) && !isAbsolute(route);
}

/** Files that were written on Windows or macOS name each other in any letter case. */
async function findIgnoringCase(path: string): Promise<string | undefined> {
  const fold = (name: string): string => name.normalize().toLowerCase();
  const names = (await unlessMissing(readdir(dirname(path)))) ?? [];
  const [match, rival] = names.filter((name) => fold(name) === fold(basename(path)));
  return match === undefined || rival !== undefined
    ? undefined
    : unlessMissing(realpath(join(dirname(path), match)));
}

/** A folder that gives out only the regular files below it, whatever names or symbolic links say. */
export function localFolder(path: string): LocalFolder {
  const root = resolve(path);
  const locate = async (name: string): Promise<string> => {
    const outside = (): DroverError =>
      new DroverError('UNSAFE_REFERENCE', `"${name}" leads outside ${root}. Put the file in that folder.`);
    const [wanted, realRoot] = [resolve(root, name), await realpath(root)];
    if (name.includes('\0') || !(isInside(root, wanted) || isInside(realRoot, wanted))) throw outside();
    const found = (await unlessMissing(realpath(wanted))) ?? (await findIgnoringCase(wanted));
    if (found === undefined)
      throw new DroverError('NOT_FOUND', `${wanted} does not exist. Put the file there.`);
    if (!isInside(realRoot, found)) throw outside();
    if ((await stat(found)).isFile()) return found;
    throw new DroverError('UNSAFE_REFERENCE', `${wanted} is not a regular file. Put the file itself there.`);
  };
  const explained = (name: string): Promise<string> =>
    locate(name).catch((error: unknown) => Promise.reject(toDroverError(error, `Opening ${name}`)));
  return { locate: explained, open: async (name) => LocalFile.open(await explained(name), 'read') };
}
