import type { CallOptions } from '@drover/core';
import { type ImageFile, uint64BE } from '../files/image-file.js';
import { checkDiskSize, corrupt, unsupported } from '../problems.js';

export const qcow2Magic = 'QFI\xfb';

export interface Qcow2Header {
  version: number;
  sizeBytes: number;
  clusterBytes: number;
  l1Offset: number;
  l1Entries: number;
  refcountTableOffset: number;
  refcountTableClusters: number;
  refcountBits: number;
  snapshots: number;
  /** Whether refcounts may be out of date, or other data depends on the image staying as it is. */
  needsQemuToWrite: boolean;
  extendedL2: boolean;
  codec: 'deflate' | 'zstd';
  backingFile?: string | undefined;
  backingFormat?: string | undefined;
}

/** Bits of an L1 or L2 entry's upper and lower 32-bit halves. */
export const entryBits = { copied: 0x8000_0000, compressed: 0x4000_0000, zero: 1 } as const;

const feature = { dirty: 1, corrupt: 2, dataFile: 4, compressionType: 8, extendedL2: 16 };
const backingFormatExtension = 0xe279_2aca;
const convert = 'Convert it with "qemu-img convert" first.';

/** The file offset in an L1 entry or an uncompressed L2 entry. */
export function entryOffset(table: Buffer, at: number): number {
  return (table.readUInt32BE(at) & 0x00ff_ffff) * 2 ** 32 + ((table.readUInt32BE(at + 4) & ~0x1ff) >>> 0);
}

function readBackingFormat(name: string, cluster: Buffer, start: number, end: number): string | undefined {
  for (let at = start; at + 8 <= end && cluster.readUInt32BE(at) !== 0; ) {
    const length = cluster.readUInt32BE(at + 4);
    if (at + 8 + length > end) throw corrupt(name, 'a header extension is too long');
    if (cluster.readUInt32BE(at) === backingFormatExtension)
      return cluster.toString('latin1', at + 8, at + 8 + length);
    at += 8 + Math.ceil(length / 8) * 8;
  }
  return undefined;
}

function checkFeatures(name: string, header: Buffer, features: number): void {
  if (header.readUInt32BE(32) !== 0)
    throw unsupported(name, 'is encrypted', 'Decrypt it with "qemu-img convert" first.');
  if (features & feature.corrupt) throw corrupt(name, 'QEMU has marked it as corrupt');
  if (features & feature.dataFile) throw unsupported(name, 'has an external data file', convert);
  if (features >= 32) throw unsupported(name, 'uses an unknown qcow2 feature', convert);
  if (features & feature.compressionType && header.readUInt8(104) > 1) {
    throw unsupported(name, `uses compression type ${header.readUInt8(104)}`, convert);
  }
}

export async function readQcow2Header(file: ImageFile, options: CallOptions): Promise<Qcow2Header> {
  const { name } = file;
  const header = await file.read(0, 112, 'its header', options);
  if (header.toString('latin1', 0, 4) !== qcow2Magic) throw corrupt(name, 'it has no qcow2 header');
  const [version, clusterBits] = [header.readUInt32BE(4), header.readUInt32BE(20)];
  if (version !== 2 && version !== 3) throw unsupported(name, `is qcow version ${version}`, convert);
  if (clusterBits < 9 || clusterBits > 21) throw corrupt(name, 'its cluster size is impossible');
  const features = version === 3 ? uint64BE(header, 72) : 0;
  checkFeatures(name, header, features);

  const clusterBytes = 2 ** clusterBits;
  const [backingAt, backingLength] = [uint64BE(header, 8), header.readUInt32BE(16)];
  const cluster = await file.head(clusterBytes, options);
  if (backingAt > 0 && (backingLength > 1023 || backingAt + backingLength > cluster.length)) {
    throw corrupt(name, 'the name of its backing file is out of bounds');
  }
  const backingFile = backingAt > 0 ? cluster.toString('utf8', backingAt, backingAt + backingLength) : '';
  return {
    version,
    clusterBytes,
    sizeBytes: checkDiskSize(name, uint64BE(header, 24)),
    l1Entries: header.readUInt32BE(36),
    l1Offset: uint64BE(header, 40),
    refcountTableOffset: uint64BE(header, 48),
    refcountTableClusters: header.readUInt32BE(56),
    refcountBits: version === 3 ? 2 ** header.readUInt32BE(96) : 16,
    snapshots: header.readUInt32BE(60),
    needsQemuToWrite: (features & feature.dirty) !== 0 || (version === 3 && uint64BE(header, 88) !== 0),
    extendedL2: (features & feature.extendedL2) !== 0,
    codec: features & feature.compressionType && header.readUInt8(104) === 1 ? 'zstd' : 'deflate',
    backingFile: backingFile || undefined,
    backingFormat: backingFile
      ? readBackingFormat(name, cluster, version === 3 ? header.readUInt32BE(100) : 72, backingAt)
      : undefined,
  };
}

/** The first cluster of a version 3 image with 16-bit refcounts, whose backing file, if any, is a qcow2. */
export function encodeQcow2Header(
  layout: Pick<
    Qcow2Header,
    | 'sizeBytes'
    | 'clusterBytes'
    | 'l1Offset'
    | 'l1Entries'
    | 'refcountTableOffset'
    | 'refcountTableClusters'
    | 'backingFile'
  >,
): Buffer {
  const cluster = Buffer.alloc(layout.clusterBytes);
  cluster.write(qcow2Magic, 'latin1');
  cluster.writeUInt32BE(3, 4);
  cluster.writeUInt32BE(Math.log2(layout.clusterBytes), 20);
  cluster.writeBigUInt64BE(BigInt(layout.sizeBytes), 24);
  cluster.writeUInt32BE(layout.l1Entries, 36);
  cluster.writeBigUInt64BE(BigInt(layout.l1Offset), 40);
  cluster.writeBigUInt64BE(BigInt(layout.refcountTableOffset), 48);
  cluster.writeUInt32BE(layout.refcountTableClusters, 56);
  cluster.writeUInt32BE(4, 96);
  cluster.writeUInt32BE(104, 100);
  if (layout.backingFile !== undefined) {
    cluster.writeUInt32BE(backingFormatExtension, 104);
    cluster.writeUInt32BE(cluster.write('qcow2', 112), 108);
    cluster.writeBigUInt64BE(128n, 8);
    cluster.writeUInt32BE(cluster.write(layout.backingFile, 128), 16);
  }
  return cluster;
}
