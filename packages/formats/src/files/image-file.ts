import type { CallOptions, DiskReader } from '@drover/core';
import { isZero } from '@drover/core/toolkit';
import { truncated } from '../problems.js';

const pageBytes = 256 * 1024;
const maxPages = 8;

/** One file of an image, with bounds-checked reads that say what was being looked for. */
export class ImageFile {
  readonly sizeBytes: number;

  /** @param pages A cache that all the files of an image share, so that its size does not grow with theirs. */
  constructor(
    readonly name: string,
    readonly bytes: DiskReader,
    private readonly pages: Map<string, Promise<Buffer>> = new Map(),
  ) {
    this.sizeBytes = bytes.sizeBytes;
  }

  /** @throws `CORRUPT_DATA` unless the file holds that range. */
  require(offset: number, length: number, what: string): void {
    if (!(offset >= 0 && offset + length <= this.sizeBytes)) throw truncated(this.name, what);
  }

  async read(offset: number, length: number, what: string, options?: CallOptions): Promise<Buffer> {
    this.require(offset, length, what);
    const buffer = Buffer.allocUnsafeSlow(length);
    await this.bytes.read(buffer, offset, options);
    return buffer;
  }

  /** The first bytes, or fewer if the file is shorter. */
  head(length: number, options?: CallOptions): Promise<Buffer> {
    return this.read(0, Math.min(length, this.sizeBytes), 'its start', options);
  }

  /** Whether a range is all zero. Holes in the file are not read. */
  async isZero(offset: number, length: number, what: string): Promise<boolean> {
    this.require(offset, length, what);
    for await (const data of this.bytes.extents({ offset, length })) {
      if (!isZero(await this.readTable(data.offset, data.length, what))) return false;
    }
    return true;
  }

  /** Reads table entries through the cache. The result must not be changed. */
  async readTable(offset: number, length: number, what: string): Promise<Buffer> {
    this.require(offset, length, what);
    const start = offset - (offset % pageBytes);
    if (offset + length > start + pageBytes) return this.read(offset, length, what);
    const key = `${start} ${this.name}`;
    const page = this.pages.get(key) ?? this.read(start, Math.min(pageBytes, this.sizeBytes - start), what);
    this.pages.delete(key);
    this.pages.set(key, page);
    for (const [oldest] of this.pages) {
      if (this.pages.size <= maxPages) break;
      this.pages.delete(oldest);
    }
    try {
      return (await page).subarray(offset - start, offset - start + length);
    } catch (error) {
      this.pages.delete(key);
      throw error;
    }
  }
}

/** Imprecise above 2^53, where every value fails its bounds check anyway. */
export const uint64LE = (bytes: Buffer, at: number): number => Number(bytes.readBigUInt64LE(at));
export const uint64BE = (bytes: Buffer, at: number): number => Number(bytes.readBigUInt64BE(at));
