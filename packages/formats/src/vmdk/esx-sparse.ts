import { type ImageFile, uint64LE } from '../files/image-file.js';
import { readDirectory } from '../mapping/directory.js';
import type { Layer, Opener } from '../mapping/layer.js';
import { checkDiskSize, corrupt, isPowerOfTwo, unsupported } from '../problems.js';
import { grainLayer } from './grain-tables.js';

const entriesPerTable = 4096;
const what = 'the grain directory';

function tableReader(file: ImageFile, directory: Float64Array, tableBytes: number) {
  return async (index: number): Promise<Buffer | undefined> => {
    const offset = directory[index];
    return offset ? file.readTable(offset, tableBytes, 'a grain table') : undefined;
  };
}

/** Reads a `-delta.vmdk`: a snapshot on VMFS 5. */
export async function openVmfsSparse(file: ImageFile, opener: Opener): Promise<Layer> {
  const header = await file.read(0, 32, 'its header', opener);
  const [sizeBytes, grainBytes] = [header.readUInt32LE(12) * 512, header.readUInt32LE(16) * 512];
  const count = Math.ceil(sizeBytes / (grainBytes * entriesPerTable));
  const isValid = isPowerOfTwo(grainBytes, 512, 2 * 1024 * 1024) && header.readUInt32LE(24) >= count;
  if (header.toString('latin1', 0, 4) !== 'COWD' || !isValid)
    throw corrupt(file.name, 'it has no valid vmfsSparse header');
  const targetBytes = entriesPerTable * 4;
  const decode = (entries: Buffer, at: number): number => entries.readUInt32LE(at) * 512;
  const offset = header.readUInt32LE(20) * 512;
  const directory = await readDirectory(
    file,
    { what, offset, count, entryBytes: 4, decode, targetBytes },
    opener,
  );
  return grainLayer({
    sizeBytes,
    grainBytes,
    entriesPerTable,
    entryBytes: 4,
    readTable: tableReader(file, directory, targetBytes),
    describe(table, at, { skipBytes, length }) {
      const start = decode(table, at);
      return start === 0
        ? { kind: 'parent', length }
        : { kind: 'data', file, fileOffset: start + skipBytes, length };
    },
  });
}

/** Reads a `-sesparse.vmdk`: a snapshot on VMFS 6. */
export async function openSeSparse(file: ImageFile, opener: Opener): Promise<Layer> {
  const header = await file.read(0, 512, 'its header', opener);
  const field = (index: number): number => uint64LE(header, index * 8);
  if (field(0) !== 0xcafebabe) throw corrupt(file.name, 'it has no seSparse header');
  const consolidate = 'Delete the snapshots in vSphere, and copy the machine again.';
  if (field(1) !== 0x2_0000_0001 || field(3) !== 8 || field(4) !== 64 || field(5) !== 0) {
    throw unsupported(file.name, 'is an unknown kind of seSparse snapshot', consolidate);
  }
  const state = await file.read(field(10) * 512, 32, 'its second header', opener);
  if (uint64LE(state, 0) !== 0xcafecafe) throw corrupt(file.name, 'it has no second header');
  if (uint64LE(state, 24) !== 0) throw unsupported(file.name, 'has a journal to replay', consolidate);

  const sizeBytes = checkDiskSize(file.name, field(2) * 512);
  const [grainBytes, targetBytes] = [4096, entriesPerTable * 8];
  const [tablesOffset, grainsOffset] = [field(18) * 512, field(24) * 512];
  const decode = (entries: Buffer, at: number): number => {
    const [low, high] = [entries.readUInt32LE(at), entries.readUInt32LE(at + 4)];
    if (low === 0 && high === 0) return 0;
    if (high !== 0x1000_0000) throw corrupt(file.name, `${what} has an invalid entry`);
    return tablesOffset + low * targetBytes;
  };
  const count = Math.ceil(sizeBytes / (grainBytes * entriesPerTable));
  const layout = { what, offset: field(16) * 512, count, entryBytes: 8, decode, targetBytes };
  return grainLayer({
    sizeBytes,
    grainBytes,
    entriesPerTable,
    entryBytes: 8,
    readTable: tableReader(file, await readDirectory(file, layout, opener), targetBytes),
    describe(table, at, { skipBytes, length }) {
      const [low, high] = [table.readUInt32LE(at), table.readUInt32LE(at + 4)];
      const type = high >>> 28;
      if (low === 0 && high === 0) return { kind: 'parent', length };
      if (type === 1 || type === 2) return { kind: 'zero', length };
      if (type !== 3) throw corrupt(file.name, 'a grain table has an invalid entry');
      // The low 12 bits of the grain's number are stored above the rest.
      const grain = ((high >>> 16) & 0xfff) + ((high & 0xffff) * 2 ** 32 + low) * 4096;
      return { kind: 'data', file, fileOffset: grainsOffset + grain * grainBytes + skipBytes, length };
    },
  });
}
