import { createHash } from 'node:crypto';
import { openImage } from '@drover/formats';
import { expect } from 'vitest';
import { KiB, MiB, noise } from './files.js';

/** Noise, text, holes, a lone byte and data up to the very end. */
export function sampleDisk(sizeBytes = 5 * MiB + 1536, seed = 1) {
  const disk = Buffer.alloc(sizeBytes);
  noise(seed, 200 * KiB).copy(disk, 0);
  disk.fill(`text ${seed} `, Math.floor(sizeBytes / 3), Math.floor(sizeBytes / 2));
  disk[Math.floor(sizeBytes * 0.7)] = seed;
  noise(-seed, 700).copy(disk, sizeBytes - 700);
  return disk;
}

/** Reads a disk as the copier does, by its extents, and checks that a plain read agrees. */
export async function contentOf(reader) {
  const [listed, whole] = [Buffer.alloc(reader.sizeBytes), Buffer.alloc(reader.sizeBytes, 0xee)];
  let end = 0;
  for await (const { offset, length } of reader.extents({ offset: 0, length: reader.sizeBytes })) {
    expect(offset).toBeGreaterThanOrEqual(end);
    await reader.read(listed.subarray(offset, offset + length), offset);
    end = offset + length;
  }
  await reader.read(whole, 0);
  expectSame(listed, whole);
  return whole;
}

export async function readImage(path, options?) {
  const image = await openImage(path, options);
  try {
    return await contentOf(image);
  } finally {
    await image.close();
  }
}

/** Compares digests, since a diff of megabytes helps nobody. */
export function expectSame(actual, expected) {
  const describe = (bytes) => `${bytes.length} bytes, ${createHash('sha1').update(bytes).digest('hex')}`;
  expect(describe(actual)).toBe(describe(expected));
}

export function failsWith(work, code, message: string | RegExp = '') {
  const text =
    typeof message === 'string' ? expect.stringContaining(message) : expect.stringMatching(message);
  return expect(work).rejects.toMatchObject({ code, message: text });
}
