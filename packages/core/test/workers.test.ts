import { createWorkerPool, fileStore } from '@drover/core';
import { byFamily } from '@drover/core/options';
import { findDisk } from '@drover/core/toolkit';
import ssh2 from 'ssh2';
import { describe, expect, test, vi } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { scratch } from '../../../test/support/files.js';
import { workerKeys } from '../src/workers/keys.js';
import { Cloud } from './support/cloud.js';
import { platformError, World } from './support/world.js';

const temporary = (cloud) => cloud.kinds().filter((kind) => kind === 'worker' || kind === 'attachment');
const boots = (cloud) => cloud.calls.filter((call) => call === 'create worker').length;
const context = { signal: new AbortController().signal, emit() {} };

describe('the worker routine', () => {
  test('copies and morphs through workers with keys of their own, which are never stored', async () => {
    const [cloud, seen] = [new Cloud(), []];
    cloud.onCall = (call) => call === 'delete worker' && seen.push(...cloud.ofKind('worker'));
    const stored = [];
    const onEvent = () =>
      stored.push(...[...(cloud.records.values().next().value?.values() ?? [])].map(String));
    const replica = cloud.withWorkers({ onEvent });
    await replica.sync();
    expect((await replica.deploy()).morph.changes).toEqual(['Marked.']);
    expect(await cloud.deployedContent()).toEqual(cloud.sourceContent());
    expect(temporary(cloud)).toEqual([]);
    expect(new Set(seen.map(({ request }) => request.publicKey)).size).toBe(2);
    expect(stored.join()).toContain('attachment');
    expect(stored.join()).not.toContain('PRIVATE KEY');
    // T17: LVM is told to keep off before any disk is attached.
    for (const { scripts } of seen)
      expect(scripts.slice(0, 2)).toEqual([expect.stringContaining('lvm'), 'attach']);
    expect(seen[1].scripts.at(-1)).toContain('fsync');
  });

  test('a link is opened until it leads to the disk, and closed before the volume is detached', async () => {
    const [cloud, log] = [new Cloud(), []];
    const open = async (_shell, attached) => (log.push('open') === 1 ? undefined : attached);
    cloud.platformOptions = { link: { open, close: async () => void log.push('close') } };
    cloud.onCall = (call) => call === 'delete attachment' && log.push('detach');
    await cloud.withWorkers().sync();
    const each = (word) => cloud.sourceContent().map(() => word);
    expect(log).toEqual(['open', ...each('open'), ...each('close'), ...each('detach')]);
    expect(await cloud.deployedContent()).toEqual(cloud.sourceContent());
  });

  test('a link that cannot be closed fails the run, and leaves no attachment or worker', async () => {
    const cloud = new Cloud();
    const close = () => Promise.reject(platformError());
    cloud.platformOptions = { link: { open: async (_shell, attached) => attached, close } };
    await expect(cloud.withWorkers().sync()).rejects.toMatchObject({ code: 'PLATFORM_FAILED' });
    expect(temporary(cloud)).toEqual([]);
  });

  test('makes the account that the platform names, and hands it the host key apart', async () => {
    const [cloud, seen] = [new Cloud(), []];
    cloud.platformOptions = { username: 'opc' };
    cloud.onCall = (call) => call === 'delete worker' && seen.push(...cloud.ofKind('worker'));
    await cloud.withWorkers().sync();
    const { cloudInit, username, hostKey } = seen[0].request;
    const { users, ssh_keys } = JSON.parse(cloudInit.replace('#cloud-config', ''));
    expect([username, users[0].name, hostKey.privateKey]).toEqual(['opc', 'opc', ssh_keys.ed25519_private]);
  });

  test('has images whose family is named in any letter case', () => {
    for (const map of ['Linux: A, WINDOWS: b', { Linux: 'A', windows: 'b' }])
      expect(byFamily.parse(map)).toEqual({ linux: 'A', windows: 'b' });
  });

  const calls = [
    'create worker',
    'created worker',
    'log in',
    'run',
    'created attachment',
    'open transport',
    'write',
    'close transport',
    'delete attachment',
    'delete worker',
  ];

  test.each(calls)('nothing is left after a failure or a kill at "%s"', async (call) => {
    for (const isKill of [false, true]) {
      const cloud = new Cloud();
      cloud.platformOptions = { bootTimeoutMs: 500 };
      cloud.onCall = (name) => name === call && (isKill ? cloud.kill() : Promise.reject(platformError()));
      await expect(cloud.withWorkers().sync()).rejects.toThrow();
      if (!isKill && !call.startsWith('delete')) expect(temporary(cloud)).toEqual([]);
      cloud.heal();
      await cloud.withWorkers().sync();
      expect(temporary(cloud)).toEqual([]);
      expect(await cloud.deployedContent()).toEqual(cloud.sourceContent());
    }
  });

  test('a worker or a disk that does not come up is named', async () => {
    const cloud = new Cloud();
    cloud.platformOptions = { bootTimeoutMs: 0 };
    await failsWith(cloud.withWorkers().sync(), 'TIMEOUT', /cloud-init.*No sshd yet/);
    cloud.platformOptions = {
      bootTimeoutMs: 0,
      login: { username: 'root', password: 'wrong', hostKeys: [] },
    };
    await failsWith(cloud.withWorkers().sync(), 'TIMEOUT', 'has that user and password');
    cloud.platformOptions = { attachTimeoutMs: 0 };
    await failsWith(cloud.withWorkers().sync(), 'TIMEOUT', 'did not show up');
    expect(temporary(cloud)).toEqual([]);
  });

  test('T14: a volume with other sectors than the guest has is copied to, but not morphed', async () => {
    const cloud = Object.assign(new Cloud(), { sectorBytes: 4096 });
    await cloud.withWorkers().sync();
    await failsWith(cloud.withWorkers().deploy(), 'UNSUPPORTED', /512.*4096/);
    expect(cloud.kinds()).toEqual(['snapshot', 'volume']);
  });

  test('a serial number is matched whole or as virtio cuts it, and never guessed', async () => {
    const shell = {
      run: async () => ({ exitCode: 0, stdout: 'vda abc\nvdb 0123456789abcdefghij\nsda twin\nsdb twin \n' }),
    };
    expect(await findDisk(shell, 'serial:0123456789abcdefghijKLM')).toBe('/dev/vdb');
    expect(await findDisk(shell, 'serial:abcd')).toBeUndefined();
    await failsWith(findDisk(shell, 'serial:twin'), 'INVALID_INPUT', '/dev/sda and /dev/sdb');
  });

  test('its keys are a pair in the formats of OpenSSH', () => {
    const { privateKey, publicKey } = workerKeys().user;
    const signature = ssh2.utils.parseKey(privateKey).sign('text');
    expect(ssh2.utils.parseKey(publicKey).verify('text', signature)).toBe(true);
  });
});

describe('a pool', () => {
  const secret = 'a'.repeat(32);
  function setUp(options = {}) {
    const [cloud, store] = [new Cloud(), fileStore(scratch()())];
    const another = (more = {}) =>
      createWorkerPool({ provider: cloud.provider(), store, secret, ...options, ...more });
    return { cloud, another, pool: another() };
  }

  test('lends one worker to many syncs, and drops it once a guest has run in it', async () => {
    const { cloud, pool } = setUp();
    const replica = cloud.withWorkers({ targetWorkers: pool });
    await replica.sync();
    await replica.sync();
    expect([boots(cloud), temporary(cloud), await pool.status()]).toEqual([
      1,
      ['worker'],
      { idle: 1, busy: 0 },
    ]);
    await replica.deploy();
    expect([boots(cloud), temporary(cloud)]).toEqual([1, []]);
  });

  test('never lends a worker twice, across processes, and has no more than its maximum', async () => {
    const { cloud, pool, another } = setUp({ maxWorkers: 2 });
    const inUse = new Set();
    const borrower = async (lender) => {
      const { worker, giveBack } = await lender.borrow(context);
      expect(inUse.has(worker.id)).toBe(false);
      inUse.add(worker.id);
      await new Promise((resolve) => setTimeout(resolve, 50));
      inUse.delete(worker.id);
      await giveBack('clean');
    };
    await Promise.all([pool, another(), pool, another(), pool].map(borrower));
    expect(boots(cloud)).toBeLessThanOrEqual(2);
    const loans = [await pool.borrow(context), await pool.borrow(context)];
    await failsWith(another({ waitMs: 0 }).borrow(context), 'TIMEOUT', 'Raise maxWorkers');
    for (const loan of loans) await loan.giveBack('clean');
    await pool.drain();
    expect(cloud.kinds()).toEqual([]);
  });

  test('keeps its minimum, retires idle workers above it, and replaces unhealthy ones', async () => {
    const { cloud, pool, another } = setUp({ minWorkers: 3 });
    expect(await pool.maintain()).toEqual({ idle: 3, busy: 0 });
    expect(await another({ minWorkers: 1 }).maintain()).toEqual({ idle: 3, busy: 0 });
    const lean = another({ minWorkers: 1, idleMs: 0 });
    expect(await lean.maintain()).toEqual({ idle: 1, busy: 0 });
    for (const replace of [lean.maintain, async () => (await lean.borrow(context)).giveBack('clean')]) {
      cloud.ofKind('worker')[0].isBroken = true;
      await replace();
      expect(cloud.ofKind('worker').map(({ isBroken }) => isBroken)).toEqual([undefined]);
    }
    const before = boots(cloud);
    await another({ minWorkers: 1, secret: 'b'.repeat(32) }).maintain();
    expect([boots(cloud), temporary(cloud)]).toEqual([before + 1, ['worker']]);
  });

  test.each(['created worker', 'created attachment', 'write'])(
    'deletes the worker of a process killed at "%s"',
    async (call) => {
      const cloud = new Cloud();
      const poolOf = () =>
        createWorkerPool({ provider: cloud.provider(), store: cloud.store(cloud.gate()), secret });
      cloud.onCall = (name) => name === call && cloud.kill();
      await expect(cloud.withWorkers({ targetWorkers: poolOf() }).sync()).rejects.toThrow();
      expect(await poolOf().status()).toEqual({ idle: 0, busy: 1 });
      const [orphan] = cloud.ofKind('worker');
      await cloud.withWorkers({ targetWorkers: poolOf() }).sync();
      await vi.waitFor(() =>
        expect([cloud.things.has(orphan.id), temporary(cloud)]).toEqual([false, ['worker']]),
      );
      expect(await cloud.deployedContent()).toEqual(cloud.sourceContent());
    },
  );

  test('is refused for a provider without workers, and with wrong limits', () => {
    const { pool, another } = setUp();
    expect(() => another({ provider: { name: 'plain' } })).toThrow('uses no workers');
    expect(() => another({ minWorkers: 3, maxWorkers: 2 })).toThrow('minWorkers is above maxWorkers');
    expect(() => new World().replica({ targetWorkers: pool })).toThrow('Give it no pool');
  });
});
