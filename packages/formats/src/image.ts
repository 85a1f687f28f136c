import type { CallOptions, DiskReader } from '@drover/core';

/** The formats that can be read. */
export type ImageFormat = 'raw' | 'vmdk' | 'qcow2' | 'vhd' | 'vhdx' | 'vdi';

/** The formats that can be written. A `vhd` is a fixed one. */
export type WritableFormat = 'raw' | 'qcow2' | 'vhd';

/** Where an image and the files that it refers to live: a real folder, an archive, a datastore. */
export interface ImageFolder {
  /**
   * Opens the bytes of a file.
   *
   * @param name A path with `/` between its parts. It comes from an image, so it may point anywhere.
   * @throws `NOT_FOUND`, or `UNSAFE_REFERENCE` if the file is outside this folder.
   */
  open(name: string, options?: CallOptions): Promise<DiskReader>;
}

/** A disk image, read as its guest sees it. */
export interface DiskImage extends DiskReader {
  readonly format: ImageFormat;
  /** Such as `streamOptimized` or `dynamic`. */
  readonly subformat?: string;
  /** The logical sector size. */
  readonly sectorBytes: number;
  /** The names in its folder of all the files that it is made of, itself first. */
  readonly files: readonly string[];
  /** Oddities that did not stop it from being read. */
  readonly warnings: readonly string[];
}
