import {
  type BlockDigest,
  type ByteRange,
  type CallOptions,
  type DiskReader,
  DroverError,
} from '@drover/core';
import { abortable, checkRange, settleAll, splitRange } from '@drover/core/toolkit';
import { maxChunkBytes } from '../wire/messages.js';
import type { RemoteDisk } from './remote-disk.js';
import type { SessionDisk } from './session.js';

/** @param first The disk as it was first opened. */
export function remoteReader(disk: RemoteDisk, first: SessionDisk): DiskReader {
  const { sizeBytes } = first;
  const digests = async (
    range: ByteRange,
    key: Uint8Array,
    { signal }: CallOptions = {},
  ): Promise<BlockDigest[]> => {
    checkRange(disk.name, range, sizeBytes);
    if (range.length > maxChunkBytes)
      throw new DroverError('INVALID_INPUT', 'Ask for the digests of at most 2 MiB at a time.');
    return abortable(
      disk.use(async (open) => (await open.digests?.(range, key)) ?? []),
      signal,
    );
  };
  return {
    sizeBytes,
    remote: true,
    pipelined: true,
    get wireBytes() {
      return disk.meter.bytes;
    },
    async *extents(range, { signal } = {}) {
      checkRange(disk.name, range, sizeBytes);
      const end = range.offset + range.length;
      for (let { offset } = range; offset < end; ) {
        const page = await abortable(
          disk.use((open) => open.extents({ offset, length: end - offset })),
          signal,
        );
        yield* page.ranges;
        offset = page.end;
      }
    },
    async read(buffer, offset, { signal } = {}) {
      signal?.throwIfAborted();
      const range = { offset, length: buffer.length };
      checkRange(disk.name, range, sizeBytes);
      const isWanted = (): boolean => !signal?.aborted;
      const reads = [...splitRange(range, maxChunkBytes)].map((piece) => {
        const part = buffer.subarray(piece.offset - offset, piece.offset - offset + piece.length);
        return disk.use((open) => open.read(part, piece.offset, isWanted));
      });
      await abortable(settleAll(reads), signal);
    },
    ...(first.digests && { digests }),
    close: () => disk.close(),
  };
}
