import type { BlockDigest, ByteRange, Shell } from '@drover/core';
import type { DiskFacts, Mode } from '../wire/messages.js';

/** Counts what crosses the network for one disk, over all its sessions. */
export interface Meter {
  bytes: number;
}

/** A disk as one session has it open. Data comes in chunks of at most 2 MiB. */
export interface SessionDisk extends DiskFacts {
  /** Lists the data in the range up to `end`, which is past its start. */
  extents(range: ByteRange): Promise<{ ranges: ByteRange[]; end: number }>;
  /** Once `isWanted` says no, the buffer is touched no more. */
  read(buffer: Uint8Array, offset: number, isWanted: () => boolean): Promise<void>;
  digests?(range: ByteRange, key: Uint8Array): Promise<BlockDigest[]>;
  /** Resolves to its position among the changes, in the order that they finished. */
  write(data: Uint8Array, offset: number): Promise<number>;
  zero(range: ByteRange): Promise<number>;
  /** Resolves to the position of the last change that it covers. It fails if an earlier flush does. */
  flush(): Promise<number>;
  close(): Promise<void>;
}

/** Access to a host's disks until a connection is lost. Then every call fails with `CONNECTION_FAILED`. */
export interface Session {
  readonly shell: Shell;
  open(disk: string, mode: Mode, meter: Meter): Promise<SessionDisk>;
  /** Ends it, and resolves once the host has let go of its disks or is out of reach. */
  close(): Promise<void>;
  /** Ends it at once, with all its connections, since any of them may be dead without knowing. */
  abandon(): void;
}
