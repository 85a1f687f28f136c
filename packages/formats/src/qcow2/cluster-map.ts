import { createMutex } from '@drover/core/toolkit';
import type { LocalFile } from '../files/local-file.js';
import { unsupported } from '../problems.js';
import { type ClusterAllocator, clusterBytes } from './cluster-allocator.js';
import { entryBits, entryOffset } from './header.js';

export const clustersPerTable: number = clusterBytes / 8;

/** One L2 entry. A zero cluster may keep its place in the file for the next write. */
export interface ClusterEntry {
  fileOffset: number;
  zero: boolean;
}

interface Table {
  entries: Promise<Buffer>;
  users: number;
  dirty: boolean;
}

/** 8 MiB of tables, which cover 64 GiB of disk. */
const maxTables = 128;

function writeEntry(table: Buffer, at: number, { fileOffset, zero }: ClusterEntry): void {
  table.writeUInt32BE(Math.floor(fileOffset / 2 ** 32) + (fileOffset > 0 ? entryBits.copied : 0), at);
  table.writeUInt32BE((fileOffset % 2 ** 32) + (zero ? entryBits.zero : 0), at + 4);
}

/** The L1 and L2 tables of a qcow2 being written. The file never points to anything that is not yet durable. */
export class ClusterMap {
  private readonly tables = new Map<number, Table>();
  private readonly flushing = createMutex();
  private failure: { error: unknown } | undefined;

  constructor(
    private readonly file: LocalFile,
    private readonly allocator: ClusterAllocator,
    private readonly l1: Buffer,
    private readonly l1Offset: number,
  ) {}

  hasTable(cluster: number): boolean {
    const index = Math.floor(cluster / clustersPerTable);
    return this.tables.has(index) || entryOffset(this.l1, index * 8) !== 0;
  }

  /** The entries of `count` clusters that lie in one table. */
  get(first: number, count: number): Promise<ClusterEntry[]> {
    return this.withTable(first, (entries, start) =>
      Array.from({ length: count }, (_, index) => {
        const at = start + index * 8;
        if (entries.readUInt32BE(at) & entryBits.compressed) {
          throw unsupported(
            this.file.path,
            'has compressed clusters to be overwritten',
            'Write to a new image.',
          );
        }
        return {
          fileOffset: entryOffset(entries, at),
          zero: (entries.readUInt32BE(at + 4) & entryBits.zero) !== 0,
        };
      }),
    );
  }

  /** Sets entries that lie in one table. Their data must have been written. */
  async set(first: number, changed: ClusterEntry[]): Promise<void> {
    await this.withTable(first, (entries, start, table) => {
      for (const [index, entry] of changed.entries()) writeEntry(entries, start + index * 8, entry);
      table.dirty = true;
    });
    if (this.tables.size > maxTables) await this.flush();
  }

  flush(): Promise<void> {
    return this.flushing(async () => {
      // After a failed sync the kernel may have dropped the data, and would report the next one as fine.
      if (this.failure) throw this.failure.error;
      await this.writeTables().catch((error: unknown) => {
        this.failure = { error };
        throw error;
      });
    });
  }

  private async writeTables(): Promise<void> {
    const changed: { index: number; content: Buffer; offset: number; isNew: boolean }[] = [];
    for (const [index, table] of [...this.tables]) {
      if (!table.dirty) continue;
      const entries = await table.entries;
      const stored = entryOffset(this.l1, index * 8);
      changed.push({
        index,
        content: Buffer.from(entries),
        offset: stored || this.allocator.allocate(1),
        isNew: !stored,
      });
      table.dirty = false;
      table.users++;
    }
    await this.allocator.writeRefcounts();
    for (const { content, offset, isNew } of changed) if (isNew) await this.file.write(content, offset);
    await this.file.sync();
    for (const { index, content, offset, isNew } of changed) {
      if (isNew) writeEntry(this.l1, index * 8, { fileOffset: offset, zero: false });
      else await this.file.write(content, offset);
    }
    if (changed.some(({ isNew }) => isNew)) await this.file.write(this.l1, this.l1Offset);
    if (changed.length > 0) await this.file.sync();
    for (const { index } of changed) {
      const table = this.tables.get(index);
      if (table) table.users--;
    }
    this.evict();
  }

  private async withTable<T>(
    cluster: number,
    work: (entries: Buffer, at: number, table: Table) => T,
  ): Promise<T> {
    const index = Math.floor(cluster / clustersPerTable);
    const table = this.tables.get(index) ?? { entries: this.load(index), users: 0, dirty: false };
    this.tables.set(index, table);
    table.users++;
    try {
      return work(await table.entries, (cluster % clustersPerTable) * 8, table);
    } finally {
      table.users--;
      this.evict();
    }
  }

  private async load(index: number): Promise<Buffer> {
    const entries = Buffer.alloc(clusterBytes);
    const offset = entryOffset(this.l1, index * 8);
    if (offset !== 0) await this.file.readWritten(entries, offset);
    return entries;
  }

  private evict(): void {
    for (const [index, { users, dirty }] of this.tables) {
      if (this.tables.size <= maxTables / 2) return;
      if (users === 0 && !dirty) this.tables.delete(index);
    }
  }
}
