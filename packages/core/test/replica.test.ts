import { inspect } from 'node:util';
import { DroverError, defineStep, listReplicas } from '@drover/core';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { failsWith } from '../../../test/support/disks.js';
import { block, MemoryDisk } from './support/memory-disk.js';
import { platformError, World } from './support/world.js';

async function synced(changes = {}) {
  const world = Object.assign(new World(), changes);
  await world.replica().sync();
  return world;
}

const sent = ({ disks }) => Object.fromEntries(disks.map(({ id, bytesSent }) => [id, bytesSent / block]));

describe('sync', () => {
  test('P7: only a cutover touches the power state', async () => {
    const world = await synced();
    const replica = world.replica();
    for (const verb of ['check', 'sync', 'verify', 'deploy', 'cleanup', 'remove']) await replica[verb]();
    expect(world.calls.filter((call) => /shutdown|power on/.test(call))).toEqual([]);
    expect(world.vm.powerState).toBe('running');
  });

  test('T6: disks that grow, shrink, come and go are noticed, and older restore points stay whole', async () => {
    const world = await synced({ tracking: true });
    const before = world.sourceContent();
    Object.assign(world.disks.get('a'), { sizeBytes: 20 * block }).put(19, 7);
    world.disks.set('b', new MemoryDisk(4 * block).put(2, 8));
    expect(sent(await world.replica().sync())).toEqual({ a: 3, b: 1 });
    expect(await world.deployedContent()).toEqual(world.sourceContent());
    expect(await world.deployedContent({ restorePoint: 1 })).toEqual(before);

    world.disks = new Map([['a', new MemoryDisk(2 * block).put(1, 4)]]);
    expect((await world.replica().verify()).disks.map(({ id, identical }) => [id, identical])).toEqual([
      ['a', false],
      ['b', false],
    ]);
    await world.replica({ keepRestorePoints: 1 }).sync();
    expect(await world.deployedContent()).toEqual(world.sourceContent());
    expect([world.ofKind('volume').length, world.ofKind('snapshot').length]).toEqual([1, 1]);
  });

  test('T11: disks of one size are paired by id, in whatever order they come', async () => {
    const disks = [
      ['a', new MemoryDisk(2 * block).put(0, 1)],
      ['b', new MemoryDisk(2 * block).put(0, 2)],
    ];
    const world = await synced({ disks: new Map(disks) });
    world.disks = new Map(disks.reverse());
    expect(sent(await world.replica().sync())).toEqual({ a: 0, b: 0 });
    expect(await world.deployedContent()).toEqual(world.sourceContent());
  });

  test('T13: a volume that was rounded down is refused and deleted', async () => {
    const world = new World();
    const createVolume = async ({ disk }, { resources }) => {
      const { id } = await resources.track('volume');
      world.things.set(id, { kind: 'volume' });
      return { id, sizeBytes: disk.sizeBytes - 1, zeroed: true, details: {} };
    };
    await failsWith(world.replica({}, { target: { createVolume } }).sync(), 'NO_SPACE', 'round up');
    expect(world.kinds()).toEqual([]);
  });

  test('change tracking narrows the reads, and its reset is survived', async () => {
    const world = await synced({ tracking: true });
    world.disks.get('a').put(5, 9);
    expect((await world.replica().sync()).disks).toMatchObject([{ tracked: true, bytesRead: block }]);
    expect(world.ofKind('source-snapshot')).toHaveLength(1);
    world.disks.get('a').put(3, 0);
    world.history.clear();
    expect((await world.replica().sync()).disks).toMatchObject([
      { tracked: false, bytesRead: 2 * block, bytesSent: 0 },
    ]);
    expect(world.warnings()).toEqual([expect.stringContaining('Change tracking was reset')]);
    expect(await world.deployedContent()).toEqual(world.sourceContent());
  });

  test('a block that an unfinished sync wrote is put right although tracking does not list it', async () => {
    const world = await synced({ tracking: true });
    world.disks.get('a').put(3, 77);
    world.fail('create snapshot');
    await failsWith(world.replica().sync(), 'PLATFORM_FAILED');
    world.heal();
    world.disks.get('a').put(3, 2);
    expect((await world.replica().sync()).disks).toMatchObject([{ tracked: true, bytesSent: block }]);
    expect(await world.deployedContent()).toEqual(world.sourceContent());
  });

  test('a volume that someone deleted is replaced', async () => {
    const world = await synced();
    world.things.delete(world.ofKind('volume')[0].id);
    expect(sent(await world.replica().sync())).toEqual({ a: 2 });
    expect((await world.replica().status()).restorePoints.map(({ id }) => id)).toEqual([2]);
  });

  test('a retryable error is retried, with a new worker', async () => {
    const world = new World();
    world.onCall = (call) => {
      if (call === 'write' && !world.events.some(({ type }) => type === 'step-retry'))
        throw platformError(true);
    };
    await world.replica().sync();
    expect(world.calls.filter((call) => /^(create|delete) worker/.test(call))).toEqual([
      'create worker',
      'delete worker',
      'create worker',
      'delete worker',
    ]);
    expect(await world.deployedContent()).toEqual(world.sourceContent());
  });

  test.each([1, 3])('works on %i disks at once when told to', async (parallelDisks) => {
    const world = Object.assign(new World(), {
      disks: new Map([...'abcde'].map((id) => [id, new MemoryDisk(block).put(0, 1)])),
    });
    let [active, most] = [0, 0];
    world.onCall = async (call) => {
      if (call !== 'read') return;
      most = Math.max(most, ++active);
      await new Promise(setImmediate);
      active--;
    };
    await world.replica({ parallelDisks }).sync();
    expect(most).toBe(parallelDisks);
  });

  test('a name that has passed to another machine is refused', async () => {
    const world = await synced();
    world.vm.id = 'another';
    await failsWith(world.replica().sync(), 'INVALID_STATE', 'is now the machine another');
  });
});

describe('verify', () => {
  test('needs a sync first', () => failsWith(new World().replica().verify(), 'NOT_FOUND', 'Sync it first'));

  test('finds damage that tracking cannot, bars the restore point, and lets the next sync repair it', async () => {
    const world = await synced({ tracking: true });
    expect((await world.replica().verify()).identical).toBe(true);
    world.ofKind('volume')[0].disk.put(6, 66);
    expect(await world.replica().verify()).toMatchObject({
      identical: false,
      disks: [{ damagedBytes: block }],
    });
    await failsWith(world.replica().deploy(), 'CORRUPT_DATA', 'Sync to repair');
    await world.deployedContent({ restorePoint: 1 });
    await world.replica().sync();
    expect(await world.deployedContent()).toEqual(world.sourceContent());
  });
});

describe('deploy', () => {
  test('needs a complete restore point', async () => {
    const world = new World();
    world.fail('flush');
    await failsWith(world.replica().sync(), 'PLATFORM_FAILED');
    await failsWith(world.replica().deploy(), 'NOT_FOUND', 'no complete restore point');
  });

  test('works with the source gone, even when a killed sync left a snapshot there', async () => {
    const world = await synced();
    const expected = world.sourceContent();
    world.disks.get('a').put(0, 50);
    world.onCall = (call) => call === 'written' && world.kill(() => false);
    await world
      .replica()
      .sync()
      .catch(() => undefined);
    world.calls = [];
    expect(await world.deployedContent()).toEqual(expected);
    expect(world.calls.filter((call) => /getVm|source|read/.test(call))).toEqual([]);
  });

  test('T9: a morph that fails leaves the replica as it was, and the retry copies nothing', async () => {
    const world = await synced();
    world.fail('morph');
    await failsWith(world.replica().deploy(), 'PLATFORM_FAILED');
    expect(world.kinds()).toEqual(['snapshot', 'volume']);
    world.heal();
    world.calls = [];
    expect(await world.replica().deploy({ name: 'test' })).toMatchObject({
      vm: { name: 'test' },
      started: true,
      morph: { changes: ['Marked.'] },
    });
    expect(world.calls).not.toContain('read');
    expect((await world.replica().verify()).identical).toBe(true);
  });

  test('T10: a copy of a running machine is labelled as point-in-time', async () => {
    const world = await synced();
    expect((await world.replica().deploy()).pointInTime).toBe(true);
    expect(world.warnings()).toEqual([expect.stringContaining('point-in-time copy')]);
  });

  test('applies the maps, and gives a NIC with no MAC a steady one of its own', async () => {
    const world = new World();
    for (const id of 'bc') world.disks.set(id, new MemoryDisk(block));
    const nic = (id, network, mac?) => ({ id, network, mac, connected: true, addresses: [] });
    world.vm.nics = [nic('0', 'front', '00:50:56:00:00:01'), nic('1', 'constructor'), nic('2', 'backup')];
    const maps = {
      network_map: { front: 'public', backup: null, '*': 'private' },
      storage_mappings: {
        default: 'slow',
        backend_mappings: [{ source: 'store1', destination: 'fast' }],
        disk_mappings: [{ disk_id: 'b', destination: 'ssd' }],
      },
    };
    const replica = world.replica({}, { target: { maps } });
    await replica.sync();
    expect(world.ofKind('volume').map(({ storage }) => storage)).toEqual(['fast', 'ssd', 'fast']);
    await replica.deploy();
    await replica.deploy({ maps: { storage_mappings: { default: 'slow' } } });
    await replica.deploy({ name: 'other' });
    const [first, second, renamed] = world.ofKind('machine').map(({ vm }) => vm);
    expect(first.nics).toMatchObject([
      { targetNetwork: 'public', mac: '00:50:56:00:00:01' },
      { targetNetwork: 'private', mac: expect.stringMatching(/^52:/) },
    ]);
    expect(second.disks.map(({ storage }) => storage)).toEqual(['slow', 'slow', 'slow']);
    expect(second.nics[1].mac).toBe(first.nics[1].mac);
    expect(renamed.nics[1].mac).not.toBe(first.nics[1].mac);
  });

  test('a guest that no morpher knows gets the offer of a plain copy', async () => {
    const world = await synced();
    const morphers = [
      { contractVersion: 1, name: 'none', supports: 'Plan 9', family: 'linux', morph: async () => undefined },
    ];
    await failsWith(world.replica({ morphers }).deploy(), 'MORPH_FAILED', /Plan 9.*--no-morph/);
  });
});

describe('cleanup', () => {
  test('Z1: follows a failure, and follows a kill when the next run starts', async () => {
    const world = new World();
    world.fail('read');
    await failsWith(world.replica().sync(), 'PLATFORM_FAILED');
    expect(world.kinds()).toEqual(['volume']);
    world.onCall = (call) => call === 'read' && world.kill();
    await world
      .replica()
      .sync()
      .catch(() => undefined);
    expect((await world.replica().status()).temporaryResources.map(({ kind }) => kind)).toEqual([
      'source-snapshot',
      'worker',
    ]);
    world.calls = [];
    await world.replica().sync();
    expect(world.calls.indexOf('delete source-snapshot')).toBeLessThan(
      world.calls.indexOf('create source-snapshot'),
    );
    expect(world.kinds()).toEqual(['snapshot', 'volume']);
  });

  test('Z2: deletes what was created just as the run was cancelled', async () => {
    const [world, controller] = [new World(), new AbortController()];
    world.onCall = (call) => call === 'created source-snapshot' && controller.abort();
    await failsWith(world.replica().sync({ signal: controller.signal }), 'ABORTED');
    expect(world.kinds()).toEqual([]);
  });

  test("Z3: spares a sibling's live transfer", async () => {
    const world = new World();
    world.onCall = async (call) => {
      if (call !== 'write') return;
      world.heal();
      const live = [...world.things.keys()];
      await world.replica({ vm: 'sibling' }).sync();
      await world.replica({ vm: 'sibling' }).remove();
      expect([...world.things.keys()]).toEqual(live);
    };
    await world.replica().sync();
    expect((await listReplicas(world.store())).map(({ vm }) => vm)).toEqual(['web']);
  });

  test('Z4: spares a finished machine, even with the state that recorded it lost', async () => {
    const world = await synced();
    await world.replica().deploy();
    world.records.get(world.replica().id).delete('replica');
    await world.replica().remove();
    expect(world.kinds()).toEqual(['clone', 'machine']);
  });

  test('trouble is a warning after a good sync, and an error for cleanup itself', async () => {
    const world = new World();
    world.fail('delete source-snapshot');
    await world.replica().sync();
    expect(world.warnings()).toEqual([
      expect.stringContaining('Could not delete the source source-snapshot'),
    ]);
    await failsWith(world.replica().cleanup(), 'CLEANUP_FAILED');
    await failsWith(world.replica().remove(), 'CLEANUP_FAILED');
    world.heal();
    await world.replica().remove();
    expect(world.kinds()).toEqual([]);
  });
});

test('Z5: secrets reach neither events, errors, concerns nor state', async () => {
  const world = new World();
  const secret = 'p@ss w"rd';
  const cause = Object.assign(new Error('401'), { request: { headers: { authorization: secret } } });
  const message = `Login with ${secret} at https://root:hunter2@host/?p=${encodeURIComponent(secret)} failed.`;
  const replica = world.replica({}, { source: { secrets: () => [secret] } });
  world.fail('read', new DroverError('PLATFORM_FAILED', message, { cause, retryable: true }));
  const error = await replica.sync().catch((thrown) => thrown);
  world.fail('getVm', new Error(message));
  const state = [...world.records.get(replica.id).values()].map(String);
  expect(error.message).toBe('Login with [secret] at https://root:[secret]@host/?p=[secret] failed.');
  expect(inspect([error, world.events, await replica.check(), state], { depth: 20 })).not.toMatch(
    /p@ss|p%40ss|hunter2/,
  );
});

test('check reports every problem at once, and creates nothing', async () => {
  const world = new World();
  Object.assign(world.vm, {
    os: { family: 'windows' },
    concerns: [{ severity: 'error', code: 'first', message: '' }],
  });
  world.vm.nics = [{ id: '0', network: 'VM Network', connected: true, addresses: [] }];
  const target = {
    check: async () => [{ severity: 'error', code: 'second', message: '' }],
    maps: { network_map: { 'VM network': 'x' } },
  };
  const { ok, concerns } = await world.replica({}, { target }).check();
  expect([ok, ...concerns.map(({ code }) => code)]).toEqual([
    false,
    'first',
    'unused-mapping',
    'no-morpher',
    'second',
  ]);
  expect(concerns[1].message).toContain('Did you mean "VM Network"?');
  expect([world.things.size, world.records.size]).toEqual([0, 0]);
});

test('a step of your own fits between those of a verb', async () => {
  const world = new World();
  const replica = world.replica();
  const count = defineStep({
    name: 'count',
    input: z.object({ copied: z.array(z.object({ bytesSent: z.number() })) }),
    output: z.object({ total: z.number() }),
    run: async ({ copied }) => ({ total: copied[0].bytesSent }),
  });
  const result = await replica.run(replica.verbs.sync.toSpliced(-1, 0, count), { input: {} });
  expect(result).toMatchObject({ total: 2 * block, restorePoint: { id: 1 } });
});

test('wrong options, foreign state and newer state are refused with the cause', async () => {
  const world = await synced();
  const { id } = world.replica();
  expect(() => world.replica({ paralelDisks: 2 })).toThrow('Did you mean "parallelDisks"?');
  expect(() => world.replica({ stepTimeoutsMs: { 'copy-disk': 1 } })).toThrow('Did you mean "copy-disks"?');
  expect(() => world.replica({}, { source: { contractVersion: 2 } })).toThrow('contract 2');
  await failsWith(
    world.replica({ id }, { target: { endpoint: 'elsewhere' } }).remove(),
    'INVALID_STATE',
    'belongs to',
  );
  world.records.get(id).set('replica', Buffer.from('{"formatVersion":2}'));
  await failsWith(world.replica().remove(), 'INVALID_STATE', 'Upgrade Drover');
  expect(world.kinds()).toEqual(['snapshot', 'volume']);
});
