import { type ImageFile, uint64LE } from '../files/image-file.js';
import { readDirectory } from '../mapping/directory.js';
import type { Layer, Opener } from '../mapping/layer.js';
import { checkDiskSize, corrupt, isPowerOfTwo, truncated, unsupported } from '../problems.js';
import { maxDescriptorBytes } from './descriptor.js';
import { grainLayer } from './grain-tables.js';

export const hostedMagic = 'KDMV';

export interface HostedExtent extends Layer {
  compressed: boolean;
  /** The embedded descriptor; empty if there is none. */
  descriptor: Buffer;
}

const flag = { newlineTest: 1, redundantTables: 2, compressed: 1 << 16, markers: 1 << 17 };
const directoryAtEnd = 0xffff_ffff_ffff_ffffn;
const footerMarkerType = 3;

/** A stream cannot know where its directory will be, so it repeats the header at its end. */
async function readHeader(file: ImageFile, opener: Opener): Promise<Buffer> {
  const header = await file.read(0, 512, 'its header', opener);
  if (header.toString('latin1', 0, 4) !== hostedMagic)
    throw corrupt(file.name, 'it has no sparse VMDK header');
  if (header.readBigUInt64LE(56) !== directoryAtEnd) return header;
  // Some exporters pad the stream after its end marker.
  const length = Math.min(file.sizeBytes - (file.sizeBytes % 512) - 512, 128 * 1024);
  const tail = await file.read(
    file.sizeBytes - (file.sizeBytes % 512) - length,
    length,
    'its footer',
    opener,
  );
  let end = tail.length;
  while (end > 0 && !tail.subarray(end - 512, end).some(Boolean)) end -= 512;
  const footer = tail.subarray(Math.max(end - 512, 0), end);
  const isFooter = end >= 1024 && tail.readUInt32LE(end - 1024 + 12) === footerMarkerType;
  if (!isFooter || footer.toString('latin1', 0, 4) !== hostedMagic) throw truncated(file.name, 'its footer');
  if (!footer.subarray(12, 28).equals(header.subarray(12, 28))) {
    throw corrupt(file.name, 'its header and footer disagree on its size');
  }
  return footer;
}

/** Deflate with fixed codes can grow random data by an eighth. */
export const maxStoredGrainBytes = (grainBytes: number): number => grainBytes + grainBytes / 8 + 512;

export function parseHeader(name: string, header: Buffer) {
  const [version, flags] = [header.readUInt32LE(4), header.readUInt32LE(8)];
  if (version > 3) throw unsupported(name, `is a sparse VMDK of version ${version}`, 'Export it as an OVA.');
  if (flags & flag.newlineTest && header.toString('latin1', 73, 77) !== '\n \r\n') {
    throw corrupt(name, 'a transfer in text mode changed its line ends');
  }
  const compressed = (flags & flag.compressed) !== 0;
  if (compressed !== (header.readUInt16LE(77) !== 0) || (!compressed && flags & flag.markers)) {
    throw corrupt(name, 'its header contradicts itself about compression');
  }
  if (compressed && header.readUInt16LE(77) !== 1) {
    throw unsupported(name, `uses compression method ${header.readUInt16LE(77)}`, 'Export it with deflate.');
  }
  const [grainBytes, entriesPerTable] = [uint64LE(header, 20) * 512, header.readUInt32LE(44)];
  if (!isPowerOfTwo(grainBytes, 512, 2 * 1024 * 1024) || !isPowerOfTwo(entriesPerTable, 1, 4096)) {
    throw corrupt(name, 'its grain size or grain table size is impossible');
  }
  return {
    compressed,
    grainBytes,
    entriesPerTable,
    sizeBytes: checkDiskSize(name, uint64LE(header, 12) * 512),
    descriptorOffset: uint64LE(header, 28) * 512,
    descriptorBytes: uint64LE(header, 36) * 512,
    redundantOffset: flags & flag.redundantTables ? uint64LE(header, 48) * 512 : 0,
    directoryOffset: uint64LE(header, 56) * 512,
    dataOffset: uint64LE(header, 64) * 512,
    wasOpen: header.readUInt8(72) !== 0,
  };
}

/** Reads a monolithic sparse or stream-optimized VMDK, or one file of a split one. */
export async function openHostedSparse(file: ImageFile, opener: Opener): Promise<HostedExtent> {
  const header = parseHeader(file.name, await readHeader(file, opener));
  const { sizeBytes, grainBytes, entriesPerTable, compressed } = header;
  if (header.wasOpen)
    opener.warn(`${file.name} is in use or was not closed cleanly, so it may lack recent writes.`);
  if (header.descriptorBytes > maxDescriptorBytes) throw corrupt(file.name, 'its descriptor is over 4 MiB');
  if (header.directoryOffset === 0 && sizeBytes > 0) throw corrupt(file.name, 'it has no grain directory');

  const tableBytes = entriesPerTable * 4;
  const count = Math.ceil(sizeBytes / (grainBytes * entriesPerTable));
  const directoryAt = (offset: number): Promise<Float64Array> => {
    const decode = (entries: Buffer, at: number): number => entries.readUInt32LE(at) * 512;
    const layout = {
      what: 'the grain directory',
      offset,
      count,
      entryBytes: 4,
      decode,
      targetBytes: tableBytes,
    };
    return readDirectory(file, layout, opener);
  };
  const directory = await directoryAt(header.directoryOffset);
  const redundant = header.redundantOffset > 0 ? await directoryAt(header.redundantOffset) : undefined;
  const tableAt = (offset = 0): Promise<Buffer> | undefined =>
    offset === 0 ? undefined : file.readTable(offset, tableBytes, 'a grain table');
  const noTable = Buffer.alloc(tableBytes);

  const layer = grainLayer({
    sizeBytes,
    grainBytes,
    entriesPerTable,
    entryBytes: 4,
    async readTable(index) {
      const table = await tableAt(directory[index]);
      if (redundant && !(table ?? noTable).equals((await tableAt(redundant[index])) ?? noTable)) {
        throw corrupt(file.name, `the two copies of grain table ${index} differ`);
      }
      return table;
    },
    async areEmpty(index, count) {
      for (const offsets of redundant ? [directory, redundant] : [directory]) {
        const start = offsets[index] ?? 0;
        const isPacked = offsets
          .subarray(index, index + count)
          .every((offset, at) => offset === start + at * tableBytes);
        if (start === 0 || !isPacked || !(await file.isZero(start, count * tableBytes, 'a grain table')))
          return false;
      }
      return true;
    },
    describe(table, at, { index, skipBytes, length }) {
      const sector = table.readUInt32LE(at);
      if (sector <= 1) return { kind: sector === 0 ? 'parent' : 'zero', length };
      const fileOffset = sector * 512;
      if (!compressed) {
        if (fileOffset < header.dataOffset) throw corrupt(file.name, `grain ${index} lies among its tables`);
        return { kind: 'data', file, fileOffset: fileOffset + skipBytes, length };
      }
      const address = index * grainBytes;
      const sizes = {
        storedBytes: maxStoredGrainBytes(grainBytes),
        minBytes: Math.min(grainBytes, sizeBytes - address),
        maxBytes: grainBytes,
      };
      return {
        kind: 'compressed',
        file,
        unit: { codec: 'vmdk-grain', fileOffset, address, ...sizes },
        skipBytes,
        length,
      };
    },
  });
  const descriptorBytes = header.descriptorOffset > 0 ? header.descriptorBytes : 0;
  const descriptor = await file.read(header.descriptorOffset, descriptorBytes, 'its descriptor', opener);
  return { ...layer, compressed, descriptor };
}
