// The plugin among the examples is run by release.system.test.ts, outside the repository.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { ova } from '../tools/samples/ova.js';
import { expectSame, readImage, sampleDisk } from './support/disks.js';
import { MiB, repository, scratch } from './support/files.js';
import { inCi } from './support/rotation.js';

const [first, second] = [sampleDisk(MiB), sampleDisk(2 * MiB, 2)];
const example = (path, ...args) =>
  [process.execPath, ['--import', 'tsx', `examples/${path}`, ...args], { cwd: repository }] as const;

test('the tool unpacks every disk, inside its folder', () => {
  const at = scratch({ 'in.ova': ova('../web', [first, second]) });
  const { status, stderr } = spawnSync(...example('tool/export-disks.ts', at('in.ova'), at('out')));
  expect([status, String(stderr)]).toEqual([0, '']);
  expectSame(readFileSync(at('out/..%2Fweb-0.raw')), first);
  expectSame(readFileSync(at('out/..%2Fweb-1.raw')), second);
});

test('the tool fails on a disk that its checksum disowns', inCi, () => {
  const archive = ova('web', [first]);
  archive.write('0'.repeat(64), archive.indexOf('SHA256(disk0.vmdk)= ') + 20);
  const at = scratch({ 'in.ova': archive });
  const { status, stderr } = spawnSync(...example('tool/export-disks.ts', at('in.ova'), at('out')));
  expect([status, String(stderr)]).toEqual([1, expect.stringMatching(/^[A-Z_]+: .*disk0\.vmdk/)]);
});

test(
  'the service syncs with its own step, deploys the last sync, and stops when it is asked to',
  inCi,
  async () => {
    const at = scratch({ 'in.ova': ova('web', [first]) });
    const child = spawn(...example('service/server.ts', at('in.ova'), at('out'), '0'));
    onTestFinished(() => void child.kill('SIGKILL'));
    const greeting = String(await Promise.race([once(child.stdout, 'data'), text(child.stderr)]));
    expect(greeting).toMatch(/^Listening on http:\/\/127\.0\.0\.1:\d+\n$/);
    const call = async (method, path) => {
      const reply = await fetch(greeting.trim().split(' ')[2] + path, { method });
      return [reply.status, await reply.json()];
    };

    expect(await call('POST', '/replicas/web/sync')).toEqual([200, { catalogued: 'web@1' }]);
    const changed = sampleDisk(MiB, 3);
    writeFileSync(at('in.ova'), ova('web', [changed]));
    expect(await call('POST', '/replicas/web/sync')).toEqual([200, { catalogued: 'web@2' }]);
    expect(readFileSync(at('out/catalogue.jsonl'), 'utf8')).toBe(
      '{"machine":"web","disks":1,"restorePoint":1}\n{"machine":"web","disks":1,"restorePoint":2}\n',
    );
    expect(await call('POST', '/replicas/web/deploy')).toMatchObject([200, { vm: { name: 'web' } }]);
    expectSame(await readImage(at('out/web/disk0.qcow2')), changed);
    expect(await call('POST', '/replicas/absent/sync')).toMatchObject([404, { code: 'NOT_FOUND' }]);
    expect(await call('GET', '/replicas')).toMatchObject([200, [{ vm: 'web', deployments: [{}] }]]);

    child.kill('SIGTERM');
    expect(await once(child, 'exit')).toEqual([0, null]);
  },
);
