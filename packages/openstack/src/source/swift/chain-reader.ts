import { type ByteRange, type CallOptions, type DiskReader, isDroverError } from '@drover/core';
import { abortable, checkRange, lastAtOrBefore } from '@drover/core/toolkit';
import type { Cloud } from '../../api/cloud.js';
import { BackupStore, type DataObject } from './backup-store.js';
import { type HashList, hashBytes, sha256 } from './hash-list.js';
import { damaged, ObjectCache } from './object-cache.js';

/** Neighbouring blocks that come from one object. */
interface Piece extends ByteRange {
  object: DataObject;
  firstBlock: number;
}

/**
 * A volume as of one backup. Each block comes from the newest backup of the chain that has it, and is checked
 * against the hash that Cinder took of the volume. Blocks of zeroes are known by their hash, and never fetched.
 */
class ChainReader implements DiskReader {
  readonly remote = true;
  readonly prefersChanges = true;
  readonly sizeBytes: number;
  private readonly cache: ObjectCache;
  private readonly earlier: HashList[] = [];

  constructor(
    private readonly store: BackupStore,
    private readonly layers: DataObject[][],
    private readonly hashes: HashList,
  ) {
    this.sizeBytes = hashes.sizeBytes;
    this.cache = new ObjectCache(store);
  }

  get wireBytes(): number {
    return this.store.wireBytes;
  }

  async *extents(range: ByteRange, { signal }: CallOptions = {}): AsyncGenerator<ByteRange> {
    checkRange('the backup', range, this.sizeBytes);
    signal?.throwIfAborted();
    yield* this.hashes.differences(range);
  }

  /** Any two backups can be compared, also across a new full one. */
  async changesSince(
    backupId: string,
    options: CallOptions = {},
  ): Promise<AsyncIterable<ByteRange> | undefined> {
    const { store, hashes, sizeBytes } = this;
    try {
      const old = await store.hashList(await store.locate(backupId, options), options);
      this.earlier.push(old);
      const isComparable = old.blockBytes === hashes.blockBytes && old.sizeBytes === sizeBytes;
      return isComparable ? hashes.differences({ offset: 0, length: sizeBytes }, old) : undefined;
    } catch (error) {
      if (isDroverError(error, 'NOT_FOUND') || isDroverError(error, 'CORRUPT_DATA')) return undefined;
      throw error;
    }
  }

  async read(buffer: Uint8Array, offset: number, { signal }: CallOptions = {}): Promise<void> {
    checkRange('the backup', { offset, length: buffer.length }, this.sizeBytes);
    signal?.throwIfAborted();
    const { blockBytes } = this.hashes;
    const first = Math.floor(offset / blockBytes);
    const wanted = await this.hashes.slice(first, Math.ceil((offset + buffer.length) / blockBytes) - first);
    const hashOf = (block: number): Buffer =>
      wanted.subarray((block - first) * hashBytes, (block - first + 1) * hashBytes);
    buffer.fill(0);
    for (const piece of this.piecesOf(first, wanted.length / hashBytes, hashOf)) {
      const data = await abortable(this.contentOf(piece, signal), signal);
      for (let at = 0, block = piece.firstBlock; at < piece.length; at += blockBytes, block++) {
        if (!sha256(data.subarray(at, at + blockBytes)).equals(hashOf(block)))
          throw damaged(
            `the block at ${piece.offset + at} in ${piece.object.name} does not match its SHA-256`,
          );
      }
      const [from, to] = [
        Math.max(piece.offset, offset),
        Math.min(piece.offset + piece.length, offset + buffer.length),
      ];
      buffer.set(data.subarray(from - piece.offset, to - piece.offset), from - offset);
    }
  }

  async close(): Promise<void> {
    this.cache.close();
    await Promise.all([this.hashes, ...this.earlier].map((list) => list.close()));
  }

  private piecesOf(first: number, count: number, hashOf: (block: number) => Buffer): Piece[] {
    const pieces: Piece[] = [];
    for (let block = first; block < first + count; block++) {
      if (hashOf(block).equals(this.hashes.zeroHashOf(block))) continue;
      const range = this.hashes.rangeOf(block);
      const [object, last] = [this.objectAt(range), pieces.at(-1)];
      if (last?.object === object && last.offset + last.length === range.offset) last.length += range.length;
      else pieces.push({ ...range, object, firstBlock: block });
    }
    return pieces;
  }

  private objectAt({ offset, length }: ByteRange): DataObject {
    for (const objects of this.layers) {
      const object = objects[lastAtOrBefore(objects, offset)];
      if (object && offset + length <= object.offset + object.length) return object;
    }
    throw damaged(`no object holds the block at ${offset}`);
  }

  private async contentOf(
    { object, offset, length }: Piece,
    signal: AbortSignal | undefined,
  ): Promise<Uint8Array> {
    const start = offset - object.offset;
    if (object.compression === 'none') return this.store.fetch(object, { offset: start, length }, { signal });
    return (await this.cache.get(object, object.compression)).subarray(start, start + length);
  }
}

export async function openBackup(
  cloud: Cloud,
  volumeId: string,
  backupId: string,
  options: CallOptions = {},
): Promise<DiskReader> {
  const store = new BackupStore(cloud, volumeId);
  const place = await store.locate(backupId, options);
  return new ChainReader(store, await store.layers(place, options), await store.hashList(place, options));
}
