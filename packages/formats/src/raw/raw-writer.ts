import type { ByteRange, CallOptions, DiskWriter } from '@drover/core';
import type { LocalFile } from '../files/local-file.js';
import { checkRange } from '../problems.js';

const chunkBytes = 1024 * 1024;

/** Writes the first `sizeBytes` of a file or device as they are. */
export function rawWriter(file: LocalFile, sizeBytes: number): DiskWriter {
  let flushFailure: Promise<void> | undefined;
  return {
    sizeBytes,
    async write(data: Uint8Array, offset: number, { signal }: CallOptions = {}) {
      signal?.throwIfAborted();
      checkRange(file.path, { offset, length: data.length }, sizeBytes);
      await file.write(data, offset);
    },
    async zero(range: ByteRange, { signal }: CallOptions = {}) {
      signal?.throwIfAborted();
      checkRange(file.path, range, sizeBytes);
      if (range.length === 0 || (await file.deallocate(range))) return;
      const zeroes = new Uint8Array(Math.min(chunkBytes, range.length));
      for await (const { offset, length } of file.extents(range, { signal })) {
        for (let done = 0; done < length; done += chunkBytes) {
          signal?.throwIfAborted();
          await file.write(zeroes.subarray(0, length - done), offset + done);
        }
      }
    },
    flush() {
      // After a failed sync the kernel may have dropped the data, and would report the next one as fine.
      const sync = flushFailure ?? file.sync();
      sync.catch(() => {
        flushFailure = sync;
      });
      return sync;
    },
    close: () => file.close(),
  };
}
