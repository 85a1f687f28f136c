import { createHash, createHmac } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { connect as connectTls, createServer as createTlsServer } from 'node:tls';
import { copyDisk } from '@drover/core';
import { MemoryDisk } from '@drover/testkit';
import { expect, onTestFinished, test } from 'vitest';
import { contentOf, expectSame, failsWith, sampleDisk } from '../../../test/support/disks.js';
import { savedForms, scratch } from '../../../test/support/files.js';
import { runReadmeExample } from '../../../test/support/readme.js';
import { inLab, inTurn } from '../../../test/support/rotation.js';
import { startSimulatedSshd, useSshd } from '../../../test/support/ssh.js';
import { freePort } from '../../../tools/servers/ports.js';
import { hostOf, transportTo } from './support/hosts.js';
import { transportSuite } from './support/transport-suite.js';

const sshd = useSshd('simulated');
const hostKey = () => readFileSync(sshd.knownHosts, 'utf8').trim().replace(/^\S+ /, '');
const tls13 = { minVersion: 'TLSv1.3', ciphers: 'TLS_AES_128_GCM_SHA256' };

async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

// The system tier runs all of it, against OpenSSH.
transportSuite(sshd, { mechanisms: inTurn(['ssh', 'https'], 2), slow: inLab });

test('host keys are trusted by pin, fingerprint, hashed name or opt-out, and not by a negated pattern', async () => {
  const name = `[127.0.0.1]:${sshd.port}`;
  const salt = Buffer.alloc(20, 3);
  const hashed = `|1|${salt.toString('base64')}|${createHmac('sha1', salt).update(name).digest('base64')}`;
  const at = scratch({
    hashed: `# note\n${hashed} ${hostKey()} comment`,
    negated: `*,!${name} ${hostKey()}`,
    port22: `127.0.0.1 ${hostKey()}`,
  });
  const digest = createHash('sha256')
    .update(Buffer.from(hostKey().split(' ')[1], 'base64'))
    .digest('base64');
  await hostOf(sshd, { knownHosts: [], hostKeys: [hostKey()] });
  await hostOf(sshd, { knownHosts: [], hostKeys: [`SHA256:${digest.replace('=', '')}`] });
  await hostOf(sshd, { knownHosts: [at('hashed')] });
  await hostOf(sshd, { knownHosts: [], verifyHostKey: false });
  await failsWith(hostOf(sshd, { knownHosts: [at('negated'), at('port22')] }), 'UNTRUSTED_HOST');
  await failsWith(hostOf(sshd, { hostKeys: ['nonsense'] }), 'INVALID_INPUT', 'TYPE BASE64');
  await failsWith(hostOf(sshd, { knownHosts: [at('none')] }), 'NOT_FOUND', 'none');
});

test('keys and known_hosts are read as editors save them', async () => {
  const keys = savedForms(readFileSync(sshd.identity, 'utf8'));
  for (const [index, [, known]] of savedForms(readFileSync(sshd.knownHosts, 'utf8')).entries()) {
    const { shell } = await hostOf(sshd, {
      privateKey: keys[index][1],
      knownHosts: [scratch({ known })('known')],
    });
    expect((await shell.run(['true'])).exitCode).toBe(0);
  }
  await failsWith(hostOf(sshd, { privateKey: hostKey() }), 'INVALID_INPUT', 'public key');
  await failsWith(hostOf(sshd, { pasword: 'x' }), 'INVALID_INPUT', 'Did you mean "password"');
  await failsWith(hostOf(sshd, { port: await freePort() }), 'CONNECTION_FAILED', 'firewall');
});

test('the HTTPS port serves no client without the session key', async () => {
  const port = await freePort();
  const transport = await transportTo(sshd, { mechanism: 'https', httpsPort: port });
  const place = { host: '127.0.0.1', port, rejectUnauthorized: false };
  const guess = { ...tls13, pskCallback: () => ({ psk: Buffer.alloc(32), identity: 'drover' }) };
  for (const options of [{}, guess])
    await expect(once(connectTls({ ...place, ...options }), 'secureConnect')).rejects.toThrow();
  const plain = connect(place).end('GET / HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: drover\r\n\r\n');
  expect(Buffer.concat(await plain.toArray().catch(() => [])).toString()).not.toContain('HTTP');
  expect((await transport.openReader(scratch({ disk: 'data' })('disk'))).sizeBytes).toBe(4);
});

test('another server on the HTTPS port is refused, and a port that is taken or closed is named', async () => {
  const other = await listening(createTlsServer({ ...tls13, pskCallback: () => Buffer.alloc(32) }));
  await failsWith(
    transportTo(sshd, { mechanism: 'https', publicHttpsPort: other }),
    'UNTRUSTED_HOST',
    'not our agent',
  );
  await failsWith(
    transportTo(sshd, { mechanism: 'https', httpsPort: await listening(createServer()) }),
    'CONNECTION_FAILED',
    'in use',
  );
  await failsWith(
    transportTo(sshd, { mechanism: 'https', publicHttpsPort: await freePort() }),
    'CONNECTION_FAILED',
    'firewall',
  );
});

test("a runtime that does not fit gives way to the host's own Node, and that to plain SSH", async () => {
  const at = scratch({ disk: sampleDisk(), 'node.exe': 'MZ' });
  const own = await transportTo(sshd, { runtimes: [at('node.exe')] });
  expect(own.warnings).toEqual([]);
  expect(await own.openReader(at('disk'))).toHaveProperty('digests');

  mkdirSync(at('bin'));
  writeFileSync(at('bin/node'), '#!/bin/sh\necho false', { mode: 0o755 });
  const old = await startSimulatedSshd(at());
  onTestFinished(old.stop);
  const plain = await transportTo(old, { runtimes: [at('node.exe')] });
  expect(plain.warnings).toEqual([expect.stringMatching(/node.exe does not run.*no Node 20.*plain SSH/s)]);
  expectSame(await contentOf(await plain.openReader(at('disk'))), sampleDisk());
});

test("the README's example runs", async () => {
  const content = sampleDisk(2 ** 20);
  const volume = scratch({ volume: Buffer.alloc(content.length, 1) })('volume');
  const openTransport = async (options) => {
    const transport = await transportTo(sshd, options);
    return { openWriter: () => transport.openWriter(volume) };
  };
  await runReadmeExample('transport', {
    copyDisk,
    readFile: async () => 'a key',
    openImage: async () => MemoryDisk.from(content).reader(),
    connectHost: async () => ({ openTransport, close: async () => undefined }),
  });
  expectSame(readFileSync(volume), content);
});
