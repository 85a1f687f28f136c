import { basename, dirname, posix } from 'node:path';
import { type DiskReader, DroverError } from '@drover/core';
import { toDroverError } from '@drover/core/toolkit';
import { formatOfName, type ImageFolder, isImageBeingWritten, localFolder, openImage } from '@drover/formats';
import type { Invocation } from '../flags.js';
import type { Address } from './address.js';
import type { Entry, Files } from './files.js';
import type { Hosts } from './hosts.js';
import { lookLocally } from './local-files.js';
import { remoteFiles } from './remote-files.js';

/** The disk to copy. */
export interface Origin {
  name: string;
  reader: DiskReader;
  /** The places of its files, none of which may be written to. */
  places: (string | undefined)[];
  warnings: readonly string[];
  /** Gives the path of one of its files that has changed since it was opened. Of an export, there is no telling. */
  findChange(): Promise<string | undefined>;
}

async function firstChanged(seen: Entry[], look: Files['look']): Promise<string | undefined> {
  for (const { path, found: before } of seen) {
    const { found } = await look(path);
    if (found?.identity !== before?.identity || found?.version !== before?.version) return path;
  }
  return undefined;
}

async function localOrigin(path: string, { flags, signal }: Invocation): Promise<Origin> {
  const main = await lookLocally(path).catch((error: unknown) =>
    Promise.reject(toDroverError(error, `Opening ${path}`)),
  );
  const real = localFolder(dirname(main.path));
  const seen = [main];
  const folder: ImageFolder = {
    async open(name) {
      seen.push(await lookLocally(await real.locate(name)));
      return real.open(name);
    },
  };
  const image = main.found?.isFile
    ? await openImage(basename(main.path), { folder, format: flags.format ?? formatOfName(path), signal })
    : await openImage(path, { format: flags.format, signal });
  return {
    name: basename(path),
    reader: image,
    places: seen.map(({ found }) => found?.place),
    warnings: image.warnings,
    async findChange() {
      // Another copy that has stalled halfway changes nothing, and its target is torn all the same.
      for (const each of seen) if (await isImageBeingWritten(each.path)) return each.path;
      return firstChanged(seen, lookLocally);
    },
  };
}

async function remoteOrigin(files: Files, given: string, { flags, signal }: Invocation): Promise<Origin> {
  const main = await files.look(given);
  const [name, root] = [posix.basename(given), posix.join(posix.dirname(main.path), '/')];
  const seen: Entry[] = [];
  const readers: DiskReader[] = [];
  const folder: ImageFolder = {
    async open(reference) {
      // The user named the first, so a link to it is followed; links among its references are not.
      const isMain = readers.length === 0;
      const { path, found } = isMain ? main : await files.look(posix.resolve(root, reference));
      if (!isMain && (!path.startsWith(root) || found?.isFile === false))
        throw new DroverError(
          'UNSAFE_REFERENCE',
          `"${reference}" leads outside ${root}. Put the file in that folder.`,
        );
      if (!found) throw new DroverError('NOT_FOUND', `${files.host} has no ${path}. Check the path.`);
      const reader = await files.openReader(path);
      seen.push({ path, found });
      readers.push(reader);
      return reader;
    },
  };
  const format = flags.format ?? (main.found?.isFile === false ? 'raw' : undefined);
  const image = await openImage(name, { folder, format, signal });
  const decoded = {
    ...image,
    get wireBytes() {
      return readers.reduce((sum, { wireBytes = 0 }) => sum + wireBytes, 0);
    },
  };
  // Only the file itself can be digested where it lives.
  return {
    name,
    reader: (image.format === 'raw' && readers[0]) || decoded,
    places: seen.map(({ found }) => found?.place),
    warnings: image.warnings,
    findChange: () => firstChanged(seen, files.look),
  };
}

export async function openOrigin(address: Address, hosts: Hosts, invocation: Invocation): Promise<Origin> {
  const { flags, signal } = invocation;
  if (address.kind === 'local') return localOrigin(address.path, invocation);
  if (address.kind === 'ssh')
    return remoteOrigin(
      remoteFiles(await hosts.open(address.account), address.account, signal),
      address.path,
      invocation,
    );
  if ((flags.format ?? 'raw') !== 'raw')
    throw new DroverError(
      'INVALID_INPUT',
      'An NBD export is read as raw. Leave --format out, and have the server decode the image.',
    );
  const { openNbd } = await import('@drover/nbd');
  return {
    name: 'the export',
    reader: await openNbd(address.uri, { signal }),
    places: [address.uri],
    warnings: [],
    findChange: async () => undefined,
  };
}
