import { parentPort } from 'node:worker_threads';
import type { CompressedUnit } from '../mapping/layer.js';
import { decompressUnit } from './codecs.js';

/** Both arrays are views of shared memory. */
export interface Job {
  input: Uint8Array;
  /** The file offset of the input's first byte. */
  inputOffset: number;
  output: Uint8Array;
  pieces: { unit: CompressedUnit; skipBytes: number; length: number; at: number }[];
}

/** `null` for success. */
export type JobReply = { address: number; reason: string } | null;

function run({ input, inputOffset, output, pieces }: Job): JobReply {
  const stored = Buffer.from(input.buffer, input.byteOffset, input.length);
  for (const { unit, skipBytes, length, at } of pieces) {
    const start = unit.fileOffset - inputOffset;
    try {
      const isWhole = length === unit.maxBytes;
      const into = isWhole ? output.subarray(at, at + length) : new Uint8Array(unit.maxBytes);
      decompressUnit(stored.subarray(start, start + unit.storedBytes), unit, into);
      if (!isWhole) output.set(into.subarray(skipBytes, skipBytes + length), at);
    } catch (error) {
      return { address: unit.address, reason: error instanceof Error ? error.message : String(error) };
    }
  }
  return null;
}

parentPort?.on('message', (job: Job) => parentPort?.postMessage(run(job)));
