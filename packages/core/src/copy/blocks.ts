import { createCipheriv } from 'node:crypto';
import type { BlockDigest, ByteRange } from '../contracts/disk.js';
import { isZero } from '../toolkit/zeroes.js';

/** The unit of digests, zero detection and change: 64 KiB. */
export const blockBytes: number = 64 * 1024;
/** The ledger is stored, and sets of blocks are kept, in pages of this many blocks: 256 MiB of disk. */
export const pageBlocks = 4096;
/** The most that one read or write carries: 2 MiB. */
export const chunkBlocks = 32;
export const digestBytes = 16;

/** Consecutive indexes, from `start` up to but not including `end`. */
export type Run = readonly [start: number, end: number];

export const pageOf = (block: number): number => Math.floor(block / pageBlocks);
export const blockCount = (sizeBytes: number): number => Math.ceil(sizeBytes / blockBytes);

/** The blocks that a range touches. */
export function blocksOf({ offset, length }: ByteRange): Run {
  return length > 0 ? [Math.floor(offset / blockBytes), blockCount(offset + length)] : [0, 0];
}

/** The bytes of some blocks. A disk's last block may be short. */
export function bytesOf([start, end]: Run, sizeBytes: number): ByteRange {
  const offset = start * blockBytes;
  return { offset, length: Math.min(end * blockBytes, sizeBytes) - offset };
}

/** Cuts runs at every multiple of `unit`. */
export function* splitRuns(runs: Iterable<Run>, unit: number): Generator<Run> {
  for (const [first, end] of runs) {
    for (let start = first; start < end; ) {
      const stop = Math.min(end, (Math.floor(start / unit) + 1) * unit);
      yield [start, stop];
      start = stop;
    }
  }
}

/** The data of each block in `data`. */
export function splitBlocks(data: Uint8Array): Uint8Array[] {
  return Array.from({ length: blockCount(data.length) }, (_, index) =>
    data.subarray(index * blockBytes, (index + 1) * blockBytes),
  );
}

const fixedNonce = new Uint8Array(12);

/**
 * AES-GMAC as a universal hash: two blocks collide with a chance below 2^-115, whatever a guest writes, as long
 * as it sees neither the key nor any digest. That is also why one nonce can serve for all blocks.
 */
function digestBlock(key: Uint8Array, block: Uint8Array): Buffer {
  const cipher = createCipheriv('aes-128-gcm', key, fixedNonce).setAAD(block);
  cipher.final();
  return cipher.getAuthTag();
}

/** The digest of each 64 KiB of `data` under a key of 16 bytes: what a reader's `digests` must give. */
export function digestBlocks(key: Uint8Array, data: Uint8Array): BlockDigest[] {
  return splitBlocks(data).map((block) => (isZero(block) ? 'zero' : digestBlock(key, block)));
}
