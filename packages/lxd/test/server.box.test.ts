import { readFileSync, writeFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { listChoices } from '@drover/core';
import { closing, standaloneContext } from '@drover/core/toolkit';
import { lxdTarget } from '@drover/lxd';
import { expect, test } from 'vitest';
import { run } from '../../../test/support/command.js';
import { expectSame, failsWith, sampleDisk } from '../../../test/support/disks.js';
import { MiB, scratch } from '../../../test/support/files.js';
import { replicaFromMemory } from '../../../test/support/replicas.js';
import { Server } from '../src/api/server.js';
import { resolveConnection } from '../src/connection.js';
import { Planner } from '../src/planner.js';
import { importRoot } from '../src/resources/repack.js';
import { createCustom, takeSnapshot } from '../src/resources/volumes.js';
import { createForward } from '../src/workers/forwards.js';
import { instanceBackup } from './support/tarballs.js';

const { LXD_DIR, LXD_URL: url, DROVER_LAB } = process.env;
const cacert = `${LXD_DIR}/server.crt`;
const connection = {
  url,
  cacert,
  client_cert: `${DROVER_LAB}/client.crt`,
  client_key: `${DROVER_LAB}/client.key`,
  poll_interval_seconds: 0.1,
};
const lxc = (...args) => run('lxc', ...args);
const volumeNames = () =>
  JSON.parse(lxc('storage', 'volume', 'list', 'default', '--format=json')).map(({ name }) => name);
const fileOf = (name) => `${LXD_DIR}/storage-pools/default/custom/default_${name}/root.img`;
const setupOf = (options = {}) => ({
  server: new Server(resolveConnection(connection, '.'), 'default'),
  options,
});
const poolsBy = async (way) =>
  (await listChoices(lxdTarget({ connection: way }))).storage.map(({ id }) => id);
const tokenFor = (name, ...flags) =>
  lxc('config', 'trust', 'add', '--name', name, '--quiet', ...flags).trim();
const newIdentity = (at = scratch()) => ({ client_cert: at('client.crt'), client_key: at('client.key') });

// The first disk would be the root of an instance, which this server refuses.
const disk = { id: 'data', sizeBytes: 5 * MiB + 1536, bus: 'scsi', sectorBytes: 512 };
const request = { vm: { name: 'web', disks: [{ id: 'first' }, disk] }, disk };

test('trust: the socket, a certificate and a token work, and a spent token and an unknown server do not', async () => {
  const trust_token = tokenFor(`test${Date.now()}`);
  for (const way of [{}, connection, { trust_token, ...newIdentity() }])
    expect(await poolsBy(way)).toEqual(['default']);
  await failsWith(poolsBy({ trust_token, ...newIdentity() }), 'AUTH_FAILED', 'used or expired');
  await failsWith(poolsBy({ ...connection, cacert: undefined }), 'UNTRUSTED_HOST');
});

test('a block volume is made, snapshotted and cloned with its bytes, and all is deleted again', async () => {
  const [target, content] = [lxdTarget({ connection }), sampleDisk(6 * MiB)];
  await closing(standaloneContext(target), async (context) => {
    const volume = await target.createVolume(request, context);
    expect([volume.zeroed, readFileSync(fileOf(volume.id)).equals(Buffer.alloc(volume.sizeBytes))]).toEqual([
      true,
      true,
    ]);
    writeFileSync(fileOf(volume.id), content, { flag: 'r+' });
    const snapshot = await target.snapshotVolume(volume, context);
    writeFileSync(fileOf(volume.id), 'later', { flag: 'r+' });
    const clone = await target.cloneSnapshot(
      { ...request, disk: { ...disk, volumeName: 'web-data' }, snapshot },
      context,
    );
    expectSame(readFileSync(fileOf(clone.id)), content);
    expect([clone.id, await target.hasVolume(volume, context)]).toEqual(['web-data', true]);
  });
  expect(volumeNames()).toEqual([]);
});

test('a block volume takes a mark, and its fork grows without that', async () => {
  const target = lxdTarget({ connection });
  const content = sampleDisk(6 * MiB);
  await closing(standaloneContext(target), async (context) => {
    const volume = await target.createVolume(request, context);
    writeFileSync(fileOf(volume.id), content, { flag: 'r+' });
    await target.markVolume(volume, 'mark', context);
    expect(lxc('storage', 'volume', 'show', 'default', volume.id)).toContain('replica of disk data');
    const fork = await target.forkVolume(
      { ...request, disk: { ...disk, sizeBytes: 9 * MiB }, volume },
      context,
    );
    expectSame(readFileSync(fileOf(fork.id)), Buffer.concat([content], 9 * MiB));
    const stamps = [await target.stampOf(volume, context), await target.stampOf(fork, context)];
    expect(stamps).toEqual([{ stamp: 'mark' }, { stamp: '' }]);
    expect(await target.hasVolume({ ...volume, details: { ...volume.details, name: 'gone' } }, context)).toBe(
      false,
    );
  });
  expect(volumeNames()).toEqual([]);
});

test("an instance's backup becomes a block volume that can be copied, as a worker's template is", async () => {
  const [setup, content] = [setupOf(), sampleDisk(8 * MiB)];
  await closing(standaloneContext(lxdTarget({ connection })), async (context) => {
    const backup = Readable.from([await instanceBackup(content)]);
    const { name } = await importRoot(
      setup,
      backup,
      { pool: 'default', driver: 'dir', description: 'A template' },
      context,
    );
    const copy = await createCustom(
      setup,
      { pool: 'default', description: 'A worker', from: name, size: '8MiB' },
      context,
    );
    expectSame(readFileSync(fileOf(copy.name)), content);
  });
  expect(volumeNames()).toEqual([]);
});

test('a network forward is made and deleted', async () => {
  const config = {
    'ipv4.address': '10.9.0.1/24',
    'ipv6.address': 'none',
    'ipv4.dhcp': 'false',
    'ipv4.firewall': 'false',
    'dns.mode': 'none',
  };
  lxc('network', 'create', 'forwarded', ...Object.entries(config).map((pair) => pair.join('=')));
  const forwards = () => JSON.parse(lxc('network', 'forward', 'list', 'forwarded', '--format=json'));
  await closing(standaloneContext(lxdTarget({ connection })), async (context) => {
    const planner = new Planner(setupOf({ network_forward_addresses: ['192.0.2.5'] }), context);
    await createForward(
      planner,
      await planner.named('networks', 'forwarded', ''),
      '10.9.0.7',
      [22, 5566],
      context,
    );
    expect(forwards()).toMatchObject([{ listen_address: '192.0.2.5', ports: [{ listen_port: '22,5566' }] }]);
  }).finally(() => {
    expect(forwards()).toEqual([]);
    lxc('network', 'delete', 'forwarded');
  });
});

test('operations are listed by state, unlike in the API document', async () => {
  const setup = setupOf();
  await closing(standaloneContext(lxdTarget({ connection })), async (context) => {
    const place = await createCustom(setup, { pool: 'default', size: MiB }, context);
    await takeSnapshot(setup.server, place, 'kept', context);
    const { success } = await setup.server.get('/operations', { query: { recursion: '1' } });
    expect(JSON.stringify(success.map(({ resources }) => resources))).toContain(place.name);
  });
});

test("the server's errors come through, from replies and from operations, and a foreign volume is spared", async () => {
  const target = lxdTarget({ connection });
  lxc('storage', 'volume', 'create', 'default', 'theirs');
  await closing(standaloneContext(target), async (context) => {
    await failsWith(
      createCustom(setupOf(), { pool: 'default', name: 'theirs', size: MiB }, context),
      'PLATFORM_FAILED',
      'already exists',
    );
    await failsWith(
      createCustom(setupOf(), { pool: 'default', size: MiB, from: 'absent' }, context),
      'PLATFORM_FAILED',
      /Creating the volume .* failed: .*not found/,
    );
    await failsWith(
      target.createVolume({ ...request, vm: { name: 'web', disks: [disk] } }, context),
      'PLATFORM_FAILED',
      'KVM support is missing',
    );
  });
  expect(volumeNames()).toEqual(['theirs']);
  lxc('storage', 'volume', 'delete', 'default', 'theirs');
});

test('check names the lack of KVM, a missing pool, and a certificate that is restricted to other projects', async () => {
  const errors = (options, way = connection) =>
    replicaFromMemory(lxdTarget({ connection: way, options }), {}).concerns('error');
  expect((await errors({ default_storage_pool: 'fast' })).slice(0, 2)).toEqual([
    expect.stringContaining('/dev/kvm'),
    expect.stringContaining('no storage pool "fast"'),
  ]);
  expect(await errors({ project: 'none' })).toContainEqual(expect.stringContaining('no project none'));
  const name = `p${Date.now()}`;
  lxc('project', 'create', name);
  const restricted = { trust_token: tokenFor(name, '--restricted', '--projects', name), ...newIdentity() };
  expect(await errors({}, restricted)).toContainEqual(
    expect.stringContaining('restricted to other projects'),
  );
});
