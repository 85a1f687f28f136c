import { type CallOptions, type DiskReader, DroverError } from '@drover/core';
import { concatenate, damaged, readBytes } from '../bytes/views.js';
import { openIfPresent, type Package } from '../packages/package.js';
import type { FileReference } from './disks.js';

/** A referenced file as it is stored: joined if it is chunked, but still compressed. */
export interface StoredFile {
  bytes: DiskReader;
  /** The files of the package that it is made of. */
  names: string[];
}

async function openChunks(
  files: Package,
  path: string,
  chunkBytes: number | undefined,
  options: CallOptions,
): Promise<StoredFile | undefined> {
  const [chunks, names]: [DiskReader[], string[]] = [[], []];
  for (;;) {
    const name = `${path}.${String(chunks.length).padStart(9, '0')}`;
    const chunk = await openIfPresent(files, name, options);
    if (!chunk) break;
    const previous = chunks.at(-1);
    if (previous && chunkBytes !== undefined && previous.sizeBytes !== chunkBytes) {
      throw damaged(path, `the chunk before ${name} does not have the declared ${chunkBytes} bytes`);
    }
    if (
      previous &&
      chunkBytes === undefined &&
      (await readBytes(chunk, 0, 4, options)).toString('latin1') === 'KDMV'
    ) {
      throw new DroverError(
        'UNSUPPORTED',
        `${name} is a whole VMDK and not a chunk, so it is unclear which one is the disk. Name the right one in the descriptor.`,
      );
    }
    chunks.push(chunk);
    names.push(name);
  }
  return chunks.length > 0 ? { bytes: concatenate(path, chunks), names } : undefined;
}

/** An href is a URI, but many exporters write plain file names, percent signs and all. */
function spellings(path: string): string[] {
  try {
    return [...new Set([path, decodeURIComponent(path)])];
  } catch {
    return [path];
  }
}

/** @throws `NOT_FOUND` or `UNSAFE_REFERENCE` */
export async function openStored(
  files: Package,
  file: Pick<FileReference, 'href' | 'path' | 'chunkBytes'>,
  options: CallOptions,
): Promise<StoredFile> {
  if (/^[a-z][a-z0-9+.-]*:[/\\]/i.test(file.href)) {
    throw new DroverError(
      'UNSAFE_REFERENCE',
      `The descriptor refers to ${file.href}, which is outside its package. Put the file beside it, and change the reference.`,
    );
  }
  for (const path of spellings(file.path)) {
    const whole = await openIfPresent(files, path, options);
    const chunked =
      whole && !file.chunkBytes ? undefined : await openChunks(files, path, file.chunkBytes, options);
    const found = chunked ?? (whole && { bytes: whole, names: [path] });
    if (found) return found;
  }
  throw new DroverError(
    'NOT_FOUND',
    `The file ${file.href} is missing. Put it beside the descriptor, or export again.`,
  );
}

/** The content of a referenced file. */
export async function decompressed(
  files: Package,
  file: FileReference,
  stored: StoredFile,
  options: CallOptions,
): Promise<DiskReader> {
  const compression = file.compression || (/\.gz$/i.test(file.path) ? 'gzip' : 'identity');
  if (compression === 'identity') return stored.bytes;
  if (compression === 'gzip') return files.gunzip(file.path, stored.bytes, options);
  throw new DroverError(
    'UNSUPPORTED',
    `${file.href} is compressed with ${compression}, and OVF allows only gzip. Decompress it.`,
  );
}
