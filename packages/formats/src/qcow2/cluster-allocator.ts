import { DroverError } from '@drover/core';
import type { LocalFile } from '../files/local-file.js';
import { entryOffset, type Qcow2Header } from './header.js';

export const clusterBytes: number = 64 * 1024;
/** Each refcount block counts this many clusters, with 16 bits for each. */
export const clustersPerRefcountBlock: number = clusterBytes / 2;

/** Hands out clusters at the end of a qcow2 file. None is ever freed, so each has a refcount of one. */
export class ClusterAllocator {
  private next: number;
  /** The clusters from here up to `next` do not have their refcounts in the file yet. */
  private counted: number;

  private constructor(
    private readonly file: LocalFile,
    private readonly tableOffset: number,
    private readonly table: Buffer,
  ) {
    this.next = this.counted = Math.ceil(file.sizeBytes / clusterBytes);
  }

  static async open(file: LocalFile, header: Qcow2Header): Promise<ClusterAllocator> {
    const table = Buffer.alloc(header.refcountTableClusters * clusterBytes);
    await file.read(table, header.refcountTableOffset);
    return new ClusterAllocator(file, header.refcountTableOffset, table);
  }

  /** Gives the file offset of `count` new, consecutive clusters. */
  allocate(count: number): number {
    this.next += count;
    return (this.next - count) * clusterBytes;
  }

  /** Writes the refcounts of all clusters allocated so far. They are durable after the file's next sync. */
  async writeRefcounts(): Promise<void> {
    const created = new Set<number>();
    // A new refcount block is itself a cluster that needs a count.
    const blockOf = (cluster: number): number => Math.floor(cluster / clustersPerRefcountBlock);
    for (
      let index = blockOf(this.counted);
      this.counted < this.next && index <= blockOf(this.next - 1);
      index++
    ) {
      if (index * 8 >= this.table.length) {
        throw new DroverError(
          'NO_SPACE',
          `The refcount table of ${this.file.path} is full. Copy it to a new image.`,
        );
      }
      if (entryOffset(this.table, index * 8) !== 0) continue;
      this.table.writeBigUInt64BE(BigInt(this.allocate(1)), index * 8);
      created.add(index);
    }
    const [start, end] = [this.counted, this.next];
    for (const index of created)
      await this.file.write(Buffer.alloc(clusterBytes), entryOffset(this.table, index * 8));
    for (let cluster = start; cluster < end; ) {
      const slot = cluster % clustersPerRefcountBlock;
      const count = Math.min(clustersPerRefcountBlock - slot, end - cluster);
      const ones = Buffer.alloc(count * 2, Buffer.of(0, 1));
      await this.file.write(ones, entryOffset(this.table, blockOf(cluster) * 8) + slot * 2);
      cluster += count;
    }
    if (created.size > 0) {
      await this.file.sync();
      await this.file.write(this.table, this.tableOffset);
    }
    this.counted = end;
  }
}
