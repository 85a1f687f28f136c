import { constants, type FileHandle, open, stat } from 'node:fs/promises';
import { setImmediate as yieldToLoop } from 'node:timers/promises';
import { type ByteRange, type CallOptions, type DiskReader, DroverError } from '@drover/core';
import { checkRange, toDroverError } from '@drover/core/toolkit';
import { truncated } from '../problems.js';
import { lockImage } from './image-locks.js';
import { sparseCalls } from './sparse-calls.js';
import { WriteQueue } from './write-queue.js';

/** A device reports no size, but reads past its end return nothing. */
async function measureDevice(handle: FileHandle): Promise<number> {
  const probe = Buffer.alloc(1);
  let [low, high] = [0, 2 ** 43];
  while (low < high) {
    const sector = Math.floor((low + high) / 2);
    if ((await handle.read(probe, 0, 1, sector * 512)).bytesRead > 0) low = sector + 1;
    else high = sector;
  }
  return low * 512;
}

/** A regular file or block device on this host, as plain bytes. */
export class LocalFile implements DiskReader {
  private readonly writes: WriteQueue;

  private constructor(
    readonly path: string,
    private readonly handle: FileHandle,
    readonly sizeBytes: number,
    readonly isDevice: boolean,
  ) {
    this.writes = new WriteQueue(handle);
  }

  /** `create` refuses to overwrite; the others take QEMU's image locks. A device is opened exclusively to write. */
  static async open(path: string, mode: 'read' | 'write' | 'create'): Promise<LocalFile> {
    let handle: FileHandle | undefined;
    try {
      if (mode === 'create') return new LocalFile(path, await open(path, 'wx+', 0o600), 0, false);
      // Looked at first, because merely opening a pipe or a character device can block or have effects.
      const kind = await stat(path);
      const isDevice = kind.isBlockDevice();
      if (!isDevice && !kind.isFile()) {
        throw new DroverError(
          'INVALID_INPUT',
          `${path} is neither a file nor a block device. Name a disk image.`,
        );
      }
      const flags =
        mode === 'read' ? constants.O_RDONLY : constants.O_RDWR | (isDevice ? constants.O_EXCL : 0);
      handle = await open(path, flags);
      await lockImage(handle, path, mode);
      const sizeBytes = isDevice ? await measureDevice(handle) : (await handle.stat()).size;
      return new LocalFile(path, handle, sizeBytes, isDevice);
    } catch (error) {
      await handle?.close();
      throw toDroverError(error, `Opening ${path}`);
    }
  }

  async *extents(range: ByteRange, { signal }: CallOptions = {}): AsyncGenerator<ByteRange> {
    const end = range.offset + range.length;
    for (let offset = range.offset, count = 1; offset < end; count++) {
      const found = this.isDevice ? undefined : sparseCalls().nextData(this.handle.fd, offset);
      if (found === 'none') {
        // A file that was cut short must not pass for one that ends in a hole.
        if ((await this.handle.stat()).size < end) throw truncated(this.path, `byte ${end - 1}`);
        return;
      }
      const data = found ?? { offset, length: end - offset };
      if (data.offset >= end) return;
      offset = Math.min(data.offset + data.length, end);
      yield { offset: data.offset, length: offset - data.offset };
      if (count % 1024 === 0) await yieldToLoop(undefined, { signal });
    }
  }

  async read(buffer: Uint8Array, offset: number, { signal }: CallOptions = {}): Promise<void> {
    signal?.throwIfAborted();
    checkRange(this.path, { offset, length: buffer.length }, this.sizeBytes);
    await this.readWritten(buffer, offset);
  }

  /** Like `read`, for a file that has grown since it was opened. */
  async readWritten(buffer: Uint8Array, offset: number): Promise<void> {
    for (let done = 0; done < buffer.length; ) {
      const { bytesRead } = await this.explained(
        'Reading',
        this.handle.read(buffer, done, buffer.length - done, offset + done),
      );
      if (bytesRead === 0) throw truncated(this.path, `byte ${offset + done}`);
      done += bytesRead;
    }
  }

  write(data: Uint8Array, offset: number): Promise<void> {
    return this.explained('Writing', this.writes.write(data, offset));
  }

  deallocate(range: ByteRange): Promise<boolean> {
    return sparseCalls().deallocate(this.handle.fd, range);
  }

  resize(sizeBytes: number): Promise<void> {
    return this.explained('Resizing', this.handle.truncate(sizeBytes));
  }

  sync(): Promise<void> {
    return this.explained('Flushing', this.handle.datasync());
  }

  async close(): Promise<void> {
    await this.writes.close();
    await this.handle.close();
  }

  private explained<T>(action: string, work: Promise<T>): Promise<T> {
    return work.catch((error: unknown) => Promise.reject(toDroverError(error, `${action} ${this.path}`)));
  }
}
