import { deflateSync } from 'node:zlib';

const grainBytes = 64 * 1024;
const entriesPerTable = 512;

const padded = (bytes: Buffer): Buffer => Buffer.concat([bytes], Math.ceil(bytes.length / 512) * 512);

function marker(sectors: number, type: number): Buffer {
  const block = Buffer.alloc(512);
  block.writeBigUInt64LE(BigInt(sectors), 0);
  block.writeUInt32LE(type, 12);
  return block;
}

function header(sizeBytes: number, directorySector: bigint): Buffer {
  const block = Buffer.alloc(512);
  block.write('KDMV');
  block.writeUInt32LE(3, 4);
  block.writeUInt32LE(0x3_0001, 8);
  for (const [at, value] of [
    [12, sizeBytes / 512],
    [20, grainBytes / 512],
    [28, 1],
    [36, 1],
    [64, 128],
  ] as const) {
    block.writeBigUInt64LE(BigInt(value), at);
  }
  block.writeUInt32LE(entriesPerTable, 44);
  block.writeBigUInt64LE(directorySector, 56);
  block.write('\n \r\n\x01', 73, 'latin1');
  return block;
}

function descriptor(sizeBytes: number): string {
  const lines = [
    '# Disk DescriptorFile',
    'version=1',
    'CID=1234abcd',
    'parentCID=ffffffff',
    'createType="streamOptimized"',
  ];
  return `${lines.join('\n')}\nRDONLY ${sizeBytes / 512} SPARSE "disk.vmdk"\n`;
}

/**
 * Packs a disk as vSphere exports it: each table after its grains, and the directory in a footer.
 *
 * @param content The start of the disk; the rest is zero.
 */
export function streamVmdk(content: Buffer, sizeBytes: number = content.length): Buffer {
  const parts: Buffer[] = [];
  let sector = 0;
  const append = (bytes: Buffer): number => {
    parts.push(padded(bytes));
    sector += Math.ceil(bytes.length / 512);
    return sector - Math.ceil(bytes.length / 512);
  };
  append(Buffer.concat([header(sizeBytes, 2n ** 64n - 1n), Buffer.from(descriptor(sizeBytes))], grainBytes));

  const coverage = grainBytes * entriesPerTable;
  const directory = Buffer.alloc(Math.ceil(sizeBytes / coverage) * 4);
  for (let start = 0; start < content.length; start += coverage) {
    const table = Buffer.alloc(entriesPerTable * 4);
    for (let offset = start; offset < Math.min(start + coverage, content.length); offset += grainBytes) {
      const grain = Buffer.concat(
        [content.subarray(offset, offset + grainBytes)],
        Math.min(grainBytes, sizeBytes - offset),
      );
      if (grain.equals(Buffer.alloc(grain.length))) continue;
      const [prefix, compressed] = [Buffer.alloc(12), deflateSync(grain, { level: 1 })];
      prefix.writeBigUInt64LE(BigInt(offset / 512), 0);
      prefix.writeUInt32LE(compressed.length, 8);
      table.writeUInt32LE(append(Buffer.concat([prefix, compressed])), ((offset - start) / grainBytes) * 4);
    }
    append(marker(table.length / 512, 1));
    directory.writeUInt32LE(append(table), (start / coverage) * 4);
  }
  append(marker(Math.ceil(directory.length / 512), 2));
  const directorySector = append(directory);
  return Buffer.concat([...parts, marker(1, 3), header(sizeBytes, BigInt(directorySector)), marker(0, 0)]);
}
