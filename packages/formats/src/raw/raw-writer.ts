import type { ByteRange, CallOptions, DiskWriter } from '@drover/core';
import { checkRange, splitAtBlocks, splitRange } from '@drover/core/toolkit';
import type { LocalFile } from '../files/local-file.js';

const chunkBytes = 1024 * 1024;
/** A device deallocates only whole sectors. */
const maxSectorBytes = 4096;

async function writeZeroes(
  file: LocalFile,
  range: ByteRange,
  signal: AbortSignal | undefined,
): Promise<void> {
  const zeroes = new Uint8Array(Math.min(chunkBytes, range.length));
  for await (const data of file.extents(range, { signal })) {
    for (const { offset, length } of splitRange(data, chunkBytes)) {
      signal?.throwIfAborted();
      await file.write(zeroes.subarray(0, length), offset);
    }
  }
}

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
      const [head, body, tail] = splitAtBlocks(range, maxSectorBytes);
      for (const part of [head, tail]) await writeZeroes(file, part, signal);
      if (body.length > 0 && !(await file.deallocate(body))) await writeZeroes(file, body, signal);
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
