import { isZero } from '@drover/core/toolkit';
import { type Layer, mapUnits, type Segment } from '../mapping/layer.js';

export interface GrainTables {
  sizeBytes: number;
  grainBytes: number;
  entryBytes: number;
  entriesPerTable: number;
  /** Gives a whole table, or `undefined` where the directory has none. */
  readTable(index: number): Promise<Buffer | undefined>;
  /** Whether `count` tables from `index` on are known to be empty, where that is quicker to tell in bulk. */
  areEmpty?(index: number, count: number): Promise<boolean>;
  /** Gives the segment for `length` bytes of grain `index`, whose entry is at `at` in `table`. */
  describe(table: Buffer, at: number, grain: { index: number; skipBytes: number; length: number }): Segment;
}

const bulkTables = 64;

/** The two-level lookup that every sparse kind of VMDK has. */
export function grainLayer(tables: GrainTables): Layer {
  const { sizeBytes, grainBytes, entryBytes, entriesPerTable } = tables;
  const coverage = grainBytes * entriesPerTable;
  return {
    sizeBytes,
    async map(offset, end) {
      // Some writers allocate every table up front, so a large disk has very many empty ones.
      for (let index = Math.floor(offset / coverage), start = offset; ; start = ++index * coverage) {
        if (start >= end) return [{ kind: 'parent', length: end - offset }];
        if (
          index % bulkTables === 0 &&
          end - start >= bulkTables * coverage &&
          (await tables.areEmpty?.(index, bulkTables))
        ) {
          index += bulkTables - 1;
          continue;
        }
        const table = await tables.readTable(index);
        if (!table || isZero(table)) continue;
        if (start > offset) return [{ kind: 'parent', length: start - offset }];
        return mapUnits(
          offset,
          Math.min(end, (index + 1) * coverage),
          grainBytes,
          (grain, skipBytes, length) =>
            tables.describe(table, (grain % entriesPerTable) * entryBytes, {
              index: grain,
              skipBytes,
              length,
            }),
        );
      }
    },
  };
}
