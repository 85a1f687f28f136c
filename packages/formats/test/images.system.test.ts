import { closeSync, ftruncateSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { compareDisks } from '@drover/core';
import { commitOverlay, createImage, openImage, openImageWriter, writeVmdkStream } from '@drover/formats';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { drover, run } from '../../../test/support/command.js';
import { expectSame, failsWith, readImage, sampleDisk } from '../../../test/support/disks.js';
import { GiB, KiB, MiB, noise, scratch } from '../../../test/support/files.js';
import { inTurn } from '../../../test/support/rotation.js';
import { applyEdits, editBatches, sizeBytes } from './support/edits.js';
import { disk, parent, samples } from './support/samples.js';

const qemuName = (path) => path.split('.').at(-1).replace(/^vhd$/, 'vpc');
const qemuImg = (...args) => run('qemu-img', ...args);
const compare = (a, b) =>
  expect(qemuImg('compare', '-f', qemuName(a), '-F', qemuName(b), a, b)).toContain('identical');
const check = (path) => expect(qemuImg('check', path)).toContain('No errors were found');

function convert(raw, path, options = '') {
  const list = options.replace(/compress,?/, '');
  const flags = [...(/compress(,|$)/.test(options) ? ['-c'] : []), ...(list ? ['-o', list] : [])];
  qemuImg('convert', '-f', 'raw', '-O', qemuName(path), ...flags, raw, path);
}

const subformats = [
  ...[
    'monolithicSparse',
    'monolithicFlat',
    'twoGbMaxExtentSparse',
    'twoGbMaxExtentFlat',
    'streamOptimized',
  ].map((name) => ['vmdk', `subformat=${name}`]),
  ['vmdk', 'zeroed_grain=on,compat6=on'],
  ...[
    'compat=0.10',
    'compat=1.1',
    'compress,compat=0.10',
    'compress,compression_type=zlib',
    'compress,compression_type=zstd',
  ].map((each) => ['qcow2', each]),
  ...[
    'extended_l2=on',
    'compress,extended_l2=on',
    'lazy_refcounts=on,refcount_bits=1',
    'preallocation=metadata',
  ].map((each) => ['qcow2', each]),
  ['vhd', 'subformat=dynamic'],
  ['vhd', 'subformat=fixed'],
  ['vhd', 'subformat=dynamic,force_size=on'],
  ['vhd', 'subformat=fixed,force_size=on'],
  ['vhdx', 'subformat=dynamic'],
  ['vhdx', 'block_size=1M,block_state_zero=off'],
  ['vdi', 'static=off'],
  ['vdi', 'static=on'],
];
const smallOnly = [
  ...[
    'cluster_size=512',
    'compress,cluster_size=512',
    'cluster_size=2M',
    'compress,cluster_size=2M,compression_type=zstd',
    'preallocation=full',
  ].map((each) => ['qcow2', each]),
  ['vhdx', 'subformat=fixed'],
];

test.each([...subformats, ...smallOnly])(
  '%s with %s from qemu-img reads back identical',
  async (extension, options) => {
    const content = sampleDisk(41 * MiB + 1536);
    const at = scratch({ 'in.raw': content });
    convert(at('in.raw'), at(`d.${extension}`), options);
    // Without force_size, qemu-img rounds a VHD up to its geometry.
    const size = JSON.parse(
      qemuImg('info', '--output=json', '-f', qemuName(extension), at(`d.${extension}`)),
    )['virtual-size'];
    expectSame(await readImage(at(`d.${extension}`)), Buffer.concat([content], size));
  },
);

test.each(inTurn(subformats, 4))(
  '%s with %s is right across the 2 GiB and 4 GiB lines',
  async (extension, options) => {
    const at = scratch();
    const fd = openSync(at('in.raw'), 'w');
    ftruncateSync(fd, 5 * GiB);
    for (const offset of [0, 2047 * MiB - KiB, 2 * GiB - KiB, 4 * GiB - KiB, 5 * GiB - 200 * KiB])
      writeSync(fd, noise(offset, 100 * KiB).toString('hex'), offset);
    closeSync(fd);
    convert(at('in.raw'), at(`d.${extension}`), options);
    expect((await drover('copy', at(`d.${extension}`), at('out.raw'))).status).toBe(0);
    compare(at('in.raw'), at('out.raw'));
  },
);

test.each([
  ['vmdk', 'vmdk', 'subformat=monolithicSparse'],
  ['vmdk', 'vmdk', 'subformat=twoGbMaxExtentSparse,zeroed_grain=on'],
  ['qcow2', 'qcow2', 'compat=0.10'],
  ['qcow2', 'vmdk', 'extended_l2=on'],
  ['qcow2', 'vdi', 'cluster_size=4096'],
])('a chain of two %s overlays on %s (%s) reads as qemu-img reads it', async (extension, base, options) => {
  const at = scratch({ 'in.raw': parent });
  convert(at('in.raw'), at(`base.${base}`));
  const layers = [`base.${base}`, `one.${extension}`, `two.${extension}`];
  for (const index of [1, 2]) {
    qemuImg(
      'create',
      '-f',
      extension,
      '-o',
      options,
      '-F',
      qemuName(layers[index - 1]),
      '-b',
      index === 1 ? layers[0] : at(layers[1]),
      at(layers[index]),
    );
    run(
      'qemu-io',
      '-c',
      `write -P ${index} ${index * 70_000} 3000`,
      '-c',
      `write -z ${4 * MiB + index * 64 * KiB} 64k`,
      at(layers[index]),
    );
  }
  qemuImg('convert', '-O', 'raw', at(layers[2]), at('expected.raw'));
  expectSame(await readImage(at(layers[2])), readFileSync(at('expected.raw')));
});

test('an encrypted qcow2 from qemu-img is refused by name', async () => {
  const path = scratch()('d.qcow2');
  qemuImg(
    'create',
    '--object',
    'secret,id=key,data=test',
    '-f',
    'qcow2',
    '-o',
    'encrypt.format=aes,encrypt.key-secret=key',
    path,
    '1M',
  );
  await failsWith(openImage(path), 'UNSUPPORTED', 'is encrypted');
});

test.each(Object.entries(samples))(
  'qemu-img agrees that the hand-made %s holds the sample disk',
  (_, files) => {
    const at = scratch({ ...files, 'expected.raw': disk });
    compare(at('expected.raw'), at(Object.keys(files)[0]));
  },
);

test.each(['raw', 'qcow2', 'vhd'])('a %s image that we write passes qemu-img', async (format) => {
  for (const batches of fc.sample(editBatches, { seed: 10, numRuns: 10 })) {
    const [at, model] = [scratch(), Buffer.alloc(sizeBytes)];
    await (await createImage(at(`d.${format}`), { format, sizeBytes })).close();
    for (const edits of batches)
      await applyEdits(await openImageWriter(at(`d.${format}`), { format }), model, edits);
    writeFileSync(at('model.raw'), model);
    compare(at('model.raw'), at(`d.${format}`));
    expect(
      JSON.parse(qemuImg('info', '--output=json', '-f', qemuName(format), at(`d.${format}`)))['virtual-size'],
    ).toBe(sizeBytes);
    if (format === 'qcow2') check(at('d.qcow2'));
  }
});

test('our overlays pass qemu-img, and so does a base that one was committed to', async () => {
  for (const [first, second] of fc.sample(editBatches, { seed: 11, numRuns: 10 })) {
    const [at, model] = [scratch(), Buffer.alloc(sizeBytes)];
    await applyEdits(await createImage(at('base.qcow2'), { format: 'qcow2', sizeBytes }), model, first);
    await applyEdits(
      await createImage(at('top.qcow2'), { format: 'qcow2', sizeBytes, backingFile: 'base.qcow2' }),
      model,
      second,
    );
    writeFileSync(at('model.raw'), model);
    compare(at('model.raw'), at('top.qcow2'));
    await commitOverlay(at('top.qcow2'));
    compare(at('model.raw'), at('base.qcow2'));
    for (const name of ['base.qcow2', 'top.qcow2']) check(at(name));
  }
});

test('a qcow2 that outgrows its first refcount block passes qemu-img', async () => {
  const at = scratch();
  qemuImg('create', '-f', 'raw', at('in.raw'), '3G');
  run('qemu-io', '-f', 'raw', '-c', 'write -P 1 0 1100M', '-c', 'write -P 2 1500M 1100M', at('in.raw'));
  expect((await drover('copy', at('in.raw'), at('d.qcow2'), '--to-format', 'qcow2')).status).toBe(0);
  check(at('d.qcow2'));
  compare(at('in.raw'), at('d.qcow2'));
});

test.each([512, 4096])(
  'T1: a dirty block device with %i-byte sectors is overwritten, holes too, and read back',
  async (sector) => {
    const content = sampleDisk(8 * MiB);
    const at = scratch({ 'in.raw': content, backing: noise(1, 9 * MiB) });
    const device = run('losetup', '--find', '--show', '--sector-size', String(sector), at('backing')).trim();
    onTestFinished(() => void run('losetup', '--detach', device));
    convert(at('in.raw'), at('d.qcow2'));
    expect((await drover('copy', at('d.qcow2'), device)).status).toBe(0);
    expectSame(await readImage(device), Buffer.concat([content, noise(1, 9 * MiB).subarray(8 * MiB)]));
    const [source, copy] = [await openImage(at('d.qcow2')), await openImage(device)];
    expect((await compareDisks(source, copy)).identical).toBe(true);
    await Promise.all([source.close(), copy.close()]);
    writeFileSync(at('large.raw'), Buffer.alloc(10 * MiB));
    expect(await drover('copy', at('large.raw'), device, '--json')).toMatchObject({
      status: 1,
      json: { error: { code: 'NO_SPACE' } },
    });
  },
);

test('qemu-img reads the same bytes from a VMDK that was written as a stream', async () => {
  const at = scratch({ 'a.raw': sampleDisk(9 * MiB + 512) });
  const reader = await openImage(at('a.raw'));
  await writeFile(at('a.vmdk'), writeVmdkStream(reader)).finally(() => reader.close());
  compare(at('a.raw'), at('a.vmdk'));
});
