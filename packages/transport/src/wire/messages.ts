import type { ByteRange, ErrorCode } from '@drover/core';
import type { ProcessIdentity } from '@drover/core/toolkit';

// Both ends come from one build, so the messages carry no version.

/** The most data that one message carries. */
export const maxChunkBytes: number = 2 * 1024 * 1024;
/** The most data that a client has in flight, and so the most that the agent holds. */
export const windowBytes: number = 32 * 1024 * 1024;

export type Mode = 'read' | 'write';

/** How a chunk's payload was made from its data. */
export interface Packing {
  /** Of the data as the disk holds it, and of its place. */
  check: string;
  /** A bit for each block of 64 KiB that is zero and was left out. */
  zeroes: number;
  deflated: boolean;
}

export interface DiskFacts {
  sizeBytes: number;
  /** Differs for another disk that has come to have the same name. */
  identity: string;
}

type OnDisk = { handle: number };
/** Changes are numbered as they finish. A flush names the last that it covers. */
type Position = { position: number };
type Nothing = Record<never, never>;

/** Each operation with what it takes and what it gives. */
export interface Operations {
  start: [
    {
      secret: string;
      silenceTimeoutMs: number;
      /** Without it, further lanes come through SSH to a loopback port. */
      httpsPort?: number | undefined;
      /** The agent of a lost connection, which must not write any more. */
      predecessor?: ProcessIdentity | undefined;
    },
    { port: number; process: ProcessIdentity },
  ];
  open: [{ disk: string; mode: Mode }, OnDisk & DiskFacts];
  /** The answer covers the range up to `end`. */
  extents: [OnDisk & ByteRange, { ranges: [offset: number, length: number][]; end: number }];
  read: [OnDisk & ByteRange & { compress: boolean }, Packing];
  /** The payload is the digest of each block whose bit in `zeroes` is not set. */
  digests: [OnDisk & ByteRange & { key: string }, { zeroes: number }];
  write: [OnDisk & ByteRange & Packing, Position];
  zero: [OnDisk & ByteRange, Position];
  flush: [OnDisk, Position];
  close: [OnDisk, Nothing];
  /** The payloads are its standard input and output. */
  run: [{ command: readonly string[]; timeoutMs: number }, { exitCode: number; stderr: string }];
}

export type Operation = keyof Operations;
export type Input<O extends Operation> = Operations[O][0];
export type Output<O extends Operation> = Operations[O][1];

export type Request<O extends Operation = Operation> = { id: number; operation: O; input: Input<O> };

export type Reply = { id: number } & (
  | { output: Output<Operation>; serviceMs: number }
  | { error: { code: ErrorCode; message: string; retryable: boolean } }
);
