// Images laid out by hand from the formats' specifications, so that unit tests need no other program.
// images.system.test.ts has qemu-img confirm each of them.
import { deflateRawSync } from 'node:zlib';
import { KiB, MiB } from '../../../../test/support/files.js';

/** A growing file. Fields are [offset, value]. */
class Bytes {
  data = Buffer.alloc(0);

  put(offset, content) {
    const bytes = typeof content === 'string' ? Buffer.from(content, 'latin1') : content;
    this.data = Buffer.concat([this.data], Math.max(this.data.length, offset + bytes.length));
    this.data.set(bytes, offset);
    return offset;
  }

  append(content, alignment = 512) {
    return this.put(Math.ceil(this.data.length / alignment) * alignment, content);
  }

  fields(kind: 'UInt32LE' | 'UInt32BE' | 'BigUInt64LE' | 'BigUInt64BE', ...fields) {
    for (const [offset, value] of fields)
      this.data[`write${kind}`](kind.startsWith('Big') ? BigInt(value) : value, offset);
  }
}

const ofSize = (length, fill = 0) => Object.assign(new Bytes(), { data: Buffer.alloc(length, fill) });

/** The units that differ from `parent`, or from zero, each padded to full size. */
function units(disk, unitBytes, parent = Buffer.alloc(disk.length)) {
  return Array.from({ length: Math.ceil(disk.length / unitBytes) }, (_, index) => {
    const cut = (bytes) =>
      Buffer.concat([bytes.subarray(index * unitBytes, (index + 1) * unitBytes)], unitBytes);
    return {
      index,
      data: cut(disk),
      isZero: !cut(disk).some(Boolean),
      differs: !cut(disk).equals(cut(parent)),
    };
  }).filter(({ differs }) => differs);
}

export function descriptor(type, extents, { cid = 'aaaa0001', parentCid = 'ffffffff', hint = '' } = {}) {
  const parent = hint && `parentFileNameHint="${hint}"\n`;
  return `# Disk DescriptorFile\nversion=1\nCID=${cid}\nparentCID=${parentCid}\ncreateType="${type}"\n${parent}${extents.join('\n')}\n`;
}

/** A sparse VMDK of up to 32 MiB. Its directory is at sector 3, and its one table at sector 4. */
export function hostedSparse(disk, { parent = undefined, embed = true, ...chain } = {}) {
  const file = ofSize(64 * KiB);
  file.put(0, 'KDMV');
  file.put(73, '\n \r\n');
  file.fields('UInt32LE', [4, 2], [8, 5], [44, 512], [3 * 512, 4]);
  file.fields('BigUInt64LE', [12, disk.length / 512], [20, 128], [28, 1], [36, 2], [56, 3], [64, 128]);
  if (embed)
    file.put(512, descriptor('monolithicSparse', [`RW ${disk.length / 512} SPARSE "x.vmdk"`], chain));
  for (const { index, data, isZero } of units(disk, 64 * KiB, parent)) {
    const sector = isZero ? 1 : file.append(data) / 512;
    file.fields('UInt32LE', [4 * 512 + index * 4, sector]);
  }
  return file.data;
}

export function vmfsSparse(disk, parent) {
  const file = ofSize(2560);
  file.put(0, 'COWD');
  file.fields(
    'UInt32LE',
    [4, 1],
    [8, 3],
    [12, disk.length / 512],
    [16, 1],
    [20, 4],
    [24, Math.ceil(disk.length / (2 * MiB))],
  );
  for (const { index, data } of units(disk, 512, parent)) {
    const entry = 2048 + Math.floor(index / 4096) * 4;
    if (file.data.readUInt32LE(entry) === 0)
      file.fields('UInt32LE', [entry, file.append(Buffer.alloc(16 * KiB)) / 512]);
    file.fields('UInt32LE', [
      file.data.readUInt32LE(entry) * 512 + (index % 4096) * 4,
      file.append(data) / 512,
    ]);
  }
  return file.data;
}

/** Up to 16 MiB. */
export function seSparse(disk, parent) {
  const file = ofSize(64 * KiB);
  const header = {
    0: 0xcafebabe,
    1: 0x2_0000_0001,
    2: disk.length / 512,
    3: 8,
    4: 64,
    10: 1,
    11: 1,
    16: 2,
    17: 1,
    18: 64,
    19: 64,
    24: 128,
  };
  file.fields(
    'BigUInt64LE',
    ...Object.entries(header).map(([field, value]) => [field * 8, value]),
    [512, 0xcafecafe],
    [1024, 1n << 60n],
  );
  for (const { index, data, isZero } of units(disk, 4096, parent)) {
    const entry = isZero ? 2n << 60n : (3n << 60n) | (BigInt((file.append(data) - 64 * KiB) / 4096) << 48n);
    file.fields('BigUInt64LE', [32 * KiB + index * 8, entry]);
  }
  return file.data;
}

/** A zstd frame of one raw block or, for one repeated byte, one run-length block. */
function zstdFrame(data) {
  const isRun = data.every((byte) => byte === data[0]);
  const header = Buffer.of(0x28, 0xb5, 0x2f, 0xfd, 0x00, 0x30, 0, 0, 0);
  header.writeUIntLE((data.length << 3) | (isRun ? 3 : 1), 6, 3);
  return Buffer.concat([header, isRun ? data.subarray(0, 1) : data]);
}

/** Clusters of 64 KiB: the header, refcounts (left empty), L1 at 128 KiB and one L2 table at 192 KiB. */
export function qcow2(
  disk,
  { version = 3, codec = '', parent = undefined, backing = '', backingFormat = '' } = {},
) {
  const file = ofSize(256 * KiB);
  file.put(0, 'QFI\xfb');
  file.fields('UInt32BE', [4, version], [16, backing.length], [20, 16], [36, 1], [56, 1]);
  file.fields(
    'BigUInt64BE',
    [8, backing && file.put(512, backing)],
    [24, disk.length],
    [40, 128 * KiB],
    [48, 64 * KiB],
    [128 * KiB, 192 * KiB],
  );
  if (version === 3)
    file.fields(
      'UInt32BE',
      [76, codec === 'zstd' ? 8 : 0],
      [96, 4],
      [100, 112],
      [104, codec === 'zstd' ? 1 << 24 : 0],
    );
  if (backingFormat) file.fields('UInt32BE', [112, 0xe2792aca], [116, backingFormat.length]);
  file.put(120, backingFormat);
  for (const { index, data, isZero } of units(disk, 64 * KiB, parent)) {
    const packed = codec === 'zstd' ? zstdFrame(data) : deflateRawSync(data, { windowBits: 12 });
    let entry = 1n;
    if (codec) {
      const offset = file.append(packed, 1);
      entry =
        (1n << 62n) |
        (BigInt(Math.floor((offset + packed.length - 1) / 512) - Math.floor(offset / 512)) << 54n) |
        BigInt(offset);
    } else if (!isZero) entry = BigInt(file.append(data, 64 * KiB));
    file.fields('BigUInt64BE', [192 * KiB + index * 8, entry]);
  }
  return file.data;
}

const sumInto = (block, at) =>
  block.fields('UInt32BE', [at, ~block.data.reduce((sum, byte) => sum + byte, 0) >>> 0]);

export function vhdFooter(sizeBytes, { type = 2, creator = 'win ', geometry = 0xffff10ff } = {}) {
  const footer = ofSize(512);
  footer.put(0, 'conectix');
  footer.put(28, creator);
  footer.fields('UInt32BE', [8, 2], [12, 0x10000], [56, geometry], [60, type]);
  footer.fields('BigUInt64BE', [16, type === 2 ? 2n ** 64n - 1n : 512], [40, sizeBytes], [48, sizeBytes]);
  sumInto(footer, 64);
  return footer.data;
}

/** Its block table is at 1536. */
export function dynamicVhd(disk, type = 3) {
  const [file, header, footer] = [ofSize(2048, 0xff), ofSize(1024), vhdFooter(disk.length, { type })];
  header.put(0, 'cxsparse');
  header.fields('BigUInt64BE', [8, 2n ** 64n - 1n], [16, 1536]);
  header.fields('UInt32BE', [24, 0x10000], [28, Math.ceil(disk.length / (512 * KiB))], [32, 512 * KiB]);
  sumInto(header, 36);
  file.put(0, Buffer.concat([footer, header.data]));
  for (const { index, data } of units(disk, 512 * KiB)) {
    const sector = file.append(Buffer.concat([Buffer.alloc(512, 0xff), data])) / 512;
    file.fields('UInt32BE', [1536 + index * 4, sector]);
  }
  file.append(footer);
  return file.data;
}

/** Its block map is at 512. */
export function vdi(disk) {
  const file = ofSize(1024);
  file.put(512, Buffer.alloc(512, 0xff));
  const blocks = units(disk, MiB).reverse();
  file.fields(
    'UInt32LE',
    [64, 0xbeda107f],
    [68, 0x10001],
    [72, 384],
    [76, 1],
    [340, 512],
    [344, 1024],
    [360, 512],
  );
  file.fields(
    'UInt32LE',
    [368, disk.length],
    [376, MiB],
    [384, Math.ceil(disk.length / MiB)],
    [388, blocks.length],
  );
  for (const { index, data } of blocks)
    file.fields('UInt32LE', [512 + index * 4, (file.append(data) - 1024) / MiB]);
  return file.data;
}

function guid(text) {
  return Buffer.concat(
    text
      .split('-')
      .map((part, index) => (index < 3 ? Buffer.from(part, 'hex').reverse() : Buffer.from(part, 'hex'))),
  );
}

function withCrc32c({ data }) {
  let crc = ~0;
  for (const byte of data) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  }
  data.writeUInt32LE(~crc >>> 0, 4);
  return data;
}

/** Its metadata is at 2 MiB, and its block table at 3 MiB. */
export function vhdx(disk, { sectorBytes = 512, flags = 0, log = '' } = {}) {
  const [file, regions] = [ofSize(4 * MiB), ofSize(64 * KiB)];
  file.put(0, 'vhdxfile');
  for (const copy of [1, 2]) {
    const header = ofSize(4 * KiB);
    header.put(0, 'head');
    header.put(48, log);
    header.fields('UInt32LE', [8, copy], [64, 1 << 16], [68, MiB], [72, MiB]);
    file.put(copy * 64 * KiB, withCrc32c(header));
  }
  regions.put(0, 'regi');
  regions.put(16, guid('2dc27766-f623-4200-9d64-115e9bfd4a08'));
  regions.put(48, guid('8b7ca206-4790-4b9a-b8fe-575f050f886e'));
  regions.fields('UInt32LE', [8, 2], [32, 3 * MiB], [40, MiB], [44, 1], [64, 2 * MiB], [72, MiB], [76, 1]);
  file.put(192 * KiB, withCrc32c(regions));
  file.put(256 * KiB, regions.data);
  file.put(2 * MiB, 'metadata\0\0\x05');
  const items = [
    ['caa16737-fa36-4d43-b3b6-33f0aa44e76b', MiB, flags],
    ['2fa54224-cd1b-4876-b211-5dbed83bf4b8', disk.length, 0],
    ['beca12ab-b2e6-4523-93ef-c309e000c746', 1, 2, 3, 4],
    ['8141bf1d-a96f-4709-ba47-f233a8faab5f', sectorBytes],
    ['cda348c7-445d-4471-9cc9-e9885251c556', 4096],
  ];
  for (const [index, [id, ...words]] of items.entries()) {
    const [entry, offset] = [file.put(2 * MiB + 32 * (index + 1), guid(id)), 64 * KiB + index * 16];
    file.fields('UInt32LE', [entry + 16, offset], [entry + 20, words.length * 4], [entry + 24, 4]);
    file.fields('UInt32LE', ...words.map((word, at) => [2 * MiB + offset + at * 4, word]));
  }
  for (const { index, data } of units(disk, MiB))
    file.fields('BigUInt64LE', [3 * MiB + index * 8, file.append(data) + 6]);
  return file.data;
}
