import type { DiskReader } from '../../contracts/disk.js';
import type { ImportProvider, UploadRequest, Volume } from '../../contracts/import-provider.js';
import type { ProviderContext } from '../../contracts/provider.js';
import type { BandwidthLimit } from '../../copy/bandwidth.js';
import type { CopyStats } from '../../copy/copy-disk.js';
import { progressReporter } from '../../toolkit/progress.js';

export type Upload = NonNullable<ImportProvider['uploadVolume']>;

/** The reader as a target gets it: paced, and with progress as far as it has been read. */
async function metered(
  reader: DiskReader,
  subject: string,
  bandwidth: BandwidthLimit | undefined,
  { emit, signal }: ProviderContext,
): Promise<DiskReader & { bytesRead: number }> {
  const { sizeBytes } = reader;
  let totalBytes = 0;
  for await (const { length } of reader.extents({ offset: 0, length: sizeBytes }, { signal }))
    totalBytes += length;
  const advance = progressReporter(emit, { task: 'copy', subject, totalBytes });
  let bytesRead = 0;
  return {
    sizeBytes,
    get bytesRead() {
      return bytesRead;
    },
    extents: (range, options) => reader.extents(range, options),
    async read(buffer, offset, options) {
      await bandwidth?.take(buffer.length, options);
      await reader.read(buffer, offset, options);
      advance(Math.min(buffer.length, Math.max(totalBytes - bytesRead, 0)));
      bytesRead += buffer.length;
    },
    close: async () => undefined,
  };
}

/** Has a target that fills its volumes in one go make one from a disk. */
export async function uploadDisk(
  upload: Upload,
  request: UploadRequest,
  bandwidth: BandwidthLimit | undefined,
  context: ProviderContext,
): Promise<{ volume: Volume; stats: CopyStats }> {
  const reader = await metered(request.reader, request.disk.id, bandwidth, context);
  const { bytesSent, ...volume } = await upload({ ...request, reader }, context);
  const { bytesRead } = reader;
  return { volume, stats: { bytesRead, bytesSent, bytesWritten: bytesRead, bytesZeroed: 0, tracked: false } };
}
