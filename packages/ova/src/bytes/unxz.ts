import { randomUUID } from 'node:crypto';
import { type FileHandle, open, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { type CallOptions, type DiskReader, isDroverError } from '@drover/core';
import { isZero, systemErrorCode, toDroverError } from '@drover/core/toolkit';
import { checkRead, chunksOf, damaged } from './views.js';

async function unpack(source: DiskReader, into: FileHandle, options: CallOptions): Promise<number> {
  const { XzReadableStream } = (await import('xz-decompress')).default;
  const chunks = chunksOf(source, options);
  const input = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const { done, value } = await chunks.next();
      if (done) controller.close();
      else controller.enqueue(new Uint8Array(value));
    },
  });
  let sizeBytes = 0;
  for await (const chunk of new XzReadableStream(input)) {
    options.signal?.throwIfAborted();
    for (let done = isZero(chunk) ? chunk.length : 0; done < chunk.length; ) {
      done += (await into.write(chunk, done, chunk.length - done, sizeBytes + done)).bytesWritten;
    }
    sizeBytes += chunk.length;
  }
  await into.truncate(sizeBytes);
  return sizeBytes;
}

/** xz cannot be read at an offset, so it is unpacked into a file with no name, which not even a crash leaks. */
export async function unxz(
  name: string,
  source: DiskReader,
  scratchFolder: string,
  options: CallOptions,
): Promise<DiskReader> {
  const path = join(scratchFolder, `drover-${randomUUID()}.tmp`);
  const handle = await open(path, 'wx+', 0o600);
  try {
    await rm(path);
    const sizeBytes = await unpack(source, handle, options);
    return {
      sizeBytes,
      async *extents(range) {
        yield range;
      },
      async read(buffer, offset) {
        checkRead(name, buffer, offset, sizeBytes);
        const { bytesRead } = await handle.read(buffer, 0, buffer.length, offset);
        checkRead(name, buffer, 0, bytesRead);
      },
      close: () => handle.close(),
    };
  } catch (error) {
    await handle.close();
    if (options.signal?.aborted || isDroverError(error) || systemErrorCode(error)) {
      throw toDroverError(error, `Unpacking ${name} in ${scratchFolder} (the option scratch_folder)`);
    }
    throw damaged(name, 'it does not decompress as xz', error);
  }
}
