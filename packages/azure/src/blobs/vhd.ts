import {
  type ByteRange,
  type CallOptions,
  type DiskReader,
  type DiskWriter,
  DroverError,
} from '@drover/core';
import { checkRange, createRangeLock, splitAtBlocks, splitRange } from '@drover/core/toolkit';
import { encodeFixedFooter } from '@drover/formats';
import { type PageBlob, pageBytes } from './page-blob.js';

const MiB = 2 ** 20;
const maxWriteBytes = 4 * MiB;
export const footerBytes = 512;

/** Azure takes only disks of whole MiB, and none under 20. */
export const vhdSize = (diskBytes: number): number => Math.max(Math.ceil(diskBytes / MiB), 20) * MiB;

export const writeFooter = (blob: PageBlob, sizeBytes: number, call: CallOptions): Promise<void> =>
  blob.putPages(encodeFixedFooter(sizeBytes), sizeBytes, call);

/** The disk inside a fixed VHD. */
export async function openVhdReader(
  blob: PageBlob,
  sizeBytes: number,
  call: CallOptions = {},
): Promise<DiskReader> {
  const { contentLength } = await blob.properties(call);
  if (contentLength !== sizeBytes + footerBytes)
    throw new DroverError(
      'UNSUPPORTED',
      `${blob.name} has ${contentLength} bytes, so it is no fixed VHD of a disk of ${sizeBytes}. Check that nothing has resized it.`,
    );
  let wireBytes = 0;
  return {
    sizeBytes,
    remote: true,
    get wireBytes() {
      return wireBytes;
    },
    extents: ({ offset, length }, options = {}) =>
      blob.ranges({ offset, length: Math.max(Math.min(length, sizeBytes - offset), 0) }, options),
    async read(buffer, offset, options = {}) {
      checkRange(blob.name, { offset, length: buffer.length }, sizeBytes);
      if (buffer.length > 0) await blob.read(buffer, offset, options);
      wireBytes += buffer.length;
    },
    close: async () => undefined,
  };
}

/** Writes the disk inside a fixed VHD, and never its footer. A page is durable once Azure has answered. */
export function vhdWriter(blob: PageBlob, sizeBytes: number): DiskWriter {
  const lock = createRangeLock();
  let wireBytes = 0;
  const put = async (data: Uint8Array, offset: number, call: CallOptions): Promise<void> => {
    await blob.putPages(data, offset, call);
    wireBytes += data.length;
  };
  /** Two writes that do not overlap may still share a page. */
  const patch = async (data: Uint8Array, offset: number, call: CallOptions): Promise<void> => {
    if (data.length === 0) return;
    const start = offset - (offset % pageBytes);
    await lock({ offset: start, length: pageBytes }, async () => {
      const page = Buffer.alloc(pageBytes);
      await blob.read(page, start, call);
      page.set(data, offset - start);
      await put(page, start, call);
    });
  };
  const partsOf = (range: ByteRange): ReturnType<typeof splitAtBlocks> => {
    checkRange(blob.name, range, sizeBytes);
    return splitAtBlocks(range, pageBytes);
  };
  return {
    sizeBytes,
    get wireBytes() {
      return wireBytes;
    },
    async write(data, offset, call = {}) {
      const [head, body, tail] = partsOf({ offset, length: data.length });
      const cut = (part: ByteRange): Uint8Array =>
        data.subarray(part.offset - offset).subarray(0, part.length);
      for (const part of splitRange(body, maxWriteBytes)) await put(cut(part), part.offset, call);
      for (const part of [head, tail]) await patch(cut(part), part.offset, call);
    },
    async zero(range, call = {}) {
      const [head, body, tail] = partsOf(range);
      if (body.length > 0) await blob.clearPages(body, call);
      for (const part of [head, tail]) await patch(new Uint8Array(part.length), part.offset, call);
    },
    flush: async () => undefined,
    close: async () => undefined,
  };
}
