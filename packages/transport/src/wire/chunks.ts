import { createCipheriv } from 'node:crypto';
import { promisify } from 'node:util';
import { deflateRaw, inflateRaw } from 'node:zlib';
import { type ByteReader, blockBytes, createMutex, isZero } from '@drover/core/toolkit';
import type { Packing } from './messages.js';

/** Data and where it belongs. */
export interface Chunk {
  data: Uint8Array;
  offset: number;
}

export interface PackedChunk {
  packing: Packing;
  payload: Uint8Array[];
}

export const hasBit = (bits: number, index: number): boolean => ((bits >>> index) & 1) === 1;
export const bitsOf = (flags: boolean[]): number =>
  flags.reduce((bits, flag, index) => bits + (flag ? 2 ** index : 0), 0);

function blocksOf(data: Uint8Array): Uint8Array[] {
  return Array.from({ length: Math.ceil(data.length / blockBytes) }, (_, index) =>
    data.subarray(index * blockBytes, (index + 1) * blockBytes),
  );
}

/** The stretches of `data` that travel: neighbouring blocks that are not zero, joined. */
function stretches(data: Uint8Array, zeroes: number): Uint8Array[] {
  const runs: [number, number][] = [];
  for (let index = 0; index * blockBytes < data.length; index++) {
    if (hasBit(zeroes, index)) continue;
    const last = runs.at(-1);
    if (last?.[1] === index) last[1]++;
    else runs.push([index, index + 1]);
  }
  return runs.map(([start, end]) => data.subarray(start * blockBytes, end * blockBytes));
}

/** Turns data into payloads and back. Its check runs from one disk's memory to the other's, outside compression. */
export class ChunkCodec {
  /** Two at a time, since zlib shares its four threads with the file system. */
  private readonly turns = [createMutex(), createMutex()] as const;
  private count = 0;

  constructor(private readonly key: Uint8Array) {}

  async pack({ data, offset }: Chunk, compress: boolean): Promise<PackedChunk> {
    const zeroes = bitsOf(blocksOf(data).map(isZero));
    const payload = stretches(data, zeroes);
    const packing = { check: this.checkOf(payload, offset, zeroes), zeroes, deflated: false };
    if (!compress || payload.length === 0) return { packing, payload };
    const deflated = await this.inTurn(() => {
      const plain = payload.length === 1 && payload[0] ? payload[0] : Buffer.concat(payload);
      return promisify(deflateRaw)(plain, { level: 1, chunkSize: 256 * 1024 });
    });
    const isSmaller = deflated.length < payload.reduce((sum, { length }) => sum + length, 0);
    return isSmaller
      ? { packing: { ...packing, deflated: true }, payload: [deflated] }
      : { packing, payload };
  }

  /**
   * Reads a payload into the chunk's memory. The reader is free again once this resolves, and the function that
   * it gives finishes the work and says whether the chunk is intact.
   *
   * @param isWanted Once it says no, the memory is touched no more.
   */
  async receive(
    { reader, payloadBytes }: { reader: ByteReader; payloadBytes: number },
    { data, offset }: Chunk,
    { check, zeroes, deflated }: Packing,
    isWanted: () => boolean = () => true,
  ): Promise<() => Promise<boolean>> {
    const parts = stretches(data, zeroes);
    const plainBytes = parts.reduce((sum, { length }) => sum + length, 0);
    const isPlain = !deflated && payloadBytes === plainBytes;
    if (isPlain) for (const part of parts) await reader.fill(part, isWanted);
    const packed = isPlain ? undefined : await reader.read(payloadBytes);
    return async () => {
      const limits = { maxOutputLength: plainBytes, chunkSize: 256 * 1024 };
      let plain =
        packed && (await this.inTurn(() => promisify(inflateRaw)(packed, limits)).catch(() => undefined));
      if (!isWanted()) return true;
      if (packed && plain?.length !== plainBytes) return false;
      for (const part of plain ? parts : []) {
        if (plain) Buffer.prototype.fill.call(part, plain.subarray(0, part.length));
        plain = plain?.subarray(part.length);
      }
      for (const [index, block] of blocksOf(data).entries()) if (hasBit(zeroes, index)) block.fill(0);
      return this.checkOf(parts, offset, zeroes) === check;
    };
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    return this.turns[this.count++ % 2 === 0 ? 0 : 1](work);
  }

  /** AES-GMAC as a checksum. The lanes are authenticated already, so a repeated nonce costs nothing. */
  private checkOf(parts: Uint8Array[], offset: number, zeroes: number): string {
    const place = Buffer.alloc(12);
    place.writeDoubleBE(offset);
    place.writeUInt32BE(zeroes, 8);
    const cipher = createCipheriv('aes-128-gcm', this.key, place);
    for (const part of parts) cipher.setAAD(part);
    cipher.final();
    return cipher.getAuthTag().toString('base64');
  }
}
