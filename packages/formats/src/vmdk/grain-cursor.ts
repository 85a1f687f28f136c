import { Readable } from 'node:stream';
import { type CallOptions, DroverError } from '@drover/core';
import { ByteReader } from '@drover/core/toolkit';
import { uint64LE } from '../files/image-file.js';
import { corrupt } from '../problems.js';
import { hostedMagic, maxStoredGrainBytes, parseHeader } from './hosted-sparse.js';

/** Starts a download from its first byte. Aborting the signal ends it. */
export type Download = (options: Required<CallOptions>) => Promise<AsyncIterable<Buffer>>;

export interface StoredGrain {
  address: number;
  compressed: Buffer;
}

const endMarker = 0;
const markerBytes = 12;

/** One pass over a stream-optimized VMDK, a grain at a time. */
export class GrainCursor {
  /** Every grain below this address has been given out. */
  position = 0;

  private constructor(
    private readonly name: string,
    private readonly bytes: ByteReader,
    readonly sizeBytes: number,
    readonly grainBytes: number,
  ) {}

  static async open(name: string, download: Download, signal: AbortSignal): Promise<GrainCursor> {
    const stream = Readable.from(await download({ signal }), { objectMode: false });
    const bytes = new ByteReader(stream, name);
    signal.addEventListener('abort', () => stream.destroy(), { once: true });
    const first = await bytes.read(512);
    const header = first.toString('latin1', 0, 4) === hostedMagic ? parseHeader(name, first) : undefined;
    if (!header?.compressed || header.dataOffset < 512)
      throw new DroverError('UNSUPPORTED', `${name} is no stream-optimized VMDK. Read it in another way.`);
    await bytes.skip(header.dataOffset - 512);
    return new GrainCursor(name, bytes, header.sizeBytes, header.grainBytes);
  }

  /** Resolves to `undefined` at the end marker: the only proof that the rest of the disk is zero. */
  async next(): Promise<StoredGrain | undefined> {
    const { bytes, name, grainBytes } = this;
    for (;;) {
      const marker = await bytes.read(markerBytes);
      const [sectors, storedBytes] = [uint64LE(marker, 0), marker.readUInt32LE(8)];
      if (storedBytes === 0) {
        if ((await bytes.read(512 - markerBytes)).readUInt32LE(0) === endMarker) break;
        await bytes.skip(sectors * 512);
        continue;
      }
      const address = sectors * 512;
      const isInPlace = address >= this.position && address < this.sizeBytes && address % grainBytes === 0;
      if (!isInPlace || storedBytes > maxStoredGrainBytes(grainBytes))
        throw corrupt(name, `the grain at ${address} is out of place or too large`);
      const padded = await bytes.read(Math.ceil((markerBytes + storedBytes) / 512) * 512 - markerBytes);
      this.position = Math.min(address + grainBytes, this.sizeBytes);
      return { address, compressed: padded.subarray(0, storedBytes) };
    }
    this.position = this.sizeBytes;
    return undefined;
  }
}
