import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { KiB, noise } from '../../../test/support/files.js';
import { Estate, failure, hook, latch, statesOf } from './support/estate.js';

describe('a cold plan', () => {
  test('P3: moves each machine with its own bytes and MAC, reports on it, and leaves nothing else', async () => {
    const estate = new Estate('a', 'b');
    estate.add('c', { powerState: 'stopped', disks: [{}, {}] });
    const plan = estate.plan();
    const report = await plan.run();
    const copied = { state: 'succeeded', syncs: 1, bytesSent: 64 * KiB, verification: 'identical' };
    expect(report).toMatchObject({
      ok: true,
      vms: [
        { ...copied, deployed: { name: 'a' }, downtimeMs: expect.any(Number) },
        copied,
        { bytesSent: 128 * KiB },
      ],
    });
    expect(report.vms[2].downtimeMs).toBeUndefined();
    for (const name of 'abc') estate.expectMigrated(name);
    expect([...'abc'].map((name) => estate.copyOf(name).vm.nics[0].mac.slice(-1))).toEqual(['1', '2', '3']);
    expect(estate.leftovers()).toEqual(['volume', 'volume', 'volume', 'volume']);
    expect(await plan.status()).toEqual(report);

    estate.from.machines.clear();
    expect([await plan.run(), estate.to.machines.size]).toEqual([report, 3]);
    await plan.remove();
    expect([await estate.store.keys(), estate.to.machines.size]).toEqual([[], 3]);
  });

  test("one machine's failure stops no other, and a rerun goes on from what was copied", async () => {
    const estate = new Estate('a', 'b');
    const mend = estate.intercept(estate.target, 'createVm', ({ vm }) => {
      if (vm.name === 'a') throw failure('No room.');
    });
    const vms = ['a', 'b', 'gone', { name: 'z', cancelled: true }];
    const first = await estate.plan({ vms }).run();
    expect(statesOf(first)).toEqual({ a: 'failed', b: 'succeeded', gone: 'failed', z: 'cancelled' });
    expect([first.ok, first.vms[0].error.message, estate.machines.a.vm.powerState]).toEqual([
      false,
      'No room.',
      'running',
    ]);
    mend();
    estate.machines.a.disks[0].write(noise(9, 10), 0);
    const second = await estate.plan({ vms: ['a', 'b'] }).run();
    expect([second.ok, second.vms[0].error, second.vms[0].syncs, second.vms[1]]).toEqual([
      true,
      undefined,
      2,
      first.vms[1],
    ]);
    estate.expectMigrated('a');
  });

  test('machines go in the order of their dependencies, and are skipped behind one that fails', async () => {
    const estate = new Estate('web', 'app', 'db', 'report', 'broken');
    const vms = [
      { name: 'web', dependsOn: ['app'] },
      { name: 'app', dependsOn: [estate.machines.db.vm.id] },
      'db',
      { name: 'report', dependsOn: ['broken', 'db'] },
      { name: 'broken', hooks: [hook('PreHook', () => Promise.reject(failure('No.')))] },
    ];
    const report = await estate.plan({ vms, limits: { vms: 1 } }).run();
    expect(estate.power).toEqual(['db', 'app', 'web'].flatMap((name) => [`off ${name}`, `start ${name}`]));
    expect(report.vms[3]).toMatchObject({
      state: 'skipped',
      error: { message: expect.stringContaining('waits for broken') },
    });
  });

  test.each([
    [{ vms: 3 }, { vms: 3, disks: 9 }],
    [{ disks: 2 }, { vms: 1, disks: 2 }],
    [{ disks: 7 }, { vms: 2, disks: 6 }],
    [{ vmsPerHost: 2 }, { vms: 4, onHost: 6 }],
    [{ disksPerHost: 2 }, { vms: 2, onHost: 2 }],
  ])('with the limits %j, the most in flight is %j', async (limits, expected) => {
    const estate = new Estate();
    for (let index = 0; index < 8; index++)
      estate.add(`vm${index}`, { host: index < 4 ? 'x' : 'y', disks: [{}, {}, {}] });
    const [reading, most] = [new Set(), { vms: 0, disks: 0, onHost: 0 }];
    const { connect } = estate.source;
    estate.source.connect = async (snapshot, context) => {
      const from = await connect(snapshot, context);
      const openReader = async (id) => {
        const disk = { vm: snapshot.vm };
        const all = [...reading.add(disk)];
        most.vms = Math.max(most.vms, new Set(all.map(({ vm }) => vm.id)).size);
        most.disks = Math.max(most.disks, all.length);
        most.onHost = Math.max(most.onHost, all.filter(({ vm }) => vm.host === disk.vm.host).length);
        await sleep(20);
        return { ...(await from.openReader(id)), close: async () => void reading.delete(disk) };
      };
      return { ...from, openReader };
    };
    expect((await estate.plan({ limits, verify: 'never' }).run()).ok).toBe(true);
    expect(most).toMatchObject(expected);
  });

  test('Z3: a machine that is cancelled from another process leaves nothing, and its siblings lose nothing', async () => {
    const estate = new Estate('a', 'b', 'c');
    const [arrived, goOn] = [latch(), latch()];
    let count = 0;
    estate.intercept(estate.target, 'snapshotVolume', async (_, { signal }) => {
      if (++count === 3) arrived.open();
      await Promise.race([goOn, new Promise((resolve) => signal.addEventListener('abort', resolve))]);
      signal.throwIfAborted();
    });
    const running = estate.plan().run();
    await arrived;
    await failsWith(estate.plan().run(), 'LEASE_HELD');
    await failsWith(estate.plan().cancel('d'), 'NOT_FOUND', 'no machine "d"');
    await Promise.all([estate.next({ type: 'vm-end', vm: 'b' }), estate.plan().cancel('b')]);
    expect(estate.leftovers()).toEqual(['snapshot', 'snapshot', 'volume', 'volume']);
    goOn.open();
    expect(await running).toMatchObject({
      ok: true,
      vms: [{ state: 'succeeded' }, { state: 'cancelled' }, { state: 'succeeded' }],
    });
    for (const name of 'ac') estate.expectMigrated(name);
    expect(estate.machines.b.vm.powerState).toBe('running');
    expect(statesOf(await estate.plan().run()).b).toBe('succeeded');
  });

  test('a run that is stopped powers the source on, starts no other, and the next finishes', async () => {
    const estate = new Estate('a', 'b');
    const stop = new AbortController();
    const mend = estate.intercept(estate.target, 'cloneSnapshot', () => stop.abort());
    const plan = estate.plan({ limits: { vms: 1 } });
    expect(statesOf(await plan.run(stop))).toEqual({ a: 'stopped', b: 'stopped' });
    expect(estate.power).toEqual(['off a', 'on a']);
    mend();
    expect(await plan.run()).toMatchObject({ ok: true, vms: [{ bytesSent: 64 * KiB }, {}] });
  });

  test('a stop that comes once the new machine exists does not leave both off', async () => {
    const [estate, stop] = [new Estate('a'), new AbortController()];
    estate.watch(({ type, step }) => type === 'step-finish' && step === 'create-vm' && stop.abort());
    expect([statesOf(await estate.plan().run(stop)), estate.power]).toEqual([
      { a: 'stopped' },
      ['off a', 'start a'],
    ]);
  });

  test.each([
    ['before-start', 'running', 0],
    ['after-start', 'stopped', 1],
  ])('verifying %s finds a copy that the target has damaged', async (verify, source, machines) => {
    const estate = new Estate('a');
    const mend = estate.intercept(estate.target, 'snapshotVolume', async (volume) =>
      (await (await estate.target.connect()).openWriter(volume.id)).write(Buffer.from('rot'), 7),
    );
    const [vm] = (await estate.plan({ verify }).run()).vms;
    expect(vm).toMatchObject({ state: 'failed', verification: 'different', error: { code: 'CORRUPT_DATA' } });
    expect([estate.machines.a.vm.powerState, estate.to.machines.size]).toEqual([source, machines]);
    mend();
    expect((await estate.plan({ verify }).run()).ok).toBe(verify === 'before-start');
  });
});

describe('settings', () => {
  test("a machine's own win over the plan's, and reach the morpher and the target", async () => {
    const estate = new Estate('plain');
    estate.add('own', { disks: [{}, {}, {}] });
    const requests = estate.morphing();
    const scripts = [{ name: 's', content: 'true' }];
    const own = {
      ...{
        name: 'own',
        targetName: 'new',
        instanceType: 'large',
        rootDisk: '/dev/sdc2',
        excludeDisks: ['disk1'],
      },
      ...{ luks: ['mine'], nbdeClevis: true, preserveStaticIPs: false, targetPowerState: 'off', scripts },
    };
    const settings = {
      instanceType: 'small',
      luks: ['ours'],
      preserveStaticIPs: true,
      skipGuestConversion: false,
    };
    expect((await estate.plan({ ...settings, vms: ['plain', own], limits: { vms: 1 } }).run()).ok).toBe(true);
    expect(requests).toMatchObject([
      { vm: { size: 'small' }, needs: { network: 'keep' }, guest: { passphrases: ['ours'] } },
      {
        needs: { network: 'dhcp' },
        guest: { passphrases: ['mine'], clevis: true, rootDisk: '/dev/sdb2', scripts },
      },
    ]);
    expect(estate.copyOf('new').vm).toMatchObject({
      ...{ size: 'large', powerState: 'stopped' },
      disks: [
        { id: 'disk0', boot: false },
        { id: 'disk2', boot: true },
      ],
    });
  });

  test.each([
    ['auto', 'running', 'running'],
    ['auto', 'stopped', 'stopped'],
    ['on', 'stopped', 'running'],
    ['off', 'running', 'stopped'],
  ])(
    'with targetPowerState %s a machine that was %s is %s',
    async (targetPowerState, powerState, expected) => {
      const estate = new Estate();
      estate.add('a', { powerState });
      await estate.plan({ targetPowerState }).run();
      expect(estate.copyOf('a').vm.powerState).toBe(expected);
    },
  );

  test.each([undefined, false])(
    'a raw copy is not morphed, and with useCompatibilityMode %s has its devices',
    async (mode) => {
      const estate = new Estate('a');
      const [requests, created] = [estate.morphing(), []];
      estate.intercept(estate.target, 'createVm', ({ emulatedDevices }) =>
        created.push(Boolean(emulatedDevices)),
      );
      await estate.plan({ useCompatibilityMode: mode }).run();
      expect([requests, created]).toEqual([[], [mode ?? true]]);
    },
  );

  test.each([
    [{}, {}, 1],
    [{}, { deleteVmOnFailMigration: true }, 0],
    [{ deleteVmOnFailMigration: true }, { deleteVmOnFailMigration: false }, 0],
  ])(
    'with %j and %j, a machine that does not start leaves %i, and its source on',
    async (settings, own, left) => {
      const estate = new Estate('a');
      estate.target.startVm = () => Promise.reject(failure('No host.'));
      const plan = estate.plan({ ...settings, vms: [{ name: 'a', ...own }] });
      expect((await plan.run()).vms[0].error.message).toBe('No host.');
      await plan.remove();
      expect([estate.to.machines.size, estate.power]).toEqual([
        left,
        ['off a', ...(left ? ['stop a'] : []), 'on a'],
      ]);
    },
  );
});

describe('hooks', () => {
  test("run around the migration, a machine's own in place of the plan's, and their output is kept", async () => {
    const estate = new Estate('a', 'b');
    const says = (step, word) =>
      hook(
        step,
        ({ vm, plan, workload, deployed, write }) => {
          estate.power.push(`${word} ${vm.name}`);
          write(`${plan.metadata.name} ${workload.vm.ipaddress} ${deployed?.name} secret`);
        },
        word,
      );
    const hooks = [says('PreHook', 'pre'), says('PostHook', 'post')];
    const vms = ['a', { name: 'b', hooks: [says('PostHook', 'own'), says('PostHook', 'last')] }];
    const plan = estate.plan({ vms, hooks, luks: ['secret'], limits: { vms: 1 } });
    await plan.run();
    expect(estate.power).toEqual([
      'pre a',
      'off a',
      'start a',
      'post a',
      'pre b',
      'off b',
      'start b',
      'own b',
      'last b',
    ]);
    expect(await plan.logs('b')).toMatchObject([
      {
        step: 'PreHook',
        name: 'pre',
        ok: true,
        output: expect.stringMatching(/^wave 10.0.0.2 undefined (?!secret)/),
      },
      { step: 'PostHook', name: 'own', output: expect.stringMatching(/^wave 10.0.0.2 b /) },
      { name: 'last' },
    ]);
  });

  test('a pre hook that fails stops its machine before anything is done, and none runs if the checks fail', async () => {
    const estate = new Estate('a', 'b');
    const ran = [];
    estate.target.check = async ({ vm }) =>
      vm.name === 'b' ? [{ severity: 'error', code: 'x', message: 'Too big.' }] : [];
    const hooks = [hook('PreHook', ({ vm }) => ran.push(vm.name) && Promise.reject(new Error('Busy.')))];
    const { vms } = await estate.plan({ hooks }).run();
    expect(vms.map(({ error }) => error.message)).toEqual([
      expect.stringMatching(/PreHook test failed.*Busy/),
      expect.stringContaining('Too big.'),
    ]);
    expect([ran, estate.power, estate.leftovers(), vms[0].hooks[0].ok]).toEqual([['a'], [], [], false]);
  });

  test.each([
    [false, ['pre', 'off a', 'start a', 'first', 'second', 'second']],
    [
      true,
      [
        'pre',
        'off a',
        'start a',
        'first',
        'second',
        'stop a',
        'on a',
        'pre',
        'off a',
        'start a',
        'first',
        'second',
      ],
    ],
  ])(
    'after a post hook fails with deleteVmOnFailMigration %s, a rerun does what is left',
    async (deletes, expected) => {
      const estate = new Estate('a');
      let fails = true;
      const logs = (step, word) =>
        hook(
          step,
          () => estate.power.push(word) && word === 'second' && fails && Promise.reject(new Error()),
          word,
        );
      const hooks = [logs('PreHook', 'pre'), logs('PostHook', 'first'), logs('PostHook', 'second')];
      const plan = estate.plan({ hooks, deleteVmOnFailMigration: deletes });
      expect([(await plan.run()).ok, estate.to.machines.size]).toEqual([false, deletes ? 0 : 1]);
      fails = false;
      expect([(await plan.run()).ok, estate.power, estate.leftovers()]).toEqual([true, expected, ['volume']]);
      estate.expectMigrated('a');
    },
  );
});
