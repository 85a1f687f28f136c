import type { CallOptions } from '@drover/core';
import { type ImageFile, uint64LE } from '../files/image-file.js';
import { corrupt, unsupported } from '../problems.js';

export const vhdxMagic = 'vhdxfile';

const KiB = 1024;
const tableBytes = 64 * KiB;
const maxTableEntries = 2047;

const crcTable = Uint32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0x82f6_3b78 : crc >>> 1;
  return crc;
});

/** Checks the signature and the CRC-32C, which counts its own four bytes as zero. */
function isIntact(block: Buffer, signature: string): boolean {
  const step = (crc: number, byte: number, at: number): number =>
    (crcTable[(crc ^ (at >> 2 === 1 ? 0 : byte)) & 0xff] ?? 0) ^ (crc >>> 8);
  return (
    block.toString('latin1', 0, 4) === signature && ~block.reduce(step, ~0) >>> 0 === block.readUInt32LE(4)
  );
}

function guidAt(bytes: Buffer, at: number): string {
  const reversed = (start: number, end: number): string =>
    Buffer.from(bytes.subarray(at + start, at + end))
      .reverse()
      .toString('hex');
  const plain = (start: number, end: number): string => bytes.toString('hex', at + start, at + end);
  return [reversed(0, 4), reversed(4, 6), reversed(6, 8), plain(8, 10), plain(10, 16)].join('-');
}

/** Both the header and the region table are stored twice. */
async function intactCopies(
  file: ImageFile,
  start: number,
  length: number,
  signature: string,
  options: CallOptions,
): Promise<Buffer[]> {
  const copies = [
    await file.read(start, length, 'a header', options),
    await file.read(start + tableBytes, length, 'a header', options),
  ];
  return copies.filter((copy) => isIntact(copy, signature));
}

export async function checkVhdxHeader(file: ImageFile, options: CallOptions): Promise<void> {
  if ((await file.head(8, options)).toString('latin1') !== vhdxMagic)
    throw corrupt(file.name, 'it has no VHDX signature');
  const copies = await intactCopies(file, 64 * KiB, 4 * KiB, 'head', options);
  const [header] = copies.sort((a, b) => Number(b.readBigUInt64LE(8) - a.readBigUInt64LE(8)));
  if (!header) throw corrupt(file.name, 'both of its headers have wrong checksums');
  if (header.readUInt16LE(66) !== 1)
    throw unsupported(file.name, `is VHDX version ${header.readUInt16LE(66)}`, 'Convert it first.');
  if (header.subarray(48, 64).some(Boolean)) {
    throw unsupported(
      file.name,
      'was not closed cleanly and has a log to replay',
      'Attach it once in Hyper-V, or run "qemu-img check -r all" on a copy.',
    );
  }
}

export interface TableEntry {
  offset: number;
  length: number;
  required: boolean;
}

function entriesOf(
  file: ImageFile,
  table: Buffer,
  start: number,
  count: number,
  decode: (at: number) => TableEntry,
): Map<string, TableEntry> {
  if (count > maxTableEntries) throw corrupt(file.name, 'one of its tables has too many entries');
  return new Map(
    Array.from({ length: count }, (_, index) => [
      guidAt(table, start + index * 32),
      decode(start + index * 32),
    ]),
  );
}

/** The regions, by GUID. */
export async function readRegions(file: ImageFile, options: CallOptions): Promise<Map<string, TableEntry>> {
  const [table] = await intactCopies(file, 192 * KiB, tableBytes, 'regi', options);
  if (!table) throw corrupt(file.name, 'both of its region tables have wrong checksums');
  return entriesOf(file, table, 16, table.readUInt32LE(8), (at) => ({
    offset: uint64LE(table, at + 16),
    length: table.readUInt32LE(at + 24),
    required: (table.readUInt32LE(at + 28) & 1) !== 0,
  }));
}

/** The metadata items, by GUID. */
export async function readMetadata(
  file: ImageFile,
  regionOffset: number,
  options: CallOptions,
): Promise<Map<string, TableEntry>> {
  const table = await file.read(regionOffset, tableBytes, 'its metadata', options);
  if (table.toString('latin1', 0, 8) !== 'metadata')
    throw corrupt(file.name, 'its metadata table is missing');
  return entriesOf(file, table, 32, table.readUInt16LE(10), (at) => ({
    offset: regionOffset + table.readUInt32LE(at + 16),
    length: table.readUInt32LE(at + 20),
    required: (table.readUInt32LE(at + 24) & 4) !== 0,
  }));
}
