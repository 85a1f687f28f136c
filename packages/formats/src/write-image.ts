import { rm } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { type CallOptions, type DiskWriter, DroverError } from '@drover/core';
import { closing, syncPath, toDroverError } from '@drover/core/toolkit';
import { ImageFile } from './files/image-file.js';
import { LocalFile } from './files/local-file.js';
import type { WritableFormat } from './image.js';
import { maxDiskBytes, unsupported } from './problems.js';
import { initQcow2, openQcow2Writer } from './qcow2/qcow2-files.js';
import { rawWriter } from './raw/raw-writer.js';
import { encodeFixedFooter, footerBytes, readVhdFooter, vhdType } from './vhd/footer.js';

/** Options of {@link openImageWriter}. */
export interface WriteImageOptions extends CallOptions {
  format: WritableFormat;
}

/** Options of {@link createImage}. */
export interface CreateImageOptions extends WriteImageOptions {
  /** At most 64 TiB. For `qcow2` and `vhd` it is rounded up to whole sectors of 512 bytes. */
  sizeBytes: number;
  /** For `qcow2`: the name of a qcow2 in the same folder, which shows through wherever nothing is written. */
  backingFile?: string;
}

interface WriterKind {
  init(file: LocalFile, options: CreateImageOptions): Promise<void>;
  open(file: LocalFile, options: CallOptions): Promise<DiskWriter>;
}

const wholeSectors = (sizeBytes: number): number => Math.ceil(sizeBytes / 512) * 512;

const kinds: Record<WritableFormat, WriterKind> = {
  raw: {
    init: (file, { sizeBytes }) => file.resize(sizeBytes),
    open: async (file) => rawWriter(file, file.sizeBytes),
  },
  qcow2: {
    init: (file, { sizeBytes, backingFile }) => initQcow2(file, wholeSectors(sizeBytes), backingFile),
    open: openQcow2Writer,
  },
  vhd: {
    init: (file, { sizeBytes }) =>
      file.write(encodeFixedFooter(wholeSectors(sizeBytes)), wholeSectors(sizeBytes)),
    async open(file, options) {
      const image = new ImageFile(basename(file.path), file);
      const { type, sizeBytes } = await readVhdFooter(image, options);
      if (type !== vhdType.fixed)
        throw unsupported(file.path, 'is not a fixed VHD, and is to be written', 'Write to a new image.');
      image.require(sizeBytes, footerBytes, 'the end of the disk');
      return rawWriter(file, sizeBytes);
    },
  },
};

function kindOf(format: WritableFormat): WriterKind {
  if (Object.hasOwn(kinds, format)) return kinds[format];
  throw new DroverError(
    'UNSUPPORTED',
    `Images of format "${format}" cannot be written. Use raw, qcow2 or vhd.`,
  );
}

/**
 * Opens an existing image or block device to write, and keeps its content. Nothing else may have it open.
 *
 * @throws `IO_FAILED` if QEMU has it open or another Drover process writes to it, `NOT_FOUND`, `CORRUPT_DATA`, or
 * `UNSUPPORTED` for a variant that {@link createImage} does not make.
 */
export async function openImageWriter(path: string, options: WriteImageOptions): Promise<DiskWriter> {
  const kind = kindOf(options.format);
  const file = await LocalFile.open(path, 'write');
  try {
    return await kind.open(file, { signal: options.signal });
  } catch (error) {
    await file.close();
    throw error;
  }
}

/**
 * Durably creates a sparse image that only its owner can read, and opens it to write. It reads as zero, or as
 * its backing file.
 *
 * @throws `ALREADY_EXISTS` rather than overwrite, `INVALID_INPUT`, or `NO_SPACE`.
 */
export async function createImage(path: string, options: CreateImageOptions): Promise<DiskWriter> {
  const { format, sizeBytes, backingFile } = options;
  const kind = kindOf(format);
  if (!Number.isInteger(sizeBytes) || sizeBytes < 0 || sizeBytes > maxDiskBytes) {
    throw new DroverError(
      'INVALID_INPUT',
      `An image cannot have ${sizeBytes} bytes. Give a whole number up to 64 TiB.`,
    );
  }
  if (backingFile !== undefined && format !== 'qcow2') {
    throw new DroverError('INVALID_INPUT', `A ${format} image cannot have a backing file. Use qcow2.`);
  }
  options.signal?.throwIfAborted();
  const created = await LocalFile.open(path, 'create');
  try {
    await closing(created, async (file) => {
      await kind.init(file, options);
      await file.sync();
    });
    await syncPath(dirname(path));
    return await openImageWriter(path, options);
  } catch (error) {
    await rm(path, { force: true });
    throw toDroverError(error, `Creating ${path}`);
  }
}
