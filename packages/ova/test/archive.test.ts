import { createHash } from 'node:crypto';
import {
  closeSync,
  openSync,
  readdirSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { crc32, deflateRawSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { contentOf, expectSame, failsWith, sampleDisk } from '../../../test/support/disks.js';
import { GiB, KiB, MiB, noise, savedForms, scratch } from '../../../test/support/files.js';
import { inCi } from '../../../test/support/rotation.js';
import { manifest, ova, ovfDescriptor } from '../../../tools/samples/ova.js';
import { streamVmdk } from '../../../tools/samples/stream-vmdk.js';
import { tar, tarEntry, tarHeader } from '../../../tools/samples/tar.js';
import { qcow2 } from '../../formats/test/support/builders.js';
import { assertFingerprint } from '../src/packages/workspace.js';
import { list, pull } from './support/read.js';

const disk = sampleDisk();
const vmdk = streamVmdk(disk);
const ovf = (href = 'disk.vmdk', rest = {}) =>
  ovfDescriptor('web', [{ href, sizeBytes: disk.length, ...rest }]);
const files = { 'vm.ovf': ovf(), 'disk.vmdk': vmdk };
const pullOva = (content, options?) => pull(scratch({ 'vm.ova': content })('vm.ova'), options);
const inFolder = (folder) =>
  Object.fromEntries(Object.entries(files).map(([name, content]) => [folder + name, content]));

function pax(key, value) {
  const body = ` ${key}=${value}\n`;
  return tarEntry({ name: 'PaxHeader', type: 'x' }, `${body.length + String(body.length + 2).length}${body}`);
}

function chunks(name, content, size) {
  const count = Math.ceil(content.length / size);
  return Object.fromEntries(
    Array.from({ length: count }, (_, index) => [
      `${name}.${String(index).padStart(9, '0')}`,
      content.subarray(index * size, (index + 1) * size),
    ]),
  );
}

function zip(entries, method) {
  const [locals, directory] = [[], []];
  const fields = (...values) =>
    Buffer.concat(values.map(([size, value]) => Buffer.from(Uint32Array.of(value).buffer, 0, size)));
  for (const [name, content] of Object.entries(entries)) {
    const [plain, offset] = [Buffer.from(content), Buffer.concat(locals).length];
    const stored = method === 8 ? deflateRawSync(plain) : plain;
    const common = fields(
      [2, 20],
      [2, 0],
      [2, method],
      [4, 0],
      [4, crc32(plain)],
      [4, stored.length],
      [4, plain.length],
      [2, name.length],
      [2, 0],
    );
    locals.push(fields([4, 0x04034b50]), common, Buffer.from(name), stored);
    directory.push(
      fields([4, 0x02014b50], [2, 20]),
      common,
      Buffer.alloc(10),
      fields([4, offset]),
      Buffer.from(name),
    );
  }
  const [body, index, count] = [Buffer.concat(locals), Buffer.concat(directory), Object.keys(entries).length];
  return Buffer.concat([
    body,
    index,
    fields([4, 0x06054b50], [4, 0], [2, count], [2, count], [4, index.length], [4, body.length], [2, 0]),
  ]);
}

const longName = `${'long'.repeat(40)}.vmdk`;
const descriptorEntry = (href?) => tarEntry({ name: 'vm.ovf' }, ovf(href));

test.each([
  ['F4: a tar', tar(files)],
  ['F4: a gzipped tar', gzipSync(tar(files))],
  [
    'F4: a tar gzipped in several parts',
    Buffer.concat([gzipSync(tar(files).subarray(0, 5000)), gzipSync(tar(files).subarray(5000))]),
  ],
  ['F4: a stored zip', zip(files, 0)],
  ['F4: a deflated zip', zip(inFolder('sub/'), 8)],
  ['F4: a tar from macOS', tar({ '._vm.ovf': 'junk', '__MACOSX/vm.ovf': 'junk', ...inFolder('./My VM/') })],
  [
    'F4: a tar whose group has a space',
    Buffer.concat([descriptorEntry(), tarEntry({ name: 'disk.vmdk', group: 'domain users' }, vmdk)]),
  ],
  ['the descriptor last, in other letter case', tar({ 'DISK.VMDK': vmdk, 'VM.OVF': ovf() })],
  [
    'a GNU long name',
    Buffer.concat([
      descriptorEntry(longName),
      tarEntry({ name: '@', type: 'L' }, `${longName}\0`),
      tarEntry({ name: 'x' }, vmdk),
    ]),
  ],
  [
    'a PAX long name',
    Buffer.concat([descriptorEntry(longName), pax('path', longName), tarEntry({ name: 'x' }, vmdk)]),
  ],
  [
    'a link to another member',
    Buffer.concat([
      descriptorEntry('link.vmdk'),
      tarEntry({ name: 'link.vmdk', type: '2', link: 'real' }),
      tarEntry({ name: 'real' }, vmdk),
    ]),
  ],
  ['a percent-encoded reference', tar({ 'vm.ovf': ovf('my%20disk.vmdk'), 'my disk.vmdk': vmdk })],
  ['a percent sign that is text', tar({ 'vm.ovf': ovf('100%.vmdk'), '100%.vmdk': vmdk })],
  [
    'F6: a gzipped member',
    tar({
      'vm.ovf': ovf('disk.vmdk', { fileAttributes: 'ovf:compression="gzip"' }),
      'disk.vmdk': gzipSync(vmdk),
    }),
  ],
  [
    'F6: a gzipped member that only its name declares',
    tar({ 'vm.ovf': ovf('disk.qcow2.gz'), 'disk.qcow2.gz': gzipSync(qcow2(disk)) }),
  ],
  [
    'F6: chunks',
    tar({
      'vm.ovf': ovf('disk.vmdk', { fileAttributes: 'ovf:chunkSize="70001"' }),
      ...chunks('disk.vmdk', vmdk, 70_001),
    }),
  ],
  ['F6: one undeclared chunk', tar({ 'vm.ovf': ovf(), ...chunks('disk.vmdk', vmdk, vmdk.length) })],
  [
    'F6: gzipped chunks',
    tar({
      'vm.ovf': ovf('disk.vmdk', { fileAttributes: 'ovf:chunkSize="50000" ovf:compression="gzip"' }),
      ...chunks('disk.vmdk', gzipSync(vmdk), 50_000),
    }),
  ],
])('%s reads back identical, in place', async (_, content) => {
  const at = scratch({ 'vm.ova': content });
  const { disks, concerns } = await pull(at('vm.ova'), { options: { scratch_folder: at('absent') } });
  expectSame(disks[0], disk);
  expect([concerns, readdirSync(at())]).toEqual([[], ['vm.ova']]);
});

test('F4: an OVA that is a folder, or has no extension, is read', async () => {
  const at = scratch({ ...inFolder('vm.ova/'), download: tar(files) });
  for (const name of ['vm.ova', 'download']) expectSame((await pull(at(name))).disks[0], disk);
});

test('a long gzipped member is read at any offset, in any order', inCi, async () => {
  const content = Buffer.alloc(300 * MiB);
  for (let offset = 0; offset < content.length; offset += MiB)
    noise(offset, 5000).copy(content, offset + MiB - 2500);
  const archive = tar({
    'vm.ovf': ovf('d.raw.gz', { sizeBytes: content.length }),
    'd.raw.gz': gzipSync(content, { level: 1 }),
  });
  const read = async (reader) => {
    const buffer = Buffer.alloc(MiB + 7);
    for (const offset of [
      content.length - buffer.length,
      0,
      ...fc.sample(fc.nat(298 * MiB), { seed: 12, numRuns: 30, unbiased: true }),
    ]) {
      await reader.read(buffer, offset);
      expect(buffer.equals(content.subarray(offset, offset + buffer.length))).toBe(true);
    }
  };
  await pullOva(archive, { read });
});

test.each(['GNU', 'PAX'])(
  'F5: a member over 8 GiB is read with its %s size, and so is what follows it',
  async (dialect) => {
    const [path, size] = [scratch()('vm.ova'), 9 * GiB];
    const start =
      dialect === 'GNU'
        ? tarHeader({ name: 'd.raw', size })
        : Buffer.concat([pax('size', size), tarHeader({ name: 'd.raw', size: 0 })]);
    const rest = Buffer.concat([noise(1, 512), tar({ 'vm.ovf': ovf('d.raw', { sizeBytes: size }) })]);
    const fd = openSync(path, 'w');
    writeSync(fd, start);
    writeSync(fd, rest, 0, rest.length, start.length + size - 512);
    closeSync(fd);
    const end = Buffer.alloc(512);
    expect((await pull(path, { read: (reader) => reader.read(end, size - 512) })).vm.disks[0].sizeBytes).toBe(
      size,
    );
    expectSame(end, noise(1, 512));
  },
);

describe('F1: references stay inside the package', () => {
  test.each([
    '../secret.vmdk',
    'sub/../../secret.vmdk',
    '%2e%2e/secret.vmdk',
    '..\\secret.vmdk',
    'ABSOLUTE',
    'file://ABSOLUTE',
    'link.vmdk',
  ])('%s', async (pattern) => {
    const at = scratch({ 'secret.vmdk': vmdk, 'vm/keep': '' });
    const href = pattern.replace('ABSOLUTE', at('secret.vmdk'));
    symlinkSync('../secret.vmdk', at('vm/link.vmdk'));
    writeFileSync(at('vm/vm.ovf'), ovf(href));
    const members = [
      tarEntry({ name: 'link.vmdk', type: '2', link: '../secret.vmdk' }),
      tarEntry({ name: '../secret.vmdk' }, vmdk),
    ];
    writeFileSync(at('vm/vm.ova'), Buffer.concat([descriptorEntry(href), ...members]));
    for (const name of ['vm/vm.ovf', 'vm/vm.ova']) {
      expect((await list(at(name)))[0].concerns).toMatchObject([
        { severity: 'error', code: 'unsafe-reference' },
      ]);
      await failsWith(pull(at(name)), 'UNSAFE_REFERENCE');
    }
  });

  test('as do those inside a disk, and those of a manifest', async () => {
    const overlay = qcow2(disk, { backing: '../secret', backingFormat: 'raw' });
    await failsWith(pullOva(tar({ 'vm.ovf': ovf('d.qcow2'), 'd.qcow2': overlay })), 'UNSAFE_REFERENCE');
    await failsWith(pullOva(tar({ ...files, 'vm.mf': manifest({ '../secret': '' }) })), 'UNSAFE_REFERENCE');
  });
});

test('F2: a disk that the descriptor declares raw is never sniffed', async () => {
  const forged = qcow2(disk);
  const text = ovf('d.img', { sizeBytes: forged.length, format: 'http://en.wikipedia.org/wiki/Byte' });
  expectSame((await pullOva(tar({ 'vm.ovf': text, 'd.img': forged }))).disks[0], forged);
});

describe('F3: a manifest', () => {
  const spaced = { 'vm.ovf': ovf('my disk (1).vmdk'), 'my disk (1).vmdk': vmdk };
  const digest = (algorithm, name) => createHash(algorithm).update(spaced[name]).digest('hex');
  const [first, second] = Object.keys(spaced);
  const lines = `SHA1(${first})= ${digest('sha1', first)}\n  sha512 ( ${second} )  =  ${digest('sha512', second).toUpperCase()} \n`;
  const forms = [
    ['mixed digests and blanks', lines],
    ...savedForms(manifest(spaced)),
    ['the form of sha256sum', `${digest('sha256', first)}  ${first}\n${digest('sha256', second)} *${second}`],
  ];

  test.each(forms)('with %s is verified line by line', async (_, text) => {
    expect((await pullOva(tar({ ...spaced, 'vm.mf': text }))).notices).toEqual([
      'Verified 2 files against vm.mf.',
    ]);
    const altered = { ...spaced, [second]: streamVmdk(sampleDisk(disk.length, 2)), 'vm.mf': text };
    await failsWith(pullOva(tar(altered)), 'CORRUPT_DATA', `${second} does not match the manifest`);
    await failsWith(pull(scratch(altered)('vm.ovf')), 'CORRUPT_DATA', 'verify_manifest');
  });

  test('reports unreadable lines, absent files and unlisted disks', async () => {
    const text = `${manifest({ 'vm.ovf': files['vm.ovf'], 'vm.nvram': '' })}MD5(disk.vmdk)= abc\n`;
    expect((await pullOva(tar({ ...files, 'other-name.mf': text }))).notices).toEqual([
      'other-name.mf has lines that cannot be read: 3.',
      'other-name.mf lists vm.nvram, which is absent.',
      'other-name.mf does not list disk.vmdk, so that is not verified.',
      'Verified 1 file against other-name.mf.',
    ]);
  });

  test('can list chunks, and can be turned off', async () => {
    const parts = { 'vm.ovf': ovf(), ...chunks('disk.vmdk', vmdk, 200_000) };
    expect((await pullOva(tar({ ...parts, 'vm.mf': manifest(parts) }))).notices).toEqual([
      'Verified 3 files against vm.mf.',
    ]);
    const edited = tar({ ...files, 'vm.mf': manifest({ 'vm.ovf': 'before the edit' }) });
    expect((await pullOva(edited, { options: { verify_manifest: false } })).notices).toEqual([]);
  });
});

const flipped = (bytes, at) => Buffer.from(bytes).fill(bytes[at] ^ 1, at, at + 1);
const rawFiles = { 'vm.ovf': ovf('d.raw'), 'd.raw': disk };
const { 'disk.vmdk.000000001': _, ...withGap } = chunks('disk.vmdk', vmdk, 100 * KiB);

test.each([
  ['a tar that is cut short', tar(files).subarray(0, 100 * KiB), 'disk.vmdk is cut short'],
  ['a tar with a bad header', flipped(tar(files), descriptorEntry().length + 5), 'tar header'],
  ['a gzip that is cut short', gzipSync(tar(files)).subarray(0, -6), 'ends early'],
  ['a gzip with a flipped bit', flipped(gzipSync(tar(rawFiles)), 50 * KiB), 'does not decompress'],
  ['a zip that is cut short', zip(files, 8).subarray(0, 100 * KiB), 'truncated or damaged'],
  ['a zip with a flipped bit', flipped(zip(rawFiles, 0), 50 * KiB), 'does not match its archive'],
  ['a missing chunk', tar({ 'vm.ovf': ovf(), ...withGap }), 'truncated'],
  [
    'a raw disk that is cut short',
    tar({ ...rawFiles, 'd.raw': disk.subarray(0, MiB) }),
    'the descriptor says',
  ],
  ['no archive at all', Buffer.from('<html>Not found</html>'), 'no tar or zip'],
  ['an empty file', Buffer.of(), 'no tar or zip'],
])('%s is corrupt', (_, content, message) => failsWith(pullOva(content), 'CORRUPT_DATA', message));

test('a missing disk is a concern, and a wrong capacity a warning', async () => {
  expect((await list(scratch({ 'vm.ova': tar({ 'vm.ovf': ovf() }) })('vm.ova')))[0].concerns).toMatchObject([
    { code: 'missing-disk-file' },
  ]);
  const { vm, concerns } = await pullOva(tar({ ...files, 'vm.ovf': ovf('disk.vmdk', { sizeBytes: MiB }) }));
  expect([vm.disks[0].sizeBytes, concerns]).toMatchObject([disk.length, [{ severity: 'warning' }]]);
});

test.each([
  ['vm.ova', { 'vm.ova': ova('web', [disk]) }],
  ['d.raw', { 'd.raw': disk }],
])('%s that changes while it is read is not trusted', async (name, content) => {
  const path = scratch(content)(name);
  const read = async (reader) => {
    await contentOf(reader);
    writeFileSync(path, 'more', { flag: 'a' });
  };
  await failsWith(pull(path, { read }), 'SOURCE_CHANGED', name);
});

test('a file that is rewritten with its mtime put back is not trusted', async () => {
  const [first, second] = [1, 2].map((seed) => gzipSync(ova('web', [noise(seed, MiB)]), { level: 0 }));
  const path = scratch({ 'vm.ova': first })('vm.ova');
  const putBack = () => utimesSync(path, 1000, 1000);
  putBack();
  const read = async (reader) => {
    await contentOf(reader);
    writeFileSync(path, Buffer.concat([second], first.length), { flag: 'r+' });
    putBack();
  };
  await failsWith(pull(path, { read }), 'SOURCE_CHANGED');
});

test('the fingerprint that release 1.0 stored with a snapshot still holds', async () => {
  const path = scratch({ 'd.raw': disk })('d.raw');
  const { dev, ino, size, mtimeNs } = statSync(path, { bigint: true });
  const stored = [path, dev, ino, size, mtimeNs].join(' ');
  await assertFingerprint(path, stored);
  writeFileSync(path, 'more', { flag: 'a' });
  await failsWith(assertFingerprint(path, stored), 'SOURCE_CHANGED');
});
