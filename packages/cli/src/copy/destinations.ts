import { createHash } from 'node:crypto';
import {
  type DiskReader,
  type Records,
  type ReportingOptions,
  resetLedger,
  surveyTarget,
} from '@drover/core';
import { closing, digestBlocks } from '@drover/core/toolkit';
import type { WritableFormat } from '@drover/formats';
import type { NbdDisk } from '@drover/nbd';
import type { Files, Found } from './files.js';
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

/** A file or a block device, by its real path. */
export function fileDestination(
  files: Files,
  path: string,
  { format, sizeBytes }: Content,
  options: ReportingOptions,
): Destination {
  const needsResize = (found: Found): boolean =>
    found.isFile && format === 'raw' && found.sizeBytes !== sizeBytes;
  const learn = async (ledger: Records, reader: DiskReader): Promise<void> => {
    if (!reader.digests) return resetLedger(ledger, { sizeBytes, zeroed: false });
    await closing(await files.openWriter(path), (writer) => writer.flush());
    await surveyTarget(ledger, reader, { ...options, sizeBytes });
  };
  return {
    key: files.host + path,
    async stamps() {
      const { found } = await files.look(path);
      if (!found || needsResize(found)) return undefined;
      const writing = `${format} ${found.identity}`;
      const version = found.isFile ? found.version : await closing(await files.openReader(path), sampleOf);
      return { writing, resting: `${writing} ${version}` };
    },
    async prepare(ledger) {
      const { found } = await files.look(path);
      if (!found) await files.create(path, sizeBytes);
      else if (needsResize(found)) await files.resize(path, sizeBytes);
      if (found && files.host) await closing(await files.openReader(path), (reader) => learn(ledger, reader));
      else await resetLedger(ledger, { sizeBytes, zeroed: !found });
    },
    openWriter: () => files.openWriter(path),
  };
}

/** It uses the one connection for everything, since a server may end with its first client. */
export function nbdDestination(
  uri: string,
  disk: NbdDisk,
  { sizeBytes }: Content,
  options: ReportingOptions,
): Destination {
  const digesting: DiskReader = {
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
  return {
    key: uri,
    stamps: async () => ({ resting: await sampleOf(disk) }),
    // Nothing tells whether the address still leads to the disk that a killed copy wrote to, so it is read back.
    async prepare(ledger, wasCopiedTo) {
      if (!wasCopiedTo) return resetLedger(ledger, { sizeBytes, zeroed: false });
      await disk.flush(options);
      await surveyTarget(ledger, digesting, { ...options, sizeBytes });
    },
    openWriter: async () => ({
      sizeBytes: disk.sizeBytes,
      pipelined: disk.pipelined,
      get wireBytes() {
        return disk.wireBytes;
      },
      write: (data, offset, options) => disk.write(data, offset, options),
      zero: (range, options) => disk.zero(range, options),
      flush: (options) => disk.flush(options),
      close: async () => undefined,
    }),
  };
}
