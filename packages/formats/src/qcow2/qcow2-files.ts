import { basename, dirname } from 'node:path';
import type { CallOptions, DiskWriter } from '@drover/core';
import { ImageFile } from '../files/image-file.js';
import type { LocalFile } from '../files/local-file.js';
import { localFolder } from '../files/local-folder.js';
import { openImage } from '../open-image.js';
import { unsupported } from '../problems.js';
import { ClusterAllocator, clusterBytes, clustersPerRefcountBlock } from './cluster-allocator.js';
import { ClusterMap, clustersPerTable } from './cluster-map.js';
import { encodeQcow2Header, readQcow2Header } from './header.js';
import { Qcow2Writer } from './qcow2-writer.js';

const clustersFor = (bytes: number): number => Math.ceil(bytes / clusterBytes);

/** Lays out an empty image: the header, the refcount table, the first refcount block and the L1 table. */
export async function initQcow2(
  file: LocalFile,
  sizeBytes: number,
  backingFile: string | undefined,
): Promise<void> {
  const l1Entries = Math.ceil(clustersFor(sizeBytes) / clustersPerTable);
  // Room for twice the disk, since the table is never moved.
  const refcountTableClusters = clustersFor(
    8 * (1 + Math.ceil((2 * clustersFor(sizeBytes)) / clustersPerRefcountBlock)),
  );
  const blockOffset = (1 + refcountTableClusters) * clusterBytes;
  const l1Offset = blockOffset + clusterBytes;
  const clusters = l1Offset / clusterBytes + clustersFor(l1Entries * 8);
  const layout = { sizeBytes, clusterBytes, l1Offset, l1Entries, refcountTableClusters, backingFile };

  const start = Buffer.alloc(l1Offset);
  encodeQcow2Header({ ...layout, refcountTableOffset: clusterBytes }).copy(start);
  start.writeBigUInt64BE(BigInt(blockOffset), clusterBytes);
  start.fill(Buffer.of(0, 1), blockOffset, blockOffset + clusters * 2);
  await file.write(start, 0);
  await file.resize(clusters * clusterBytes);
}

export async function openQcow2Writer(file: LocalFile, options: CallOptions): Promise<DiskWriter> {
  const { path } = file;
  // Reading it first applies every check that a reader makes, to the whole chain.
  await (await openImage(path, { ...options, format: 'qcow2' })).close();
  const header = await readQcow2Header(new ImageFile(basename(path), file), options);
  const { version, refcountBits, snapshots, extendedL2, needsQemuToWrite, backingFile } = header;
  const isPlain = version === 3 && header.clusterBytes === clusterBytes && refcountBits === 16 && !extendedL2;
  const hasQcow2Backing = backingFile === undefined || header.backingFormat === 'qcow2';
  if (
    !isPlain ||
    !hasQcow2Backing ||
    snapshots > 0 ||
    needsQemuToWrite ||
    file.isDevice ||
    header.refcountTableClusters > 128
  ) {
    throw unsupported(
      path,
      'is not a plain qcow2 v3 file with 64 KiB clusters and no snapshots or bitmaps, and is to be written',
      'Write to a new image.',
    );
  }
  const l1 = Buffer.alloc(Math.ceil(clustersFor(header.sizeBytes) / clustersPerTable) * 8);
  await file.read(l1, header.l1Offset);
  const allocator = await ClusterAllocator.open(file, header);
  const folder = localFolder(dirname(path));
  const backing =
    backingFile === undefined
      ? undefined
      : await openImage(backingFile, { ...options, folder, format: 'qcow2' });
  return new Qcow2Writer(
    header.sizeBytes,
    file,
    allocator,
    new ClusterMap(file, allocator, l1, header.l1Offset),
    backing,
  );
}
