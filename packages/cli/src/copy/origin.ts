import { basename, dirname, posix, resolve } from 'node:path';
import { type DiskReader, DroverError } from '@drover/core';
import { type ImageFolder, openImage } from '@drover/formats';
import type { Invocation } from '../flags.js';
import type { Address } from './address.js';
import type { Files } from './files.js';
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
}

async function localOrigin(path: string, { flags, signal }: Invocation): Promise<Origin> {
  const image = await openImage(path, { format: flags.format, signal });
  const folder = dirname((await lookLocally(path)).path);
  const parts = await Promise.all(image.files.map((name) => lookLocally(resolve(folder, name))));
  return {
    name: basename(path),
    reader: image,
    places: parts.map(({ found }) => found?.place),
    warnings: image.warnings,
  };
}

async function remoteOrigin(files: Files, given: string, { flags, signal }: Invocation): Promise<Origin> {
  const main = await files.look(given);
  const [name, root] = [posix.basename(given), posix.join(posix.dirname(main.path), '/')];
  const [places, readers]: [string[], DiskReader[]] = [[], []];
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
      places.push(found.place);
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
    places,
    warnings: image.warnings,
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
  };
}
