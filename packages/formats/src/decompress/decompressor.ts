import type { CallOptions } from '@drover/core';
import type { ImageFile } from '../files/image-file.js';
import type { CompressedUnit } from '../mapping/layer.js';
import { corrupt } from '../problems.js';
import { threads } from './threads.js';

/** `length` bytes of a unit, from `skipBytes` on, that belong at `at` in a buffer. */
export interface CompressedPiece {
  file: ImageFile;
  unit: CompressedUnit;
  skipBytes: number;
  length: number;
  at: number;
}

/** Pieces that one read of a file covers. */
interface Batch {
  file: ImageFile;
  start: number;
  end: number;
  pieces: CompressedPiece[];
}

const batchBytes = 2304 * 1024;

function batchesOf(pieces: CompressedPiece[]): Batch[] {
  const batches: Batch[] = [];
  for (const piece of pieces) {
    const { file, unit } = piece;
    const end = Math.min(unit.fileOffset + unit.storedBytes, file.sizeBytes);
    const last = batches.at(-1);
    const adjoins = last?.file === file && unit.fileOffset >= last.start && unit.fileOffset <= last.end;
    if (last && adjoins && end - last.start <= batchBytes) {
      last.end = Math.max(last.end, end);
      last.pieces.push(piece);
    } else batches.push({ file, start: unit.fileOffset, end, pieces: [piece] });
  }
  return batches;
}

/** Decompresses one image's grains and clusters on threads, straight into the caller's buffer if it is shared. */
export class Decompressor {
  private spare: SharedArrayBuffer[] = [];
  private usesThreads = false;

  /** Starts the threads, which takes a moment, ahead of the first read. */
  warmUp(): void {
    if (!this.usesThreads) threads.retain();
    this.usesThreads = true;
  }

  async fill(buffer: Uint8Array, pieces: CompressedPiece[], options: CallOptions): Promise<void> {
    if (pieces.length === 0) return;
    this.warmUp();
    if (buffer.buffer instanceof SharedArrayBuffer) return this.fillShared(buffer, pieces, options);
    await this.withShared(buffer.length, async (staging) => {
      await this.fillShared(staging, pieces, options);
      for (const { at, length } of pieces) buffer.set(staging.subarray(at, at + length), at);
    });
  }

  async close(): Promise<void> {
    this.spare = [];
    if (!this.usesThreads) return;
    this.usesThreads = false;
    await threads.release();
  }

  private async fillShared(
    output: Uint8Array,
    pieces: CompressedPiece[],
    options: CallOptions,
  ): Promise<void> {
    for (const { file, start, end, pieces: batch } of batchesOf(pieces)) {
      await this.withShared(end - start, async (input) => {
        await file.bytes.read(input, start, options);
        const plain = batch.map(({ unit, skipBytes, length, at }) => ({ unit, skipBytes, length, at }));
        const failure = await threads.run({ input, inputOffset: start, output, pieces: plain });
        if (failure)
          throw corrupt(
            file.name,
            `the data for byte ${failure.address} does not decompress: ${failure.reason}`,
          );
      });
    }
  }

  private async withShared(length: number, work: (bytes: Uint8Array) => Promise<void>): Promise<void> {
    const reused = this.spare.pop();
    const memory =
      reused && reused.byteLength >= length ? reused : new SharedArrayBuffer(Math.max(length, batchBytes));
    try {
      await work(new Uint8Array(memory, 0, length));
    } finally {
      this.spare.push(memory);
    }
  }
}
