import { type CallOptions, DroverError } from '@drover/core';
import type { ImageFile } from '../files/image-file.js';
import { corrupt } from '../problems.js';
import { type Layer, mapUnits } from './layer.js';

/** Enough for 64 TiB with the block sizes that tools write for such disks. */
const maxEntries = 4 * 1024 * 1024;
const entriesPerRead = 64 * 1024;

export interface DirectoryLayout {
  /** Names it in errors, such as `the grain directory`. */
  what: string;
  offset: number;
  count: number;
  entryBytes: number;
  /** Gives the file offset that the entry at `at` points to, or 0 for none. */
  decode(entries: Buffer, at: number, index: number): number;
  /** The size of what an entry points to. */
  targetBytes: number;
}

/** Reads an image's top-level table, and refuses one whose entries overlap or point past the file's end. */
export async function readDirectory(
  file: ImageFile,
  layout: DirectoryLayout,
  options: CallOptions,
): Promise<Float64Array> {
  const { what, offset, count, entryBytes } = layout;
  file.require(offset, count * entryBytes, what);
  if (count > maxEntries) {
    throw new DroverError(
      'UNSUPPORTED',
      `${file.name} has ${count} entries in ${what}, and the limit is ${maxEntries}. Convert it to larger blocks.`,
    );
  }
  const targets = new Float64Array(count);
  for (let first = 0; first < count; first += entriesPerRead) {
    const length = Math.min(entriesPerRead, count - first);
    const entries = await file.read(offset + first * entryBytes, length * entryBytes, what, options);
    for (let index = 0; index < length; index++) {
      targets[first + index] = layout.decode(entries, index * entryBytes, first + index);
    }
  }
  let previous = Number.NEGATIVE_INFINITY;
  for (const target of targets.toSorted()) {
    if (target === 0) continue;
    const onDirectory = target < offset + count * entryBytes && target + layout.targetBytes > offset;
    if (onDirectory || target < previous + layout.targetBytes)
      throw corrupt(file.name, `entries of ${what} overlap`);
    previous = target;
  }
  if (previous > 0) file.require(previous, 1, `an entry of ${what}`);
  return targets;
}

/** A disk whose blocks a single table locates. `locate` gives a block's file offset, or 0 for a hole. */
export function blockLayer(
  file: ImageFile,
  sizeBytes: number,
  blockBytes: number,
  locate: (index: number) => number,
): Layer {
  return {
    sizeBytes,
    map: async (offset, end) =>
      mapUnits(offset, Math.min(end, offset + 4096 * blockBytes), blockBytes, (index, skipBytes, length) => {
        const start = locate(index);
        return start === 0
          ? { kind: 'zero', length }
          : { kind: 'data', file, fileOffset: start + skipBytes, length };
      }),
  };
}
