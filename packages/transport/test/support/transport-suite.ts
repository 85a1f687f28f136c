import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { compareDisks, copyDisk } from '@drover/core';
import { openImage, openImageWriter } from '@drover/formats';
import { transportSuite as conformanceSuite } from '@drover/testkit';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { conforms } from '../../../../test/support/conformance.js';
import { contentOf, expectSame, failsWith, sampleDisk } from '../../../../test/support/disks.js';
import { KiB, MiB, noise, scratch } from '../../../../test/support/files.js';
import { killAgents, linkTo, newKey } from '../../../../test/support/ssh.js';
import { freePort } from '../../../../tools/servers/ports.js';
import { memoryRecords } from '../../../core/test/support/world.js';
import { hostOf, loginTo, overwrite, transportTo } from './hosts.js';

const awkwardName = `it's a "disk"; $(touch x) \`y\` *\n.raw`;

async function local(open, path) {
  const disk = await open(path, { format: 'raw' });
  onTestFinished(() => disk.close());
  return disk;
}

/** What every SSH server must show, simulated or real. */
export function transportSuite(sshd, { mechanisms = ['ssh', 'https'], slow = {} } = {}) {
  describe.each(mechanisms)('over %s', (mechanism) => {
    conforms(
      'the transport',
      conformanceSuite(async (content) => {
        const at = scratch({ disk: content });
        const transport = await transportTo(sshd, { mechanism });
        return {
          transport,
          disk: at('disk'),
          missingDisk: at('other'),
          content: () => readFileSync(at('disk')),
        };
      }),
    );

    /** A transport whose data crosses `link`. */
    async function linked(options = {}) {
      const httpsPort = await freePort();
      const link = await linkTo(mechanism === 'ssh' ? sshd.port : httpsPort);
      const route =
        mechanism === 'ssh' ? [{}, { port: link.port }] : [{ httpsPort, publicHttpsPort: link.port }, {}];
      return { link, transport: await transportTo(sshd, { mechanism, ...route[0], ...options }, route[1]) };
    }

    test.each(['never', 'always'])(
      'writes over old data and reads back identical, compressing %s',
      async (compression) => {
        const disk = sampleDisk(21 * MiB + 777);
        const at = scratch({ from: disk, [awkwardName]: noise(9, disk.length) });
        const transport = await transportTo(sshd, { mechanism, compression });
        const writer = await transport.openWriter(at(awkwardName));
        const { bytesSent, bytesWritten } = await copyDisk(await local(openImage, at('from')), writer);
        expectSame(readFileSync(at(awkwardName)), disk);
        expect(bytesSent < bytesWritten / 2).toBe(compression === 'always');
        expectSame(await contentOf(await transport.openReader(at(awkwardName))), disk);
        expect(transport.warnings).toEqual([]);
        await transport.close();
        await vi.waitFor(() => expect(sshd.agents()).toEqual([]), 10_000);
      },
    );

    test('a second pull moves only digests and what changed, and a comparison only digests', async () => {
      const at = scratch({ far: noise(1, 16 * MiB), near: Buffer.alloc(16 * MiB) });
      const { link, transport } = await linked();
      const [reader, writer, ledger] = [
        await transport.openReader(at('far')),
        await local(openImageWriter, at('near')),
        memoryRecords(),
      ];
      await copyDisk(reader, writer, { ledger });
      expect(link.connections).toBeGreaterThan(1);
      overwrite(at('far'), noise(2, 10), 5 * MiB);
      const copy = await local(openImage, at('near'));
      link.bytes = 0;
      expect((await compareDisks(reader, copy)).differences).toEqual([{ offset: 5 * MiB, length: 64 * KiB }]);
      expect(await copyDisk(reader, writer, { ledger })).toMatchObject({ bytesWritten: 64 * KiB });
      expect(link.bytes).toBeLessThan(256 * KiB);
      expectSame(readFileSync(at('near')), readFileSync(at('far')));
    });

    const faults = {
      'a dropped connection': ({ link }) => link.cut(),
      'a connection that goes silent': ({ link }) => link.blackhole(),
      'a killed agent': () => killAgents(sshd),
    };

    test.each(Object.keys(faults))(
      'T12: after %s, what was not flushed is sent again, in order',
      async (fault) => {
        const at = scratch({ disk: Buffer.alloc(4 * MiB, 1) });
        const route = await linked({ silenceTimeoutMs: 2000 });
        const writer = await route.transport.openWriter(at('disk'));
        await writer.write(noise(1, MiB), 0);
        await writer.flush();
        await writer.write(noise(2, 2 * MiB), MiB);
        await writer.zero({ offset: 2 * MiB, length: 2 * MiB });
        await writer.write(noise(3, 100), 3 * MiB);
        const expected = readFileSync(at('disk'));
        faults[fault](route);
        // As if the host had lost its cache. The mark in the flushed part shows that that is not sent again.
        overwrite(at('disk'), Buffer.alloc(3 * MiB + 1, 7), MiB - 1);
        await writer.write(expected.subarray(0, 512), 0);
        await writer.flush();
        expectSame(readFileSync(at('disk')), expected.fill(7, MiB - 1, MiB));
        expect(route.transport.warnings).toEqual([expect.stringContaining('Connecting again')]);
      },
    );

    test('copies in both directions ride out repeated cuts', slow, async () => {
      const disk = noise(4, 72 * MiB);
      const at = scratch({ from: disk, far: Buffer.alloc(disk.length), back: Buffer.alloc(disk.length) });
      const { link, transport } = await linked();
      const cutLater = () => link.after(40 * MiB, () => [link.cut(), cutLater()]);
      cutLater();
      await copyDisk(await local(openImage, at('from')), await transport.openWriter(at('far')));
      await copyDisk(await transport.openReader(at('far')), await local(openImageWriter, at('back')));
      expectSame(readFileSync(at('back')), disk);
      expect(transport.warnings.length).toBeGreaterThan(2);
    });

    test('works through a jump host', async () => {
      const at = scratch({ disk: sampleDisk(9 * MiB) });
      const hop = await linkTo(sshd.port);
      const transport = await transportTo(sshd, { mechanism }, { jump: loginTo(sshd, { port: hop.port }) });
      expectSame(await contentOf(await transport.openReader(at('disk'))), sampleDisk(9 * MiB));
      expect(hop.bytes).toBeGreaterThan(3 * MiB);
      await transport.close();
      await vi.waitFor(() => expect(hop.open).toBe(1), 10_000);
    });
  });

  test('a disk that was replaced while the connection was down is not written to', async () => {
    const at = scratch({ disk: Buffer.alloc(MiB), other: Buffer.alloc(MiB, 5) });
    const writer = await (await transportTo(sshd)).openWriter(at('disk'));
    await writer.write(noise(1, 100), 0);
    killAgents(sshd);
    renameSync(at('other'), at('disk'));
    await failsWith(writer.flush(), 'IO_FAILED', 'was replaced');
    expectSame(readFileSync(at('disk')), Buffer.alloc(MiB, 5));
  });

  test('a connection that stays down fails the call, as one to retry', async () => {
    const link = await linkTo(sshd.port);
    const transport = await transportTo(sshd, { reconnectTimeoutMs: 300 }, { port: link.port });
    const reader = await transport.openReader(scratch({ disk: 'data' })('disk'));
    await link.close();
    await expect(reader.read(Buffer.alloc(4), 0)).rejects.toMatchObject({
      code: 'CONNECTION_FAILED',
      retryable: true,
    });
  });

  test('refuses a missing disk, a folder, a range outside, and a second writer', slow, async () => {
    const at = scratch({ disk: Buffer.alloc(MiB) });
    const transport = await transportTo(sshd);
    await failsWith(transport.openReader(at('none')), 'NOT_FOUND', 'none');
    await failsWith(transport.openWriter('serial:no-such-disk'), 'NOT_FOUND', 'attached');
    await failsWith(transport.openWriter(at()), 'INVALID_INPUT', 'neither a file');
    await failsWith(
      (await transport.openWriter(at('disk'))).write(Buffer.alloc(2), MiB - 1),
      'INVALID_INPUT',
      'outside',
    );
    await failsWith((await transportTo(sshd)).openWriter(at('disk')), 'IO_FAILED', 'in use');
  });

  test('the agent is uploaded once, and again if its cache was damaged', slow, async () => {
    const [cacheFolder, host] = [scratch()('cache'), await hostOf(sshd)];
    const installs = async () => {
      const events = [];
      await (await host.openTransport({ cacheFolder, onEvent: (event) => events.push(event) })).close();
      return events.map(({ message }) => message);
    };
    expect(await installs()).toEqual([expect.stringContaining('Installing')]);
    expect(await installs()).toEqual([]);
    await host.shell.run([
      'sh',
      '-c',
      'for file in "$1"/agents/*/agent.mjs; do echo broken >"$file"; done',
      'sh',
      cacheFolder,
    ]);
    expect(await installs()).toEqual([expect.stringContaining('Installing')]);
  });

  test('where no agent can run, plain SSH copies both ways, with a warning, and resends after a cut', async () => {
    const disk = sampleDisk();
    const at = scratch({ from: disk, [awkwardName]: noise(9, disk.length) });
    const link = await linkTo(sshd.port);
    const transport = await transportTo(sshd, { cacheFolder: at('from/cache') }, { port: link.port });
    expect(transport.warnings).toEqual([expect.stringContaining('Falling back to plain SSH')]);
    link.after(500 * KiB, link.cut);
    await copyDisk(await local(openImage, at('from')), await transport.openWriter(at(awkwardName)));
    expect(transport.warnings).toHaveLength(2);
    expectSame(readFileSync(at(awkwardName)), disk);
    expectSame(await contentOf(await transport.openReader(at(awkwardName))), disk);
  });

  test('the shell passes arguments and input as they are, and ends a command that is late', async () => {
    const { shell } = await hostOf(sshd);
    const script = 'printf %s "$1"; cat; echo oops >&2; exit 3';
    const { exitCode, stdout, stderr } = await shell.run(['sh', '-c', script, 'sh', awkwardName], {
      stdin: noise(1, 3 * MiB),
    });
    expect([exitCode, `${stderr}`]).toEqual([3, 'oops\n']);
    expectSame(stdout, Buffer.concat([Buffer.from(awkwardName), noise(1, 3 * MiB)]));
    await failsWith(shell.run(['sleep', '5'], { timeoutMs: 300 }), 'TIMEOUT');
    expect((await shell.run(['true'])).exitCode).toBe(0);
  });

  test('an unknown, changed or revoked host key is refused, and so is a client without credentials', async () => {
    const known = readFileSync(sshd.knownHosts, 'utf8');
    const at = scratch({
      empty: '',
      changed: `[127.0.0.1]:${sshd.port} ${newKey().line}`,
      revoked: `@revoked ${known}${known}`,
    });
    await failsWith(hostOf(sshd, { knownHosts: [at('empty')] }), 'UNTRUSTED_HOST', /SHA256:.*is not known/);
    await failsWith(hostOf(sshd, { knownHosts: [at('changed')] }), 'UNTRUSTED_HOST', 'not the one on record');
    await failsWith(hostOf(sshd, { knownHosts: [at('revoked')] }), 'UNTRUSTED_HOST', 'revoked');
    await failsWith(hostOf(sshd, { jump: loginTo(sshd, { knownHosts: [at('empty')] }) }), 'UNTRUSTED_HOST');
    await failsWith(hostOf(sshd, { privateKey: newKey().pem }), 'AUTH_FAILED');
    await failsWith(hostOf(sshd, { privateKey: undefined }), 'AUTH_FAILED');
    await failsWith(
      hostOf(sshd, { privateKey: undefined, username: 'tester', password: 'wrong' }),
      'AUTH_FAILED',
    );
    writeFileSync(at('empty'), known);
    await hostOf(sshd, {
      knownHosts: [at('empty')],
      privateKey: undefined,
      username: 'tester',
      password: sshd.password,
    });
  });
}
