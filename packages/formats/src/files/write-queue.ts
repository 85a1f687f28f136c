import { constants, type FileHandle, open } from 'node:fs/promises';
import { systemErrorCode } from '@drover/core/toolkit';
import { sparseCalls } from './sparse-calls.js';

interface Write {
  data: Uint8Array;
  offset: number;
  resolve(): void;
  reject(error: unknown): void;
}

const alignment = 4096;
/** Below this, the page cache's own batching is worth more than the copy that it costs. */
const minDirectBytes = 256 * 1024;

/** Only the copier's shared buffers can be expected to start on a page. */
function isAligned({ data, offset }: Write): boolean {
  return (
    data.buffer instanceof SharedArrayBuffer &&
    [data.byteOffset, data.length, offset].every((value) => value % alignment === 0)
  );
}

function adjacentGroups(writes: Write[]): Write[][] {
  const groups: Write[][] = [];
  for (const write of writes.sort((a, b) => a.offset - b.offset)) {
    const last = groups.at(-1)?.at(-1);
    if (last && last.offset + last.data.length === write.offset && isAligned(last) === isAligned(write))
      groups.at(-1)?.push(write);
    else groups.push([write]);
  }
  return groups;
}

/**
 * Writes to one file, one system call at a time, with the neighbours that queued up meanwhile merged. Parallel
 * writes would only spin on the file's lock, and must not mix cached with direct I/O.
 *
 * Large writes bypass the page cache where Linux allows it. That saves a copy of every byte, leaves the last
 * flush little to do, and keeps terabytes from pushing the host's own data out of memory.
 */
export class WriteQueue {
  private waiting: Write[] = [];
  private draining: Promise<void> | undefined;
  private direct: Promise<FileHandle | undefined> | undefined;
  private readonly contiguous = new WeakSet<ArrayBufferLike>();
  private readonly misaligned = new WeakSet<ArrayBufferLike>();

  constructor(private readonly handle: FileHandle) {}

  write(data: Uint8Array, offset: number): Promise<void> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ data, offset, resolve, reject });
      this.draining ??= this.drain();
    });
  }

  async close(): Promise<void> {
    await this.draining;
    await (await this.direct)?.close();
  }

  private async drain(): Promise<void> {
    do {
      for (const group of adjacentGroups(this.waiting.splice(0))) {
        try {
          if (!(await this.writeDirect(group))) await this.writeCached(group);
          for (const { resolve } of group) resolve();
        } catch (error) {
          for (const { reject } of group) reject(error);
        }
      }
    } while (this.waiting.length > 0);
    this.draining = undefined;
  }

  /** Says whether it wrote all of the group. */
  private async writeDirect(group: Write[]): Promise<boolean> {
    const length = group.reduce((sum, { data }) => sum + data.length, 0);
    const fits = group.every((write) => isAligned(write) && !this.misaligned.has(write.data.buffer));
    if (process.platform !== 'linux' || length < minDirectBytes || !fits) return false;
    this.direct ??= open(`/proc/self/fd/${this.handle.fd}`, constants.O_WRONLY | constants.O_DIRECT).catch(
      () => undefined,
    );
    const memory = group[0]?.data.buffer;
    if (memory instanceof SharedArrayBuffer && !this.contiguous.has(memory)) {
      this.contiguous.add(memory);
      await sparseCalls().makeContiguous(memory);
    }
    try {
      const result = await (await this.direct)?.writev(
        group.map(({ data }) => data),
        group[0]?.offset,
      );
      return result?.bytesWritten === length;
    } catch (error) {
      if (systemErrorCode(error) !== 'EINVAL') throw error;
      for (const { data } of group) this.misaligned.add(data.buffer);
      return false;
    }
  }

  private async writeCached(group: Write[]): Promise<void> {
    for (const { data, offset } of group) {
      for (let done = 0; done < data.length; ) {
        done += (await this.handle.write(data, done, data.length - done, offset + done)).bytesWritten;
      }
    }
  }
}
