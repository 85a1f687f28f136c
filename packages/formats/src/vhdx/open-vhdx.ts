import { type ImageFile, uint64LE } from '../files/image-file.js';
import { blockLayer, readDirectory } from '../mapping/directory.js';
import type { LayerReader } from '../mapping/layer.js';
import { checkDiskSize, corrupt, isPowerOfTwo, unsupported } from '../problems.js';
import { checkVhdxHeader, readMetadata, readRegions, type TableEntry } from './structures.js';

const guids = {
  blockTable: '2dc27766-f623-4200-9d64-115e9bfd4a08',
  metadata: '8b7ca206-4790-4b9a-b8fe-575f050f886e',
  parameters: 'caa16737-fa36-4d43-b3b6-33f0aa44e76b',
  size: '2fa54224-cd1b-4876-b211-5dbed83bf4b8',
  logicalSector: '8141bf1d-a96f-4709-ba47-f233a8faab5f',
  physicalSector: 'cda348c7-445d-4471-9cc9-e9885251c556',
  diskId: 'beca12ab-b2e6-4523-93ef-c309e000c746',
  parentLocator: 'a8d35f2d-b30b-454d-abf7-d3d84834ab0c',
};
const MiB = 1024 * 1024;
const fullyPresent = 6;
/** Not present, undefined, zero and unmapped. */
const lastEmptyState = 3;

function lookup(file: ImageFile, entries: Map<string, TableEntry>): (name: keyof typeof guids) => TableEntry {
  for (const [guid, { required }] of entries) {
    if (required && !Object.values(guids).includes(guid)) {
      throw unsupported(file.name, `needs the unknown VHDX feature ${guid}`, 'Convert it in Hyper-V first.');
    }
  }
  return (name) => {
    const entry = entries.get(guids[name]);
    if (!entry) throw corrupt(file.name, `its "${name}" entry is missing`);
    return entry;
  };
}

export const openVhdx: LayerReader = async (file, opener) => {
  await checkVhdxHeader(file, opener);
  const region = lookup(file, await readRegions(file, opener));
  const item = lookup(file, await readMetadata(file, region('metadata').offset, opener));
  const value = (name: keyof typeof guids, length: number): Promise<Buffer> =>
    file.read(item(name).offset, length, 'its metadata', opener);
  const parameters = await value('parameters', 8);
  const [blockBytes, flags] = [parameters.readUInt32LE(0), parameters.readUInt32LE(4)];
  if (flags & 2)
    throw unsupported(
      file.name,
      'is a differencing VHDX',
      'Delete the checkpoints in Hyper-V, or use Merge-VHD.',
    );
  const sizeBytes = checkDiskSize(file.name, uint64LE(await value('size', 8), 0));
  const sectorBytes = (await value('logicalSector', 4)).readUInt32LE(0);
  if (!isPowerOfTwo(blockBytes, MiB, 256 * MiB) || ![512, 4096].includes(sectorBytes)) {
    throw corrupt(file.name, 'its block size or sector size is impossible');
  }

  // After each chunk of blocks, the table has one entry for a sector bitmap, which only differencing disks use.
  const chunkBlocks = (2 ** 23 * sectorBytes) / blockBytes;
  const entryOf = (block: number): number => block + Math.floor(block / chunkBlocks);
  const count = sizeBytes === 0 ? 0 : entryOf(Math.ceil(sizeBytes / blockBytes) - 1) + 1;
  const { offset, length } = region('blockTable');
  if (length < count * 8) throw corrupt(file.name, 'its block table is too small');
  const decode = (entries: Buffer, at: number, index: number): number => {
    const state = entries.readUInt8(at) & 7;
    if (state <= lastEmptyState || (index + 1) % (chunkBlocks + 1) === 0) return 0;
    const start = Number(entries.readBigUInt64LE(at) >> 20n) * MiB;
    if (state !== fullyPresent || start === 0)
      throw corrupt(file.name, 'its block table has an invalid entry');
    return start;
  };
  const layout = { what: 'the block table', offset, count, entryBytes: 8, decode, targetBytes: blockBytes };
  const blocks = await readDirectory(file, layout, opener);
  const layer = blockLayer(file, sizeBytes, blockBytes, (block) => blocks[entryOf(block)] ?? 0);
  return { ...layer, format: 'vhdx', subformat: flags & 1 ? 'fixed' : 'dynamic', sectorBytes };
};
