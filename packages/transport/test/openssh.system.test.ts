import { spawn } from 'node:child_process';
import { copyFileSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { copyDisk } from '@drover/core';
import { openImage } from '@drover/formats';
import { expect, onTestFinished, test } from 'vitest';
import { run } from '../../../test/support/command.js';
import { contentOf, expectSame, failsWith, sampleDisk } from '../../../test/support/disks.js';
import { MiB, noise, scratch } from '../../../test/support/files.js';
import { useSshd } from '../../../test/support/ssh.js';
import { untilListening } from '../../../tools/servers/ports.js';
import { hostOf, transportTo } from './support/hosts.js';
import { transportSuite } from './support/transport-suite.js';

const sshd = useSshd('OpenSSH');
const strict = useSshd('OpenSSH', ['AllowTcpForwarding no', 'Ciphers aes256-ctr']);
const modes = [
  ['the agent', () => ({})],
  ['plain SSH', () => ({ cacheFolder: '/dev/null/cache' })],
];

function loopDevice(path, ...options) {
  const device = run('losetup', '--find', '--show', ...options, path).trim();
  onTestFinished(() => void run('losetup', '--detach', device));
  return device;
}

transportSuite(sshd);

test('logs in with an encrypted key, through an agent, and by the only known kind of host key', async () => {
  const at = scratch({ ecdsa: `[127.0.0.1]:* ${readFileSync(`${sshd.folder}/host-ecdsa.pub`)}` });
  copyFileSync(sshd.identity, at('id'));
  run('ssh-keygen', '-p', '-N', 'open sesame', '-f', at('id'));
  await failsWith(hostOf(sshd, { privateKey: readFileSync(at('id')) }), 'INVALID_INPUT', 'passphrase');
  await hostOf(sshd, {
    privateKey: readFileSync(at('id')),
    passphrase: 'open sesame',
    knownHosts: [at('ecdsa')],
  });
  const agent = spawn('ssh-agent', ['-D', '-a', at('socket')], { stdio: 'ignore' });
  onTestFinished(() => void agent.kill());
  await untilListening({ path: at('socket') });
  await failsWith(hostOf(sshd, { privateKey: undefined, agent: at('socket') }), 'AUTH_FAILED');
  run('env', `SSH_AUTH_SOCK=${at('socket')}`, 'ssh-add', sshd.identity);
  await hostOf(sshd, { privateKey: undefined, agent: at('socket') });
});

test("sudo takes the password, which never reaches a command's input", async () => {
  const [tester, at] = [{ username: 'tester' }, scratch({ disk: 'only for root' })];
  const host = await hostOf(sshd, { ...tester, password: sshd.password }, { sudo: true });
  for (const stdin of ['first', 'second'])
    expect(`${(await host.shell.run(['sh', '-c', 'id -u; cat'], { stdin })).stdout}`).toBe(`0\n${stdin}`);
  expect(`${await contentOf(await (await host.openTransport()).openReader(at('disk')))}`).toBe(
    'only for root',
  );
  await failsWith((await transportTo(sshd, {}, tester)).openReader(at('disk')), 'IO_FAILED', 'permissions');
  for (const password of [undefined, 'wrong'])
    await failsWith(
      (await hostOf(sshd, { ...tester, password }, { sudo: true })).shell.run(['true']),
      'AUTH_FAILED',
      'sudo',
    );
});

test('a server that forbids forwarding still carries the data', async () => {
  const at = scratch({ disk: noise(1, 24 * MiB) });
  expectSame(await contentOf(await (await transportTo(strict)).openReader(at('disk'))), noise(1, 24 * MiB));
});

test.each(modes)(
  'T14: with %s, a dirty device of 4 KiB sectors takes a disk that ends inside a sector',
  async (_, options) => {
    const disk = sampleDisk(7 * MiB + 512);
    const at = scratch({ from: disk, backing: Buffer.alloc(8 * MiB, 0xee) });
    const device = loopDevice(at('backing'), '--sector-size', '4096');
    const [from, writer] = [
      await openImage(at('from')),
      await (await transportTo(sshd, options())).openWriter(device),
    ];
    await copyDisk(from, writer).finally(() => from.close());
    await writer.zero({ offset: 0, length: 512 });
    await writer.flush();
    await writer.close();
    expectSame(
      readFileSync(at('backing')),
      Buffer.concat([disk.fill(0, 0, 512), Buffer.alloc(MiB - 512, 0xee)]),
    );
    expect(statSync(at('backing')).blocks * 512).toBeLessThan(4 * MiB);
  },
);

test('T17: a device that is open cannot be mounted, and one that is mounted is not opened', async () => {
  const at = scratch();
  mkdirSync(at('mount'));
  writeFileSync(at('backing'), Buffer.alloc(8 * MiB));
  run('mkfs.ext4', '-q', at('backing'));
  const device = loopDevice(at('backing'));
  const transport = await transportTo(sshd);
  for (const open of [transport.openWriter, transport.openReader]) {
    const disk = await open(device);
    expect(() => run('mount', device, at('mount'))).toThrow(/busy/);
    await disk.close();
  }
  // The server has a mount namespace of its own.
  expect((await transport.shell.run(['mount', device, at('mount')])).exitCode).toBe(0);
  try {
    for (const [, options] of modes)
      await failsWith((await transportTo(sshd, options())).openWriter(device), 'IO_FAILED', 'in use');
  } finally {
    await transport.shell.run(['umount', at('mount')]);
  }
});
