import { randomBytes } from 'node:crypto';
import { promisify } from 'node:util';
import { deflate } from 'node:zlib';
import { type CallOptions, type DiskReader, DroverError } from '@drover/core';
import { isZero } from '@drover/core/toolkit';

const [sectorBytes, grainBytes, grainsPerTable] = [512, 64 * 1024, 512];
const tableBytes = grainBytes * grainsPerTable;
/** Read at once, and how many of those are under way. */
const [batchBytes, batchesAhead] = [32 * grainBytes, 4];
const markerType = { end: 0, table: 1, directory: 2, footer: 3 };

interface Grain {
  offset: number;
  packed: Buffer;
}

const sectorsOf = (bytes: number): number => Math.ceil(bytes / sectorBytes);
const padded = (...parts: Buffer[]): Buffer =>
  Buffer.concat(parts, sectorsOf(parts.reduce((sum, { length }) => sum + length, 0)) * sectorBytes);

function marker(type: number, bytes: number): Buffer {
  const block = Buffer.alloc(sectorBytes);
  block.writeBigUInt64LE(BigInt(sectorsOf(bytes)));
  block.writeUInt32LE(type, 12);
  return block;
}

function header(sizeBytes: number, directorySector: bigint): Buffer {
  const block = Buffer.alloc(sectorBytes);
  block.write('KDMV');
  block.writeUInt32LE(3, 4);
  // It has the test of line ends, compressed grains, and markers.
  block.writeUInt32LE(0x3_0001, 8);
  block.writeBigUInt64LE(BigInt(sectorsOf(sizeBytes)), 12);
  block.writeBigUInt64LE(BigInt(sectorsOf(grainBytes)), 20);
  // The descriptor is the one sector after this.
  block.writeBigUInt64LE(1n, 28);
  block.writeBigUInt64LE(1n, 36);
  block.writeUInt32LE(grainsPerTable, 44);
  block.writeBigUInt64LE(directorySector, 56);
  block.writeBigUInt64LE(BigInt(sectorsOf(grainBytes)), 64);
  block.write('\n \r\n\x01', 73, 'latin1');
  return block;
}

const descriptor = (sizeBytes: number): string =>
  [
    ...['# Disk DescriptorFile', 'version=1', `CID=${randomBytes(4).toString('hex')}`, 'parentCID=ffffffff'],
    ...['createType="streamOptimized"', `RDONLY ${sectorsOf(sizeBytes)} SPARSE "disk.vmdk"`, ''],
  ].join('\n');

async function readGrains(
  reader: DiskReader,
  start: number,
  end: number,
  options: CallOptions,
): Promise<Grain[]> {
  const data = Buffer.from(new SharedArrayBuffer(sectorsOf(end - start) * sectorBytes));
  await reader.read(data.subarray(0, end - start), start, options);
  const grains: Promise<Grain>[] = [];
  for (let at = 0; at < data.length; at += grainBytes) {
    const grain = data.subarray(at, at + grainBytes);
    if (isZero(grain)) continue;
    const packing = promisify(deflate)(grain, { level: 1, chunkSize: 2 * grainBytes });
    grains.push(packing.then((packed) => ({ offset: start + at, packed })));
  }
  return Promise.all(grains);
}

/** The grains that hold data, ascending. Reading and packing run ahead of the consumer. */
async function* grainsOf(reader: DiskReader, options: CallOptions): AsyncGenerator<Grain[]> {
  const { sizeBytes } = reader;
  const ahead: Promise<Grain[]>[] = [];
  let next = 0;
  try {
    for await (const { offset, length } of reader.extents({ offset: 0, length: sizeBytes }, options)) {
      const end = Math.min(Math.ceil((offset + length) / grainBytes) * grainBytes, sizeBytes);
      for (
        next = Math.max(next, offset - (offset % grainBytes));
        next < end;
        next = Math.min(next + batchBytes, end)
      ) {
        ahead.push(readGrains(reader, next, Math.min(next + batchBytes, end), options));
        ahead.at(-1)?.catch(() => undefined);
        if (ahead.length >= batchesAhead) yield (await ahead.shift()) ?? [];
      }
    }
    while (ahead.length > 0) yield (await ahead.shift()) ?? [];
  } finally {
    await Promise.allSettled(ahead);
  }
}

/**
 * Packs a disk as a stream-optimized VMDK, in one pass and without storing it. Holes and zeroes are left out, and the
 * size is rounded up to whole sectors.
 *
 * @throws `UNSUPPORTED` once the packed data passes 2 TiB, which the format cannot address.
 */
export async function* writeVmdkStream(
  reader: DiskReader,
  options: CallOptions = {},
): AsyncGenerator<Buffer> {
  const { sizeBytes } = reader;
  const directory = Buffer.alloc(Math.ceil(sizeBytes / tableBytes) * 4);
  let [sector, table, tableIndex] = [0, Buffer.alloc(0), -1];
  let parts: Buffer[] = [];
  /** Gives the sector that it starts at. */
  const add = (part: Buffer): number => {
    if (sector >= 2 ** 32)
      throw new DroverError(
        'UNSUPPORTED',
        'The disk packs to over 2 TiB, which no VMDK stream holds. Copy it another way.',
      );
    parts.push(part);
    sector += sectorsOf(part.length);
    return sector - sectorsOf(part.length);
  };
  const endTable = (): void => {
    if (tableIndex < 0) return;
    add(marker(markerType.table, table.length));
    directory.writeUInt32LE(add(table), tableIndex * 4);
  };

  add(Buffer.concat([header(sizeBytes, 2n ** 64n - 1n), Buffer.from(descriptor(sizeBytes))], grainBytes));
  for await (const grains of grainsOf(reader, options)) {
    for (const { offset, packed } of grains) {
      if (Math.floor(offset / tableBytes) !== tableIndex) {
        endTable();
        [table, tableIndex] = [Buffer.alloc(grainsPerTable * 4), Math.floor(offset / tableBytes)];
      }
      const prefix = Buffer.alloc(12);
      prefix.writeBigUInt64LE(BigInt(offset / sectorBytes));
      prefix.writeUInt32LE(packed.length, 8);
      table.writeUInt32LE(add(padded(prefix, packed)), ((offset % tableBytes) / grainBytes) * 4);
    }
    if (parts.length > 0) yield Buffer.concat(parts);
    parts = [];
  }
  endTable();
  add(marker(markerType.directory, directory.length));
  const footer = header(sizeBytes, BigInt(add(padded(directory))));
  yield Buffer.concat([...parts, marker(markerType.footer, sectorBytes), footer, marker(markerType.end, 0)]);
}
