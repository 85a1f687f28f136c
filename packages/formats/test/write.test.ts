import { copyFileSync, existsSync, readFileSync, statSync } from 'node:fs';
import { copyDisk } from '@drover/core';
import { commitOverlay, createImage, encodeFixedFooter, openImage, openImageWriter } from '@drover/formats';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { expectSame, failsWith, readImage } from '../../../test/support/disks.js';
import { GiB, KiB, MiB, noise, scratch } from '../../../test/support/files.js';
import { inCi, roundsOf } from '../../../test/support/rotation.js';
import { LocalFile } from '../src/files/local-file.js';
import { sparseCalls } from '../src/files/sparse-calls.js';
import { qcow2 } from './support/builders.js';
import { applyEdits, editBatches, sizeBytes } from './support/edits.js';
import { disk } from './support/samples.js';

const formats = ['raw', 'qcow2', 'vhd'];

test.each(formats)('a %s image holds whatever is written and zeroed, across reopenings', async (format) => {
  const scenario = async (batches) => {
    const [path, model] = [scratch()(`d.${format}`), Buffer.alloc(sizeBytes)];
    await (await createImage(path, { format, sizeBytes })).close();
    for (const edits of batches) await applyEdits(await openImageWriter(path, { format }), model, edits);
    expectSame(await readImage(path), model);
  };
  await fc.assert(fc.asyncProperty(editBatches, scenario), { seed: 8, numRuns: roundsOf(25) });
});

test('an overlay leaves its backing file alone, until it is committed', async () => {
  const scenario = async ([first, ...rest]) => {
    const [at, model] = [scratch(), Buffer.alloc(sizeBytes)];
    await applyEdits(await createImage(at('base.qcow2'), { format: 'qcow2', sizeBytes }), model, first);
    const base = readFileSync(at('base.qcow2'));
    await (
      await createImage(at('top.qcow2'), { format: 'qcow2', sizeBytes, backingFile: 'base.qcow2' })
    ).close();
    for (const edits of rest)
      await applyEdits(await openImageWriter(at('top.qcow2'), { format: 'qcow2' }), model, edits);
    expectSame(await readImage(at('top.qcow2')), model);
    expectSame(readFileSync(at('base.qcow2')), base);
    await commitOverlay(at('top.qcow2'));
    expectSame(await readImage(at('base.qcow2')), model);
  };
  await fc.assert(fc.asyncProperty(editBatches, scenario), { seed: 9, numRuns: roundsOf(25) });
});

test('a power cut between any two syncs leaves each qcow2 cluster old or new', async () => {
  const at = scratch();
  const [before, after] = [1, 2].map((seed) => noise(seed, 64 * KiB));
  const places = [0, 64 * KiB, 600 * MiB];
  const writer = await createImage(at('d.qcow2'), { format: 'qcow2', sizeBytes: GiB });
  await writer.write(before, 0);
  await writer.flush();

  // Of the writes since a sync, the disk may have kept any one and lost the others.
  const crashes = [];
  const { write, sync } = LocalFile.prototype;
  let durable = readFileSync(at('d.qcow2'));
  vi.spyOn(LocalFile.prototype, 'write').mockImplementation(function (data, offset) {
    const kept = Buffer.concat([durable], Math.max(durable.length, offset + data.length));
    crashes.push(kept.fill(data, offset, offset + data.length));
    return write.call(this, data, offset);
  });
  vi.spyOn(LocalFile.prototype, 'sync').mockImplementation(function () {
    durable = readFileSync(at('d.qcow2'));
    return sync.call(this);
  });
  for (const offset of places) await writer.write(after, offset);
  await writer.flush();
  vi.restoreAllMocks();
  await writer.close();

  expect(crashes.length).toBeGreaterThan(5);
  for (const content of [...crashes, durable]) {
    const image = await openImage(scratch({ 'd.qcow2': content })('d.qcow2'));
    for (const offset of places) {
      const found = Buffer.alloc(64 * KiB);
      await image.read(found, offset);
      const allowed = content === durable ? [after] : [after, offset === 0 ? before : Buffer.alloc(64 * KiB)];
      expect(allowed.some((each) => each.equals(found))).toBe(true);
    }
    await image.close();
  }
});

test.each(formats)('T12: once a flush of a %s image has failed, every later one fails', async (format) => {
  const writer = await createImage(scratch()('d'), { format, sizeBytes });
  vi.spyOn(LocalFile.prototype, 'sync').mockRejectedValueOnce(new Error('lost'));
  await expect(writer.flush()).rejects.toThrow('lost');
  vi.restoreAllMocks();
  await expect(writer.flush()).rejects.toThrow('lost');
  await writer.close();
});

test.each(formats)('T13: a %s image is rounded up, and refuses writes past its end', async (format) => {
  const writer = await createImage(scratch()('d'), { format, sizeBytes: 1000 });
  expect(writer.sizeBytes).toBe(format === 'raw' ? 1000 : 1024);
  await failsWith(writer.write(Buffer.alloc(2), writer.sizeBytes - 1), 'INVALID_INPUT');
  await failsWith(writer.zero({ offset: 0, length: 1025 }), 'INVALID_INPUT');
  await writer.close();
});

test('a footer makes a raw disk a fixed VHD', async () => {
  const at = scratch({ 'd.vhd': Buffer.concat([disk, encodeFixedFooter(disk.length)]) });
  expectSame(await readImage(at('d.vhd')), disk);
});

test('F10: a VHD is written with its exact size, which no geometry could express', async () => {
  const path = scratch()('d.vhd');
  await (await createImage(path, { format: 'vhd', sizeBytes: disk.length })).close();
  const file = readFileSync(path);
  expect([
    file.length,
    Number(file.readBigUInt64BE(disk.length + 48)),
    file.readUInt32BE(disk.length + 56),
  ]).toEqual([disk.length + 512, disk.length, 0xffff10ff]);
});

test.each(['raw', 'qcow2'])(
  'data far apart in a %s disk of 1 TiB is copied without its holes',
  inCi,
  async (format) => {
    const at = scratch();
    const places = Array.from({ length: 200 }, (_, index) => index * 5 * GiB + 4 * GiB - 64 * KiB);
    const writer = await createImage(at(`a.${format}`), { format, sizeBytes: 2 ** 40 });
    await Promise.all(places.map((offset) => writer.write(noise(offset, 128 * KiB), offset)));
    await writer.flush();
    await writer.close();
    const [image, target] = [
      await openImage(at(`a.${format}`)),
      await createImage(at('b.raw'), { format: 'raw', sizeBytes: 2 ** 40 }),
    ];
    expect(await copyDisk(image, target, { zeroed: true })).toMatchObject({ bytesRead: 200 * 128 * KiB });
    const [copy, found] = [await openImage(at('b.raw')), Buffer.alloc(128 * KiB)];
    for (const offset of places) {
      await copy.read(found, offset);
      expectSame(found, noise(offset, 128 * KiB));
    }
    expect(statSync(at('b.raw')).blocks * 512).toBeLessThan(32 * MiB);
    await Promise.all([image.close(), target.close(), copy.close()]);
  },
);

test('without the sparse system calls, zeroing and reading still give the right bytes', async () => {
  vi.spyOn(sparseCalls(), 'nextData').mockReturnValue(undefined);
  vi.spyOn(sparseCalls(), 'deallocate').mockResolvedValue(false);
  const [path, model] = [scratch({ 'd.raw': noise(1, sizeBytes) })('d.raw'), noise(1, sizeBytes)];
  await applyEdits(await openImageWriter(path, { format: 'raw' }), model, [
    { offset: 100, length: MiB + 5, seed: 0 },
  ]);
  expectSame(await readImage(path), model);
  vi.restoreAllMocks();
});

test('nothing is overwritten, and a failed creation leaves nothing', async () => {
  const at = scratch({ 'd.qcow2': qcow2(disk, { version: 2 }) });
  copyFileSync(at('d.qcow2'), at('before'));
  await failsWith(createImage(at('d.qcow2'), { format: 'qcow2', sizeBytes }), 'ALREADY_EXISTS');
  await failsWith(openImageWriter(at('d.qcow2'), { format: 'qcow2' }), 'UNSUPPORTED');
  expectSame(readFileSync(at('d.qcow2')), readFileSync(at('before')));
  await failsWith(
    createImage(at('top.qcow2'), { format: 'qcow2', sizeBytes, backingFile: 'absent.qcow2' }),
    'NOT_FOUND',
  );
  await failsWith(
    createImage(at('top.qcow2'), { format: 'vmdk', sizeBytes }),
    'UNSUPPORTED',
    'Use raw, qcow2 or vhd',
  );
  expect(existsSync(at('top.qcow2'))).toBe(false);
});
