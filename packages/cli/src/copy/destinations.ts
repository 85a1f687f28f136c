import { createHash } from 'node:crypto';
import {
  type DiskReader,
  type DiskWriter,
  type ReportingOptions,
  resetLedger,
  surveyTarget,
} from '@drover/core';
import { closing, digestBlocks } from '@drover/core/toolkit';
import type { WritableFormat } from '@drover/formats';
import type { NbdDisk } from '@drover/nbd';
import { keepMachinesOff } from './claims.js';
import type { Files } from './files.js';
import type { Destination } from './strategies.js';

/** The disk that a destination is to hold. */
export interface Content {
  format: WritableFormat;
  sizeBytes: number;
}

const [headBytes, sampleBytes, samples] = [2 * 1024 * 1024, 4096, 64];

/**
 * Stands in for the time of change that a device or an export does not have. It covers the size, the allocation,
 * the partition table, the first superblock and a spread of blocks.
 */
async function sampleOf(disk: DiskReader): Promise<string> {
  const { sizeBytes } = disk;
  const hash = createHash('sha256').update(`${sizeBytes}`);
  for await (const extent of disk.extents({ offset: 0, length: sizeBytes }))
    hash.update(JSON.stringify(extent));
  const reads = Array.from({ length: samples + 1 }, async (_, index) => {
    const offset = Math.floor((Math.max(0, sizeBytes - 1) * index) / samples / sampleBytes) * sampleBytes;
    const data = Buffer.alloc(Math.min(index === 0 ? headBytes : sampleBytes, sizeBytes - offset));
    await disk.read(data, offset);
    return data;
  });
  for (const data of await Promise.all(reads)) hash.update(data);
  return hash.digest('hex');
}

/** Gives a disk digests, by reading it here. Closing the result does not close the disk. */
function digesting(disk: DiskReader): DiskReader {
  return {
    sizeBytes: disk.sizeBytes,
    extents: (range, call) => disk.extents(range, call),
    read: (buffer, offset, call) => disk.read(buffer, offset, call),
    async digests({ offset, length }, key, call) {
      const data = Buffer.allocUnsafe(length);
      await disk.read(data, offset, call);
      return digestBlocks(key, data);
    },
    close: async () => undefined,
  };
}

/** A file or a block device, by its real path. */
export function fileDestination(
  files: Files,
  path: string,
  { format, sizeBytes }: Content,
  options: ReportingOptions,
): Destination {
  return {
    key: files.host + path,
    async open() {
      const { found } = await files.look(path);
      if (!found) await files.create(path, sizeBytes);
      else if (found.isFile && format === 'raw' && found.sizeBytes !== sizeBytes)
        await closing(await keepMachinesOff(files, path), () => files.resize(path, sizeBytes));
      return { writer: await files.openWriter(path), isNew: !found };
    },
    async stamp() {
      const { found } = await files.look(path);
      const sample = found?.isFile === false ? [await closing(await files.openReader(path), sampleOf)] : [];
      return [format, found?.identity, found?.version, ...sample].join(' ');
    },
    learn: async (ledger, wasCopiedTo, writer) =>
      closing(await files.openReader(path), async (reader) => {
        if (!reader.digests && !wasCopiedTo) return resetLedger(ledger, { sizeBytes, zeroed: false });
        await writer.flush(options);
        await surveyTarget(ledger, reader.digests ? reader : digesting(reader), { ...options, sizeBytes });
      }),
  };
}

/** It uses the one connection for everything, since a server may end with its first client. */
export function nbdDestination(
  uri: string,
  disk: NbdDisk,
  { sizeBytes }: Content,
  options: ReportingOptions,
): Destination {
  const writer: DiskWriter = {
    sizeBytes: disk.sizeBytes,
    pipelined: disk.pipelined,
    get wireBytes() {
      return disk.wireBytes;
    },
    write: (data, offset, call) => disk.write(data, offset, call),
    zero: (range, call) => disk.zero(range, call),
    flush: (call) => disk.flush(call),
    close: async () => undefined,
  };
  return {
    key: uri,
    open: async () => ({ writer, isNew: false }),
    stamp: () => sampleOf(disk),
    async learn(ledger, wasCopiedTo) {
      if (!wasCopiedTo) return resetLedger(ledger, { sizeBytes, zeroed: false });
      await disk.flush(options);
      await surveyTarget(ledger, digesting(disk), { ...options, sizeBytes });
    },
  };
}
