import { dirname } from 'node:path';
import { type CallOptions, DroverError } from '@drover/core';
import { closing } from '@drover/core/toolkit';
import { localFolder } from '../files/local-folder.js';
import { ownSegments } from '../mapping/layer-reader.js';
import { openChain } from '../open-image.js';
import { openImageWriter } from '../write-image.js';

const chunkBytes = 4 * 1024 * 1024;

/**
 * Writes what a qcow2 overlay holds into its qcow2 backing file, and flushes that. The overlay is not changed
 * and reads the same throughout, so after a crash this is simply run again.
 *
 * @throws `INVALID_INPUT` unless the overlay has a backing file of its own size.
 */
export async function commitOverlay(path: string, options: CallOptions = {}): Promise<void> {
  const { image, layer } = await openChain(path, { ...options, format: 'qcow2' });
  await closing(image, async ({ sizeBytes, files: [, backingFile] }) => {
    if (backingFile === undefined || layer.parent?.sizeBytes !== sizeBytes) {
      throw new DroverError('INVALID_INPUT', `${path} has no backing file of its own size to commit to.`);
    }
    const backing = await localFolder(dirname(path)).locate(backingFile);
    await closing(await openImageWriter(backing, { ...options, format: 'qcow2' }), async (writer) => {
      const buffer = Buffer.from(new SharedArrayBuffer(chunkBytes));
      for await (const segments of ownSegments(layer, { offset: 0, length: sizeBytes }, options)) {
        for (const { kind, offset, length } of segments) {
          if (kind === 'zero') await writer.zero({ offset, length }, options);
          if (kind === 'zero' || kind === 'parent') continue;
          for (let done = 0; done < length; done += chunkBytes) {
            const data = buffer.subarray(0, Math.min(chunkBytes, length - done));
            await image.read(data, offset + done, options);
            await writer.write(data, offset + done, options);
          }
        }
      }
      await writer.flush(options);
    });
  });
}
