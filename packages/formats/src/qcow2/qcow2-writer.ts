import type { ByteRange, CallOptions, DiskReader, DiskWriter } from '@drover/core';
import { checkRange, createMutex } from '@drover/core/toolkit';
import type { LocalFile } from '../files/local-file.js';

import { type ClusterAllocator, clusterBytes } from './cluster-allocator.js';
import { type ClusterEntry, type ClusterMap, clustersPerTable } from './cluster-map.js';

const tableCoverage = clustersPerTable * clusterBytes;

/** Cuts a range into parts of one cluster, and runs of whole clusters that lie in one table. */
function* clusterPieces({
  offset,
  length,
}: ByteRange): Generator<ByteRange & { cluster: number; whole: boolean }> {
  const end = offset + length;
  for (let start = offset; start < end; ) {
    const cluster = Math.floor(start / clusterBytes);
    const whole = start % clusterBytes === 0 && end - start >= clusterBytes;
    const stop = whole
      ? Math.min(end - (end % clusterBytes), start - (start % tableCoverage) + tableCoverage)
      : Math.min(end, (cluster + 1) * clusterBytes);
    yield { offset: start, length: stop - start, cluster, whole };
    start = stop;
  }
}

/** Writes a qcow2 image so that a crash at any moment leaves it valid, with all that was flushed. */
export class Qcow2Writer implements DiskWriter {
  /** Two writes to different parts of one new cluster must not both allocate it. */
  private readonly partialWrites = createMutex();

  constructor(
    readonly sizeBytes: number,
    private readonly file: LocalFile,
    private readonly allocator: ClusterAllocator,
    private readonly map: ClusterMap,
    private readonly backing: DiskReader | undefined,
  ) {}

  async write(data: Uint8Array, offset: number, { signal }: CallOptions = {}): Promise<void> {
    signal?.throwIfAborted();
    checkRange(this.file.path, { offset, length: data.length }, this.sizeBytes);
    for (const piece of clusterPieces({ offset, length: data.length })) {
      const part = data.subarray(piece.offset - offset, piece.offset - offset + piece.length);
      await (piece.whole ? this.writeClusters(part, piece.cluster) : this.writePartial(part, piece.offset));
    }
  }

  async zero(range: ByteRange, { signal }: CallOptions = {}): Promise<void> {
    checkRange(this.file.path, range, this.sizeBytes);
    for (const piece of clusterPieces(range)) {
      signal?.throwIfAborted();
      const inherits = await this.backingHasData(piece);
      if (!inherits && !this.map.hasTable(piece.cluster)) continue;
      if (!piece.whole) await this.writePartial(new Uint8Array(piece.length), piece.offset);
      else {
        const entries = await this.map.get(piece.cluster, piece.length / clusterBytes);
        await this.map.set(
          piece.cluster,
          entries.map(({ fileOffset, zero }) => ({ fileOffset, zero: zero || inherits || fileOffset > 0 })),
        );
      }
    }
  }

  flush(): Promise<void> {
    return this.map.flush();
  }

  async close(): Promise<void> {
    await this.backing?.close();
    await this.file.close();
  }

  private async writeClusters(data: Uint8Array, first: number): Promise<void> {
    const old = await this.map.get(first, data.length / clusterBytes);
    const entries: ClusterEntry[] = old.map(({ fileOffset }) => ({
      fileOffset: fileOffset || this.allocator.allocate(1),
      zero: false,
    }));
    let start = 0;
    for (const [index, { fileOffset }] of entries.entries()) {
      if (entries[index + 1]?.fileOffset === fileOffset + clusterBytes) continue;
      const run = data.subarray(start * clusterBytes, (index + 1) * clusterBytes);
      await this.file.write(run, fileOffset + clusterBytes - run.length);
      start = index + 1;
    }
    if (old.some(({ fileOffset, zero }) => zero || fileOffset === 0)) await this.map.set(first, entries);
  }

  private writePartial(data: Uint8Array, offset: number): Promise<void> {
    return this.partialWrites(async () => {
      const skipBytes = offset % clusterBytes;
      const start = offset - skipBytes;
      const [entry] = await this.map.get(start / clusterBytes, 1);
      if (entry?.fileOffset && !entry.zero) return this.file.write(data, entry.fileOffset + skipBytes);
      const cluster = Buffer.alloc(clusterBytes);
      if (!entry?.zero && this.backing && start < this.backing.sizeBytes) {
        await this.backing.read(
          cluster.subarray(0, Math.min(clusterBytes, this.backing.sizeBytes - start)),
          start,
        );
      }
      cluster.set(data, skipBytes);
      return this.writeClusters(cluster, start / clusterBytes);
    });
  }

  private async backingHasData({ offset, length }: ByteRange): Promise<boolean> {
    if (!this.backing || offset >= this.backing.sizeBytes) return false;
    const range = { offset, length: Math.min(length, this.backing.sizeBytes - offset) };
    for await (const _ of this.backing.extents(range)) return true;
    return false;
  }
}
