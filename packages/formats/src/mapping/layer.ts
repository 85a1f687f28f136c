import type { CallOptions } from '@drover/core';
import type { ImageFile } from '../files/image-file.js';
import type { ImageFormat } from '../image.js';

/** One compressed grain or cluster. */
export interface CompressedUnit {
  /** `vmdk-grain` is a zlib stream behind a marker with its address and length. */
  codec: 'vmdk-grain' | 'deflate' | 'zstd';
  fileOffset: number;
  /** An upper bound. */
  storedBytes: number;
  /** Where it starts in its own extent or image. */
  address: number;
  /** What it must decompress to: `maxBytes`, or as little as `minBytes` at the end of a disk. */
  minBytes: number;
  maxBytes: number;
}

/** Where some consecutive bytes of a disk come from. `parent` is zero where there is no parent. */
export type Segment = { length: number } & (
  | { kind: 'zero' | 'parent' }
  | { kind: 'data'; file: ImageFile; fileOffset: number }
  | { kind: 'compressed'; file: ImageFile; unit: CompressedUnit; skipBytes: number }
);

/** One image's own mapping, which is all that a format has to supply. */
export interface Layer {
  sizeBytes: number;
  /** Describes the bytes from `offset` on: at least one, and none from `end` on. */
  map(offset: number, end: number): Promise<Segment[]>;
  parent?: Layer | undefined;
}

export interface OpenedLayer extends Layer {
  format: ImageFormat;
  subformat?: string | undefined;
  sectorBytes?: number;
  /** What a child names to prove that its parent has not changed. */
  contentId?: string | undefined;
}

/** What a format needs in order to follow its references. */
export interface Opener extends CallOptions {
  /** Opens a file that `from` names. It is closed with the image. */
  openFile(reference: string, from: ImageFile): Promise<ImageFile>;
  /** Opens an image that `from` names, and refuses loops and endless chains. */
  openParent(reference: string, from: ImageFile, format: ImageFormat | undefined): Promise<OpenedLayer>;
  warn(message: string): void;
}

export type LayerReader = (file: ImageFile, opener: Opener) => Promise<OpenedLayer>;

/** Adds a segment to a list, merged with the last where the two continue each other. */
export function appendSegment(segments: Segment[], next: Segment): void {
  const last = segments.at(-1);
  const continues =
    last?.kind === 'data' && next.kind === 'data'
      ? last.file === next.file && last.fileOffset + last.length === next.fileOffset
      : last?.kind === next.kind && next.kind !== 'compressed';
  if (last && continues) last.length += next.length;
  else segments.push(next);
}

/**
 * Maps a range that is made of equal units.
 *
 * @param describe Gives the segment for `length` bytes of unit `index`, starting `skipBytes` into it.
 */
export function mapUnits(
  offset: number,
  end: number,
  unitBytes: number,
  describe: (index: number, skipBytes: number, length: number) => Segment,
): Segment[] {
  const segments: Segment[] = [];
  for (let position = offset; position < end; ) {
    const skipBytes = position % unitBytes;
    const length = Math.min(unitBytes - skipBytes, end - position);
    appendSegment(segments, describe((position - skipBytes) / unitBytes, skipBytes, length));
    position += length;
  }
  return segments;
}

/** A disk that is one stretch of a file. */
export function flatLayer(file: ImageFile, fileOffset: number, sizeBytes: number): Layer {
  file.require(fileOffset, sizeBytes, 'the end of the disk');
  return {
    sizeBytes,
    map: async (offset, end) => [
      { kind: 'data', file, fileOffset: fileOffset + offset, length: end - offset },
    ],
  };
}
