import type { ByteRange, DiskReader, DiskWriter } from '@drover/core';
import { blockBytes, checkRange, isZero } from '@drover/core/toolkit';

const zeroes = Buffer.alloc(blockBytes);

/** A sparse disk of any size. Its clones share the blocks that neither has changed. */
export class MemoryDisk {
  /** A stored block is never changed, and never all zero. The last ends where the disk did. */
  private blocks = new Map<number, Buffer>();

  /** Hidden, so that disks with the same content still compare as equal. */
  #changeCount = 0;

  constructor(readonly sizeBytes: number) {}

  /** Rises with every write. */
  get version(): number {
    return this.#changeCount;
  }

  /** A disk that starts with `content`. */
  static from(content: Uint8Array, sizeBytes: number = content.length): MemoryDisk {
    return new MemoryDisk(sizeBytes).write(content, 0);
  }

  /** Default: the whole disk. */
  read(offset = 0, length: number = this.sizeBytes - offset): Buffer {
    const data = Buffer.alloc(length);
    for (const { index, start, done, count } of this.pieces({ offset, length }))
      if (this.blocks.has(index)) this.blockAt(index).copy(data, done, start, start + count);
    return data;
  }

  write(data: Uint8Array, offset: number): this {
    for (const { index, start, done, count } of this.pieces({ offset, length: data.length }))
      this.change(index, start, data.subarray(done, done + count));
    return this;
  }

  zero(range: ByteRange): this {
    checkRange('the disk', range, this.sizeBytes);
    const [from, to] = [range.offset, range.offset + range.length];
    // A range may span terabytes of holes, and then it is quicker to visit what is stored.
    const indexes =
      range.length / blockBytes > this.blocks.size
        ? [...this.blocks.keys()]
        : Array.from(this.pieces(range), ({ index }) => index);
    for (const index of indexes) {
      const [start, end] = [
        Math.max(from - index * blockBytes, 0),
        Math.min(to - index * blockBytes, blockBytes),
      ];
      if (end > start && this.blocks.has(index)) this.change(index, start, zeroes.subarray(start, end));
    }
    return this;
  }

  /** @param sizeBytes At least the present size. */
  clone(sizeBytes: number = this.sizeBytes): MemoryDisk {
    const copy = new MemoryDisk(sizeBytes);
    copy.blocks = new Map(this.blocks);
    return copy;
  }

  /** The spans that differ from `other`, or without one from zeroes: ascending, joined, and in units of `unitBytes`. */
  differences(other?: MemoryDisk, unitBytes: number = blockBytes): ByteRange[] {
    const ranges: ByteRange[] = [];
    const step = Math.min(unitBytes, blockBytes);
    for (const index of [...new Set([...this.blocks.keys(), ...(other?.blocks.keys() ?? [])])].sort(
      (a, b) => a - b,
    )) {
      const [own, theirs] = [this.blockAt(index), other?.blockAt(index) ?? zeroes];
      for (let at = 0; own !== theirs && at < blockBytes; at += step) {
        if (own.compare(theirs, at, at + step, at, at + step) === 0) continue;
        const offset = Math.floor((index * blockBytes + at) / unitBytes) * unitBytes;
        const [end, last] = [
          Math.min(offset + unitBytes, Math.max(this.sizeBytes, other?.sizeBytes ?? 0)),
          ranges.at(-1),
        ];
        if (last && last.offset + last.length >= offset) last.length = end - last.offset;
        else ranges.push({ offset, length: end - offset });
      }
    }
    return ranges;
  }

  /** Reads the disk as it is at each call. */
  reader(): DiskReader {
    const disk = this;
    return {
      sizeBytes: this.sizeBytes,
      async *extents({ offset, length }) {
        for (const each of disk.differences()) {
          const [from, to] = [
            Math.max(each.offset, offset),
            Math.min(each.offset + each.length, offset + length),
          ];
          if (to > from) yield { offset: from, length: to - from };
        }
      },
      read: async (buffer, offset) => buffer.set(this.read(offset, buffer.length)),
      close: async () => undefined,
    };
  }

  /** Its writes take effect at once. */
  writer(): DiskWriter {
    return {
      sizeBytes: this.sizeBytes,
      write: async (data, offset) => void this.write(data, offset),
      zero: async (range) => void this.zero(range),
      flush: async () => undefined,
      close: async () => undefined,
    };
  }

  private blockAt(index: number): Buffer {
    const block = this.blocks.get(index) ?? zeroes;
    return block.length < blockBytes ? Buffer.concat([block], blockBytes) : block;
  }

  private change(index: number, start: number, data: Uint8Array): void {
    const block = Buffer.alloc(Math.min(blockBytes, this.sizeBytes - index * blockBytes));
    this.blocks.get(index)?.copy(block);
    block.set(data, start);
    this.#changeCount++;
    if (isZero(block)) this.blocks.delete(index);
    else this.blocks.set(index, block);
  }

  private *pieces(
    range: ByteRange,
  ): Generator<{ index: number; start: number; done: number; count: number }> {
    checkRange('the disk', range, this.sizeBytes);
    for (let done = 0; done < range.length; ) {
      const [index, start] = [
        Math.floor((range.offset + done) / blockBytes),
        (range.offset + done) % blockBytes,
      ];
      const count = Math.min(blockBytes - start, range.length - done);
      yield { index, start, done, count };
      done += count;
    }
  }
}
