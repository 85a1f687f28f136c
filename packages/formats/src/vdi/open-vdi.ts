import { uint64LE } from '../files/image-file.js';
import { blockLayer, readDirectory } from '../mapping/directory.js';
import type { LayerReader } from '../mapping/layer.js';
import { checkDiskSize, corrupt, isPowerOfTwo, unsupported } from '../problems.js';

export const vdiMagic = { offset: 64, text: '\x7f\x10\xda\xbe' } as const;

const subformats = new Map([
  [1, 'dynamic'],
  [2, 'fixed'],
]);
/** This and the value above it mark a discarded and an unallocated block. */
const firstMarker = 0xffff_fffe;
const clone = 'Clone it with "VBoxManage clonemedium" first.';

export const openVdi: LayerReader = async (file, opener) => {
  const header = await file.read(0, 512, 'its header', opener);
  if (header.toString('latin1', vdiMagic.offset, vdiMagic.offset + 4) !== vdiMagic.text) {
    throw corrupt(file.name, 'it has no VDI header');
  }
  if (header.readUInt16LE(70) !== 1)
    throw unsupported(file.name, `is VDI version ${header.readUInt16LE(70)}`, clone);
  const subformat = subformats.get(header.readUInt32LE(76));
  if (!subformat || header.subarray(424, 440).some(Boolean))
    throw unsupported(file.name, 'is a differencing VDI', clone);

  const sizeBytes = checkDiskSize(file.name, uint64LE(header, 368));
  const [offset, dataOffset] = [header.readUInt32LE(340), header.readUInt32LE(344)];
  const [blockBytes, prefixBytes] = [header.readUInt32LE(376), header.readUInt32LE(380)];
  const count = Math.ceil(sizeBytes / blockBytes);
  if (
    !isPowerOfTwo(blockBytes, 512, 2 ** 28) ||
    header.readUInt32LE(384) < count ||
    offset < 456 ||
    dataOffset < offset + count * 4
  ) {
    throw corrupt(file.name, 'its block size or block count is impossible');
  }
  const decode = (entries: Buffer, at: number): number => {
    const slot = entries.readUInt32LE(at);
    return slot >= firstMarker ? 0 : dataOffset + slot * (prefixBytes + blockBytes) + prefixBytes;
  };
  const layout = { what: 'the block map', offset, count, entryBytes: 4, decode, targetBytes: blockBytes };
  const blocks = await readDirectory(file, layout, opener);
  return {
    ...blockLayer(file, sizeBytes, blockBytes, (index) => blocks[index] ?? 0),
    format: 'vdi',
    subformat,
  };
};
