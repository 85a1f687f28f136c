import { realpath } from 'node:fs/promises';
import { basename, dirname, posix } from 'node:path';
import { type CallOptions, type DiskReader, DroverError, isDroverError } from '@drover/core';
import { checkRange, toDroverError } from '@drover/core/toolkit';
import { Decompressor } from './decompress/decompressor.js';
import { ImageFile } from './files/image-file.js';
import { LocalFile } from './files/local-file.js';
import { localFolder } from './files/local-folder.js';
import { assertLooksRaw, formatOfName, imageFormats } from './identify.js';
import type { DiskImage, ImageFolder, ImageFormat } from './image.js';
import { flatLayer, type LayerReader, type OpenedLayer, type Opener } from './mapping/layer.js';
import { layerExtents, readLayer } from './mapping/layer-reader.js';
import { corrupt } from './problems.js';
import { openQcow2 } from './qcow2/open-qcow2.js';
import { openVdi } from './vdi/open-vdi.js';
import { openVhd } from './vhd/open-vhd.js';
import { openVhdx } from './vhdx/open-vhdx.js';
import { openVmdk } from './vmdk/open-vmdk.js';

/** Options of {@link openImage}. */
export interface OpenImageOptions extends CallOptions {
  /** Default: what the file's name says; raw for a block device, or if nothing suggests otherwise. */
  format?: ImageFormat | undefined;
  /** The folder that `path` is a name in, and that references may not leave. Default: the one that holds it. */
  folder?: ImageFolder;
}

const readers: Record<ImageFormat, LayerReader> = {
  raw: async (file) => ({ ...flatLayer(file, 0, file.sizeBytes), format: 'raw' }),
  vmdk: openVmdk,
  qcow2: openQcow2,
  vhd: openVhd,
  vhdx: openVhdx,
  vdi: openVdi,
};

/** VMware allows 32 snapshots. */
const maxChainLength = 256;

/** The files of one image, and the references between them. */
class Chain implements Opener {
  readonly files = new Map<string, ImageFile>();
  readonly warnings: string[] = [];
  private readonly pages = new Map<string, Promise<Buffer>>();
  private readonly ancestry: string[] = [];

  constructor(
    private readonly folder: ImageFolder,
    readonly signal: AbortSignal | undefined,
  ) {}

  add(name: string, bytes: DiskReader): ImageFile {
    const file = new ImageFile(name, bytes, this.pages);
    this.files.set(name, file);
    return file;
  }

  async openFile(reference: string, from: ImageFile): Promise<ImageFile> {
    const name = posix.isAbsolute(reference) ? reference : posix.join(posix.dirname(from.name), reference);
    try {
      return this.files.get(name) ?? this.add(name, await this.folder.open(name, { signal: this.signal }));
    } catch (cause) {
      if (!isDroverError(cause)) throw cause;
      throw new DroverError(cause.code, `${from.name} needs another file: ${cause.message}`, {
        cause,
        retryable: cause.retryable,
      });
    }
  }

  async openParent(
    reference: string,
    from: ImageFile,
    format: ImageFormat | undefined,
  ): Promise<OpenedLayer> {
    const file = await this.openFile(reference, from);
    if (this.ancestry.includes(file.name))
      throw corrupt(from.name, `its chain of parents loops back to ${file.name}`);
    if (this.ancestry.length >= maxChainLength) {
      throw new DroverError(
        'UNSUPPORTED',
        `${this.ancestry[0]} has a chain of over ${maxChainLength} images. Merge some.`,
      );
    }
    return this.openLayer(file, format);
  }

  async openLayer(file: ImageFile, declared: ImageFormat | undefined): Promise<OpenedLayer> {
    const format = declared ?? formatOfName(file.name);
    if (!format) await assertLooksRaw(file, this);
    this.ancestry.push(file.name);
    return readers[format ?? 'raw'](file, this).finally(() => this.ancestry.pop());
  }

  warn(message: string): void {
    this.warnings.push(message);
  }

  async close(): Promise<void> {
    await Promise.all([...this.files.values()].map(({ bytes }) => bytes.close()));
  }
}

function imageOf(name: string, layer: OpenedLayer, chain: Chain): DiskImage {
  const decompressor = new Decompressor();
  const { format, subformat, sizeBytes, sectorBytes = 512 } = layer;
  return {
    format,
    subformat,
    sizeBytes,
    sectorBytes,
    remote: [...chain.files.values()].some(({ bytes }) => bytes.remote),
    files: [...chain.files.keys()],
    warnings: chain.warnings,
    async *extents(range, options = {}) {
      checkRange(name, range, sizeBytes);
      yield* layerExtents(layer, range, decompressor, options);
    },
    async read(buffer, offset, options = {}) {
      checkRange(name, { offset, length: buffer.length }, sizeBytes);
      await readLayer(layer, { buffer, offset }, decompressor, options);
    },
    async close() {
      await decompressor.close();
      await chain.close();
    },
  };
}

export async function openChain(
  path: string,
  options: OpenImageOptions,
): Promise<{ image: DiskImage; layer: OpenedLayer }> {
  const { folder, signal } = options;
  if (options.format !== undefined && !imageFormats.includes(options.format)) {
    throw new DroverError(
      'INVALID_INPUT',
      `"${options.format}" is no image format. Use one of: ${imageFormats.join(', ')}.`,
    );
  }
  let chain: Chain | undefined;
  try {
    // The user named this path, so a link to it is followed; links among its references are not.
    const real = folder ? path : await realpath(path);
    const name = folder ? posix.normalize(path) : basename(real);
    chain = new Chain(folder ?? localFolder(dirname(real)), signal);
    const bytes = folder ? await folder.open(name, { signal }) : await LocalFile.open(real, 'read');
    const isDevice = bytes instanceof LocalFile && bytes.isDevice;
    const layer = await chain.openLayer(
      chain.add(name, bytes),
      options.format ?? (isDevice ? 'raw' : formatOfName(path)),
    );
    return { image: imageOf(name, layer, chain), layer };
  } catch (error) {
    await chain?.close();
    throw toDroverError(error, `Opening ${path}`);
  }
}

/**
 * Opens a disk image or block device to read, with its extents and parents. The format is never chosen by
 * content, and no reference is followed out of the image's folder. QEMU cannot write to its files until it is closed.
 *
 * @throws `NOT_FOUND`, `CORRUPT_DATA`, `UNSUPPORTED`, `UNSAFE_REFERENCE`, `IO_FAILED` if QEMU writes to one of its
 * files, or `INVALID_INPUT` if the format has to be stated. Damage deep inside is thrown by the read that meets it.
 */
export async function openImage(path: string, options: OpenImageOptions = {}): Promise<DiskImage> {
  return (await openChain(path, options)).image;
}
