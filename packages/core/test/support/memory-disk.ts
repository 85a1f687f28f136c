import { createHash } from 'node:crypto';

export const block = 64 * 1024;
const zeroes = Buffer.alloc(block);

/** A sparse disk of whole blocks, where writes are lost in a crash until they are flushed. */
export class MemoryDisk {
  blocks = new Map<number, Buffer>();
  unflushed: { index: number; before?: Buffer }[] = [];

  constructor(public sizeBytes: number) {}

  /** Fills a block with one byte value; 0 leaves a hole. */
  put(index, value) {
    if (value === 0) this.blocks.delete(index);
    else this.blocks.set(index, Buffer.alloc(Math.min(block, this.sizeBytes - index * block), value));
    return this;
  }

  clone() {
    return Object.assign(new MemoryDisk(this.sizeBytes), { blocks: new Map(this.blocks) });
  }

  /** Stands for the content of the first `sizeBytes`. */
  summary(sizeBytes = this.sizeBytes) {
    return [...this.blocks]
      .map(([index, data]) => [index, data.subarray(0, Math.max(0, sizeBytes - index * block))] as const)
      .filter(([, data]) => !data.equals(zeroes.subarray(0, data.length)))
      .sort(([a], [b]) => a - b)
      .map(([index, data]) => `${index}:${createHash('md5').update(data).digest('hex').slice(0, 8)}`);
  }

  crash(isLost: () => boolean) {
    for (const { index, before } of this.unflushed.reverse()) {
      if (!isLost()) continue;
      if (before) this.blocks.set(index, before);
      else this.blocks.delete(index);
    }
    this.unflushed = [];
  }

  reader(gate = async (_call: string) => {}) {
    const { blocks, sizeBytes } = this;
    return {
      sizeBytes,
      async *extents({ offset, length }) {
        await gate('extents');
        for (const index of [...blocks.keys()].sort((a, b) => a - b)) {
          const [start, end] = [
            Math.max(offset, index * block),
            Math.min(offset + length, (index + 1) * block),
          ];
          if (end > start) yield { offset: start, length: end - start };
        }
      },
      async read(buffer, offset) {
        await gate('read');
        buffer.fill(0);
        for (let at = 0; at < buffer.length; at += block) {
          buffer.set(blocks.get((offset + at) / block)?.subarray(0, buffer.length - at) ?? [], at);
        }
      },
      async close() {},
    };
  }

  writer(gate = async (_call: string) => {}) {
    const change = (index, data?) => {
      this.unflushed.push({ index, before: this.blocks.get(index) });
      if (data) this.blocks.set(index, Buffer.from(data));
      else this.blocks.delete(index);
    };
    return {
      sizeBytes: this.sizeBytes,
      write: async (data, offset) => {
        await gate('write');
        if (offset + data.length > this.sizeBytes) throw new Error('write past the end');
        for (let at = 0; at < data.length; at += block)
          change((offset + at) / block, data.subarray(at, at + block));
        await gate('written');
      },
      zero: async ({ offset, length }) => {
        await gate('zero');
        for (const index of [...this.blocks.keys()])
          if (index * block >= offset && index * block < offset + length) change(index);
      },
      flush: async () => {
        const covered = new Set(this.unflushed);
        await gate('flush');
        this.unflushed = this.unflushed.filter((write) => !covered.has(write));
      },
      async close() {},
    };
  }
}
