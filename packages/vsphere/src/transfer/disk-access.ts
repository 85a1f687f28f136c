import type { CallOptions, DiskReader } from '@drover/core';
import type { Ref } from '../api/soap.js';
import type { VirtualDisk } from '../inventory/disks.js';
import type { Machine } from '../inventory/machine.js';

/** A machine at the point in time that is to be read, where it is now. */
export interface View {
  machine: Machine;
  /** Absent where it is off, and read as it is. */
  snapshot: Ref | undefined;
  /** All that it had then. */
  disks: VirtualDisk[];
}

/** One way of reading a view. What it tracks goes when the step ends. */
export interface DiskAccess {
  open(disk: VirtualDisk, options: CallOptions): Promise<DiskReader>;
  close(): Promise<void>;
}

/** A reader with some of its members replaced. Readers may be instances, which spreading would empty. */
export function adapted(reader: DiskReader, changes: Partial<DiskReader>): DiskReader {
  const { wireBytes: _, ...others } = changes;
  const counter = 'wireBytes' in changes ? changes : reader;
  return {
    sizeBytes: reader.sizeBytes,
    remote: reader.remote,
    pipelined: reader.pipelined,
    extents: (range, options) => reader.extents(range, options),
    read: (buffer, offset, options) => reader.read(buffer, offset, options),
    close: () => reader.close(),
    ...others,
    get wireBytes() {
      return counter.wireBytes;
    },
  };
}
