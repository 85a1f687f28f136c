import {
  chmodSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { createImage, openImage, openImageWriter } from '@drover/formats';
import { expect, onTestFinished, test, vi } from 'vitest';
import { drover, startDrover } from '../../../test/support/command.js';
import { expectSame, sampleDisk } from '../../../test/support/disks.js';
import { KiB, MiB, noise, scratch } from '../../../test/support/files.js';
import { useSshd } from '../../../test/support/ssh.js';
import { ova } from '../../../tools/samples/ova.js';
import { serving } from '../../nbd/test/support/disks.js';
import { overwrite } from '../../transport/test/support/hosts.js';

const sshd = useSshd('simulated');
const copy = (...args) => drover('copy', ...args, ...sshd.flags, '--json');
const refusal = (status, code, text = '') => ({
  status,
  json: { error: { code, message: expect.stringContaining(text) } },
});

test.each([[[]], [['--https-port', '0']]])(
  'a disk goes to a host, across it and back, with the flags %j',
  async (flags) => {
    const at = scratch({ from: sampleDisk(), 'b 100%': 'old' });
    chmodSync(at('b 100%'), 0o640);
    await copy(at('from'), sshd.url(at("new/it's a")), ...flags);
    await copy(sshd.url(at("new/it's%20a")), sshd.url(at('b 100%')), ...flags);
    expect(await copy(sshd.url(at('b 100%')), at('back'), ...flags)).toMatchObject({ status: 0 });
    expectSame(readFileSync(at('back')), sampleDisk());
    expect(statSync(at('b 100%')).mode & 0o777).toBe(0o640);
    expect(readdirSync(at()).sort()).toEqual(['b 100%', 'back', 'from', 'new']);
  },
);

test('with state, only differences travel: to a copy that was there, after a change, and after someone else wrote', async () => {
  const at = scratch({ from: noise(1, 4 * MiB), to: noise(1, 4 * MiB).subarray(0, 3 * MiB) });
  const sync = async (bytesWritten) => {
    const { json } = await copy(at('from'), sshd.url(at('to')), '--state', at('state'));
    expect(json.bytesWritten).toBe(bytesWritten);
    expect(json.bytesSent).toBeLessThan(bytesWritten + 8 * KiB);
    expectSame(readFileSync(at('to')), readFileSync(at('from')));
  };
  await sync(MiB);
  overwrite(at('from'), noise(2, 10), MiB);
  await sync(64 * KiB);
  overwrite(at('to'), noise(3, 10), 2 * MiB);
  await sync(64 * KiB);
});

test('an image on a host is decoded, and may not lead out of its folder or be written over', async () => {
  const at = scratch();
  mkdirSync(at('vm'));
  const base = await createImage(at('vm/base.qcow2'), { format: 'qcow2', sizeBytes: MiB });
  await base.write(noise(1, MiB), 0);
  await base.flush().then(() => base.close());
  await (
    await createImage(at('vm/top.qcow2'), { format: 'qcow2', sizeBytes: MiB, backingFile: 'base.qcow2' })
  ).close();
  await copy(sshd.url(at('vm/top.qcow2')), sshd.url('/~/at-home.raw'));
  expectSame(readFileSync(`${sshd.folder}/at-home.raw`), noise(1, MiB));
  expect(await copy(sshd.url(at('vm/top.qcow2')), at('vm/base.qcow2'))).toMatchObject(
    refusal(2, 'INVALID_INPUT', 'part of the disk'),
  );
  expect(await copy(at('vm/top.qcow2'), sshd.url(at('vm/base.qcow2')))).toMatchObject(
    refusal(2, 'INVALID_INPUT', 'part of the disk'),
  );
  mkdirSync(at('other'));
  writeFileSync(at('other/top.qcow2'), readFileSync(at('vm/top.qcow2')));
  symlinkSync('../vm/base.qcow2', at('other/base.qcow2'));
  expect(await copy(sshd.url(at('other/top.qcow2')), at('out'))).toMatchObject(
    refusal(2, 'UNSAFE_REFERENCE'),
  );
});

test('wrong addresses, an unknown host and missing credentials are refused before anything is written', async () => {
  const at = scratch({ from: 'data', empty: '' });
  const to = sshd.url(at('to'));
  const bare = (env, ...flags) =>
    startDrover(['copy', at('from'), to, '--json', ...flags], { env: { HOME: at(), ...env } }).done;
  expect(await bare({}, '--identity', sshd.identity, '--known-hosts', at('empty'))).toMatchObject(
    refusal(1, 'UNTRUSTED_HOST', 'SHA256:'),
  );
  expect(await bare({}, '--known-hosts', sshd.knownHosts)).toMatchObject(refusal(1, 'AUTH_FAILED'));
  const leaked = await copy(at('from'), to.replace('root@', 'root:hunter2@'));
  expect(leaked).toMatchObject(refusal(2, 'INVALID_INPUT', 'DROVER_SSH_PASSWORD'));
  expect(leaked.stdout + leaked.stderr).not.toContain('hunter2');
  expect(await copy(at('from'), sshd.url(''))).toMatchObject(refusal(2, 'INVALID_INPUT', 'names no file'));
  expect(await copy(at('from'), sshd.url(at()))).toMatchObject(refusal(2, 'INVALID_INPUT', 'directory'));
  expect(await copy(at('from'), to, '--to-format', 'qcow2')).toMatchObject(refusal(2, 'UNSUPPORTED', 'raw'));
  expect(await copy(sshd.url(at('none')), at('to'))).toMatchObject(refusal(2, 'NOT_FOUND', 'none'));
  expect(readdirSync(at()).sort()).toEqual(['empty', 'from']);
  expect(await bare({ DROVER_SSH_PASSWORD: sshd.password }, '--no-verify-host-key')).toMatchObject({
    status: 0,
  });
  expect(await copy(at('from'), to, '--jump', `127.0.0.1:${sshd.port}`)).toMatchObject({ status: 0 });
});

test('an NBD export is written incrementally and read, and one that was altered is repaired', async () => {
  const at = scratch({ from: sampleDisk(), served: noise(5, 6 * MiB) });
  const [reader, writer] = [
    await openImage(at('served')),
    await openImageWriter(at('served'), { format: 'raw' }),
  ];
  onTestFinished(() => Promise.all([reader.close(), writer.close()]));
  const uri = (await serving({ disk: { reader, writer } })).uri('disk');
  const sync = async () => (await copy(at('from'), uri, '--state', at('state'))).json.bytesWritten;
  expect(await sync()).toBeGreaterThan(MiB);
  expect(await sync()).toBe(0);
  overwrite(at('served'), noise(6, 10), 0);
  expect(await sync()).toBe(64 * KiB);
  await copy(uri, at('back'));
  expectSame(readFileSync(at('back')).subarray(0, sampleDisk().length), sampleDisk());
});

test('sync repeats on a schedule, and a waiting cutover starts on SIGUSR2', async () => {
  const at = scratch({ 'vm.ova': ova('web', [sampleDisk(MiB)]) });
  const args = [at('vm.ova'), at('out'), '--json'];
  const repeated = await drover('sync', ...args, '--until-delta', '0');
  expect(repeated.json).toMatchObject([{ syncs: 2, reason: 'small-delta', deltaBytes: 0 }]);
  expect(repeated.stderr).toContain('Restore point 2: 0 B changed');
  for (const wrong of [
    ['--at', '2020-01-01T10:00'],
    ['--at', '2999-02-30T10:00'],
    ['--interval', '10'],
    ['--at', '10:00', '--max-syncs', '2'],
  ])
    expect((await drover('cutover', ...args, ...wrong)).status).toBe(2);
  const waiting = startDrover(['cutover', ...args, '--no-morph', '--at', '2999-01-01T10:00']);
  await vi.waitFor(() => expect(waiting.output.stderr).toContain('Restore point 3'), 30_000);
  waiting.child.kill('SIGUSR2');
  expect(await waiting.done).toMatchObject({ status: 0, json: [{ name: 'web', restorePoint: 4 }] });
});
