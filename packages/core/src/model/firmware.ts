import type { CallOptions } from '../contracts/call.js';
import type { DiskReader } from '../contracts/disk.js';
import type { Firmware } from './vm.js';

// Partition type GUIDs, in the byte order that they have on disk.
const efiSystemPartition = '28732ac11ff8d211ba4b00a0c93ec93b';
const biosBootPartition = Buffer.from('Hah!IdontNeedEFI').toString('hex');
const maxTableBytes = 128 * 1024;

async function gptTypes(disk: DiskReader, head: Buffer, options: CallOptions): Promise<string[] | undefined> {
  const sectorBytes = [512, 4096].find((size) => head.toString('latin1', size, size + 8) === 'EFI PART');
  if (!sectorBytes) return undefined;
  const offset = Number(head.readBigUInt64LE(sectorBytes + 72)) * sectorBytes;
  const entryBytes = head.readUInt32LE(sectorBytes + 84);
  const table = Buffer.alloc(Math.min(head.readUInt32LE(sectorBytes + 80) * entryBytes, maxTableBytes));
  if (entryBytes < 128 || offset + table.length > disk.sizeBytes) return [];
  await disk.read(table, offset, options);
  return Array.from({ length: Math.floor(table.length / entryBytes) }, (_, index) =>
    table.toString('hex', index * entryBytes, index * entryBytes + 16),
  );
}

/** The firmware that a disk is laid out for, or `unknown` if it is no boot disk. BIOS wins where both work. */
export async function detectFirmware(disk: DiskReader, options: CallOptions = {}): Promise<Firmware> {
  const head = Buffer.alloc(8192);
  await disk.read(head.subarray(0, Math.min(head.length, disk.sizeBytes)), 0, options);
  const hasMbr = head.readUInt16LE(510) === 0xaa55;
  const hasBootCode = hasMbr && head.subarray(0, 440).some(Boolean);
  const types = await gptTypes(disk, head, options);
  if (types?.includes(efiSystemPartition))
    return hasBootCode && types.includes(biosBootPartition) ? 'bios' : 'uefi';
  if (hasBootCode) return 'bios';
  return hasMbr && [0, 1, 2, 3].some((slot) => head[450 + 16 * slot] === 0xef) ? 'uefi' : 'unknown';
}
