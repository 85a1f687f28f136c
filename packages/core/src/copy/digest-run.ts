import type { BlockDigest, DiskReader } from '../contracts/disk.js';
import { DroverError } from '../errors.js';
import { bytesOf, digestBytes, type Run } from './blocks.js';

interface DigestCall {
  key: Uint8Array;
  signal: AbortSignal;
  /** Where the last block ends. Default: with the reader's disk. */
  sizeBytes?: number;
}

/** Has a reader digest some blocks where they live. A short answer must not pass for "nothing differs". */
export async function digestRun(
  reader: DiskReader,
  run: Run,
  { key, signal, sizeBytes = reader.sizeBytes }: DigestCall,
): Promise<BlockDigest[]> {
  const digests = await reader.digests?.(bytesOf(run, sizeBytes), key, { signal });
  const isWhole = digests?.every((digest) => digest === 'zero' || digest.length === digestBytes);
  if (isWhole && digests?.length === run[1] - run[0]) return digests;
  throw new DroverError('CONTRACT_VIOLATION', 'A reader did not give one digest of 16 bytes for each block.');
}
