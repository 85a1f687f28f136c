import { DroverError } from '@drover/core';
import { isZero } from '@drover/core/toolkit';
import type { ImageFile } from '../files/image-file.js';
import type { ImageFormat } from '../image.js';
import { readDirectory } from '../mapping/directory.js';
import { type Layer, type LayerReader, mapUnits, type Opener, type Segment } from '../mapping/layer.js';
import { corrupt, unsupported } from '../problems.js';
import { entryBits, entryOffset, type Qcow2Header, readQcow2Header } from './header.js';

const backingFormats = new Map<string, ImageFormat>([
  ['raw', 'raw'],
  ['qcow2', 'qcow2'],
  ['vmdk', 'vmdk'],
  ['vpc', 'vhd'],
  ['vhdx', 'vhdx'],
  ['vdi', 'vdi'],
]);
const subclusters = 32;

async function openBacking(file: ImageFile, header: Qcow2Header, opener: Opener): Promise<Layer | undefined> {
  const { backingFile, backingFormat } = header;
  if (backingFile === undefined) return undefined;
  if (/^[a-z][a-z+]+:/.test(backingFile)) {
    throw new DroverError(
      'UNSAFE_REFERENCE',
      `The backing file of ${file.name} is an address and not a file in its folder. Flatten it with "qemu-img convert".`,
    );
  }
  const format = backingFormats.get(backingFormat ?? '');
  if (backingFormat !== undefined && !format) {
    throw unsupported(
      file.name,
      `has a backing file of format ${backingFormat}`,
      'Flatten it with "qemu-img convert".',
    );
  }
  return opener.openParent(backingFile, file, format);
}

/** Describes part of a cluster, or of a subcluster, from the cluster's L2 entry. */
function describe(
  file: ImageFile,
  header: Qcow2Header,
  entry: Buffer,
  position: number,
  length: number,
): Segment {
  const { clusterBytes } = header;
  const skipBytes = position % clusterBytes;
  if (entry.readUInt32BE(0) & entryBits.compressed) {
    const offsetBits = 70 - Math.log2(clusterBytes);
    const descriptor = BigInt.asUintN(62, entry.readBigUInt64BE(0));
    const fileOffset = Number(BigInt.asUintN(offsetBits, descriptor));
    const storedBytes = (Number(descriptor >> BigInt(offsetBits)) + 1) * 512 - (fileOffset % 512);
    const sizes = { storedBytes, minBytes: clusterBytes, maxBytes: clusterBytes };
    const unit = { codec: header.codec, fileOffset, address: position - skipBytes, ...sizes };
    return { kind: 'compressed', file, unit, skipBytes, length };
  }
  const start = entryOffset(entry, 0);
  const bit = 1 << Math.floor(skipBytes / (clusterBytes / subclusters));
  const zero = header.extendedL2 ? entry.readUInt32BE(8) & bit : entry.readUInt32BE(4) & entryBits.zero;
  const allocated = header.extendedL2 ? entry.readUInt32BE(12) & bit : start > 0 && !zero;
  const hasReservedBits =
    (entry.readUInt32BE(0) & 0x3f00_0000) !== 0 || (entry.readUInt32BE(4) & 0x1fe) !== 0;
  if (
    hasReservedBits ||
    start % clusterBytes !== 0 ||
    (allocated && (zero || start === 0)) ||
    (zero && header.version === 2)
  ) {
    throw corrupt(file.name, `the table entry for byte ${position} is invalid`);
  }
  if (allocated) return { kind: 'data', file, fileOffset: start + skipBytes, length };
  return { kind: zero ? 'zero' : 'parent', length };
}

/** Joins the subcluster-sized pieces of one compressed cluster, so that it is decompressed once. */
function joinCompressed(segments: Segment[]): Segment[] {
  const joined: Segment[] = [];
  for (const next of segments) {
    const last = joined.at(-1);
    if (
      last?.kind === 'compressed' &&
      next.kind === 'compressed' &&
      last.unit.address === next.unit.address
    ) {
      last.length += next.length;
    } else joined.push(next);
  }
  return joined;
}

export const openQcow2: LayerReader = async (file, opener) => {
  const header = await readQcow2Header(file, opener);
  const { sizeBytes, clusterBytes, extendedL2 } = header;
  const entryBytes = extendedL2 ? 16 : 8;
  const coverage = (clusterBytes / entryBytes) * clusterBytes;
  const count = Math.ceil(sizeBytes / coverage);
  if (
    header.l1Entries < count ||
    header.l1Offset % clusterBytes !== 0 ||
    (count > 0 && header.l1Offset === 0)
  ) {
    throw corrupt(file.name, 'its L1 table is misplaced or too small');
  }
  file.require(header.refcountTableOffset, header.refcountTableClusters * clusterBytes, 'its refcount table');
  if (header.snapshots > 0)
    opener.warn(`${file.name} has internal snapshots. Only its current state is copied.`);
  const decode = (entries: Buffer, at: number): number => {
    const offset = entryOffset(entries, at);
    if (offset % clusterBytes !== 0) throw corrupt(file.name, 'its L1 table has an invalid entry');
    return offset;
  };
  const layout = {
    what: 'the L1 table',
    offset: header.l1Offset,
    count,
    entryBytes: 8,
    decode,
    targetBytes: clusterBytes,
  };
  const l1 = await readDirectory(file, layout, opener);
  const unitBytes = extendedL2 ? clusterBytes / subclusters : clusterBytes;

  return {
    format: 'qcow2',
    subformat: `v${header.version}`,
    sizeBytes,
    parent: await openBacking(file, header, opener),
    async map(offset, wantedEnd) {
      const index = Math.floor(offset / coverage);
      const tableEnd = Math.min(wantedEnd, (index + 1) * coverage);
      const tableOffset = l1[index];
      if (!tableOffset) return [{ kind: 'parent', length: tableEnd - offset }];
      const end = Math.min(tableEnd, offset + 8192 * unitBytes);
      const first = Math.floor(offset / clusterBytes);
      const entries = await file.readTable(
        tableOffset + (first - (index * coverage) / clusterBytes) * entryBytes,
        (Math.ceil(end / clusterBytes) - first) * entryBytes,
        'an L2 table',
      );
      if (isZero(entries)) return [{ kind: 'parent', length: end - offset }];
      const segments = mapUnits(offset, end, unitBytes, (unit, skipBytes, length) => {
        const position = unit * unitBytes + skipBytes;
        const at = (Math.floor(position / clusterBytes) - first) * entryBytes;
        if (entries.readUInt32BE(at) === 0 && entries.readUInt32BE(at + 4) === 0 && !extendedL2)
          return { kind: 'parent', length };
        return describe(file, header, entries.subarray(at, at + entryBytes), position, length);
      });
      return extendedL2 ? joinCompressed(segments) : segments;
    },
  };
};
