import { execFile } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { copyDisk } from '@drover/core';
import { openImage, openImageWriter } from '@drover/formats';
import { openNbd } from '@drover/nbd';
import { expect, onTestFinished, test } from 'vitest';
import { run } from '../../../test/support/command.js';
import { contentOf, expectSame, failsWith, sampleDisk } from '../../../test/support/disks.js';
import { KiB, MiB, noise, scratch } from '../../../test/support/files.js';
import { makeCertificates, startNbdServer } from '../../../tools/servers/nbd.js';
import { listOf, opened, serving } from './support/disks.js';

const disk = sampleDisk(40 * MiB);
/** Our server runs in this process, so its clients must not block it. */
const client = async (program, ...args) => (await promisify(execFile)(program, args)).stdout;

async function peer(program, args) {
  const { port, stop } = await startNbdServer(program, args);
  onTestFinished(stop);
  return `127.0.0.1:${port}/`;
}

async function image(open, path, format = 'raw') {
  const file = await open(path, { format });
  onTestFinished(() => file.close());
  return file;
}

test.each([
  ['nbdkit', 'plainly', (file) => ['file', file]],
  ['nbdkit', 'with simple replies', (file) => ['--no-sr', 'file', file]],
  ['nbdkit', 'with no options', (file) => ['--mask-handshake=0', 'file', file]],
  [
    'nbdkit',
    'with no zeroing and one connection',
    (file) => ['--filter=nozero', '--filter=multi-conn', 'file', file, 'multi-conn-mode=disable'],
  ],
  [
    'nbdkit',
    'with 4 KiB blocks and small requests (T14)',
    (file) => [
      '--filter=blocksize-policy',
      'file',
      file,
      'blocksize-minimum=4K',
      'blocksize-maximum=64K',
      'blocksize-error-policy=error',
    ],
  ],
  ['nbdkit', 'whose map fails (T16)', (file) => ['--filter=error', 'file', file, 'error-extents-rate=100%']],
  ['qemu-nbd', 'plainly', (file) => ['--format=raw', '--shared=4', file]],
  ['qemu-nbd', 'for one client', (file) => ['--format=raw', file]],
])('we write to and read from %s %s', async (program, _, args) => {
  const at = scratch({ from: disk, served: noise(7, disk.length), back: noise(8, disk.length) });
  const remote = await opened(`nbd://${await peer(program, args(at('served')))}`);
  await copyDisk(await image(openImage, at('from')), remote);
  await remote.write(Buffer.from('odd'), 4095);
  await remote.zero({ offset: 0, length: 512 });
  await remote.flush();
  const expected = Buffer.from(disk).fill('odd', 4095, 4098).fill(0, 0, 512);
  expectSame(readFileSync(at('served')), expected);
  await copyDisk(remote, await image(openImageWriter, at('back')));
  expectSame(readFileSync(at('back')), expected);
});

test("we read qemu-nbd's allocation and dirty bitmap", async () => {
  const path = scratch()('disk.qcow2');
  run('qemu-img', 'create', '-f', 'qcow2', path, '6G');
  run('qemu-io', '-c', 'write 0 64k', path);
  run('qemu-img', 'bitmap', '--add', path, 'daily');
  run('qemu-io', '-c', 'write 5G 64k', path);
  const remote = await opened(`nbd://${await peer('qemu-nbd', ['--read-only', '--bitmap=daily', path])}`, {
    dirtyBitmaps: ['daily'],
  });
  const later = [5 * 2 ** 30, 64 * KiB];
  expect(await listOf(remote.extents({ offset: 0, length: remote.sizeBytes }))).toEqual([
    [0, 64 * KiB],
    later,
  ]);
  expect(await listOf(remote.changesSince('daily'))).toEqual([later]);
});

test('over TLS, both ends are verified', async () => {
  const at = scratch({ served: disk });
  const [ours, others] = [makeCertificates(at('ours')), makeCertificates(at('others'))];
  const place = await peer('nbdkit', [
    '--tls=require',
    '--tls-verify-peer',
    `--tls-certificates=${ours}`,
    'file',
    at('served'),
  ]);
  const uri = `nbds://${place}?tls-certificates=${ours}`;
  expectSame(await contentOf(await opened(uri)), disk);
  await failsWith(openNbd(`nbd://${place}`), 'AUTH_FAILED', 'requires TLS');
  await failsWith(openNbd(`nbds://${place}?tls-certificates=${others}`), 'UNTRUSTED_HOST', 'not trusted');
  await failsWith(openNbd(`${uri}&tls-hostname=other.example`), 'UNTRUSTED_HOST', 'not trusted');
  rmSync(at('ours/client-cert.pem'));
  rmSync(at('ours/client-key.pem'));
  await expect(openNbd(uri)).rejects.toMatchObject({
    code: expect.stringMatching(/AUTH_FAILED|CONNECTION_FAILED/),
  });
});

test.each(['plainly', 'over TLS'])(
  'nbdcopy reads a VMDK from our server and writes a disk to it, %s',
  async (how) => {
    const at = scratch({ 'from.raw': disk, served: noise(7, disk.length) });
    run(
      'qemu-img',
      'convert',
      '-O',
      'vmdk',
      '-o',
      'subformat=streamOptimized',
      at('from.raw'),
      at('disk.vmdk'),
    );
    const pem = (name) => readFileSync(`${at('tls')}/${name}.pem`);
    const query = how === 'plainly' ? '' : `?tls-certificates=${makeCertificates(at('tls'))}`;
    const server = await serving(
      {
        vmdk: { reader: await image(openImage, at('disk.vmdk'), 'vmdk') },
        raw: {
          reader: await image(openImage, at('served')),
          writer: await image(openImageWriter, at('served')),
        },
      },
      query ? { tls: { cert: pem('server-cert'), key: pem('server-key'), ca: pem('ca-cert') } } : {},
    );
    await client('nbdcopy', server.uri('vmdk') + query, at('copy'));
    expectSame(readFileSync(at('copy')), disk);
    await client('nbdcopy', '--flush', at('from.raw'), server.uri('raw') + query);
    expectSame(readFileSync(at('served')), disk);
    await expect(client('nbdcopy', at('from.raw'), server.uri('vmdk') + query)).rejects.toThrow(/read-only/);
    if (!query) return;
    await expect(client('nbdinfo', server.uri('raw').replace('nbds:', 'nbd:'))).rejects.toThrow(
      /error to opt_go/,
    );
    makeCertificates(at('stranger'));
    writeFileSync(at('stranger/ca-cert.pem'), pem('ca-cert'));
    await expect(
      client('nbdinfo', `${server.uri('raw')}?tls-certificates=${at('stranger')}`),
    ).rejects.toThrow();
    await expect(
      openNbd({
        host: '127.0.0.1',
        port: Number(new URL(server.uri()).port),
        exportName: 'raw',
        tls: { ca: pem('ca-cert') },
      }),
    ).rejects.toThrow();
  },
);

test('QEMU and nbdinfo see our content, exports and dirty bitmap', async () => {
  const at = scratch({ disk });
  const reader = {
    ...(await image(openImage, at('disk'))),
    changesSince: async () => [{ offset: MiB, length: 64 * KiB }],
  };
  const server = await serving({ first: { reader, dirtyBitmaps: { daily: 'token' } } });
  expect(
    await client('qemu-img', 'compare', '-f', 'raw', '-F', 'raw', at('disk'), server.uri('first')),
  ).toContain('identical');
  expect(await client('nbdinfo', '--list', server.uri())).toMatch(/export="first".*qemu:dirty-bitmap:daily/s);
  const map = JSON.parse(
    await client('nbdinfo', '--json', '--map=qemu:dirty-bitmap:daily', server.uri('first')),
  );
  expect(map.filter(({ type }) => type === 1)).toMatchObject([{ offset: MiB, length: 64 * KiB }]);
});
