import { MemoryDisk } from '@drover/testkit';
import { describe, expect, test } from 'vitest';
import { KiB, noise } from '../../../test/support/files.js';
import { Estate, failure, hook, statesOf } from './support/estate.js';

describe('a shared disk', () => {
  function cluster() {
    const estate = new Estate();
    const content = MemoryDisk.from(noise(99, 128 * KiB));
    for (const name of ['one', 'two']) estate.add(name, { disks: [{}, { content, sharedId: 'quorum' }] });
    return estate;
  }

  test('P4: is copied once, when all that write to it are off, and is there before the other machine starts', async () => {
    const estate = cluster();
    estate.intercept(estate.source.power, 'shutdown', (id) =>
      estate.from.machine(id).disks[1].write(noise(id.length + estate.power.length, 9), 0),
    );
    const hooks = [hook('PreHook', ({ vm }) => estate.power.push(`pre ${vm.name}`))];
    const vms = [{ name: 'one', dependsOn: ['two'] }, 'two'];
    const report = await estate.plan({ vms, hooks, limits: { vms: 1 } }).run();
    expect(estate.power).toEqual(['pre two', 'pre one', 'off two', 'off one', 'start two', 'start one']);
    expect(report.vms).toMatchObject([
      { bytesSent: 64 * KiB, downtimeMs: expect.any(Number) },
      { bytesSent: 192 * KiB },
    ]);
    for (const name of ['one', 'two']) estate.expectMigrated(name);
    const [one, two] = [estate.copyOf('one'), estate.copyOf('two')];
    expect(one.disks[1]).toBe(two.disks[1]);
    expect([one, two].map(({ vm }) => vm.disks.map(({ shareable }) => shareable))).toEqual([
      [undefined, true],
      [undefined, true],
    ]);
  });

  test('all come on again if its copy fails, and none once it has moved', async () => {
    const estate = cluster();
    let failing = 'one';
    estate.intercept(
      estate.target,
      'createVm',
      ({ vm }) => vm.name === failing && Promise.reject(failure('No.')),
    );
    expect(statesOf(await estate.plan().run())).toEqual({ one: 'failed', two: 'skipped' });
    expect(estate.power.splice(0)).toEqual(['off one', 'off two', 'on two', 'on one']);
    failing = 'two';
    expect(statesOf(await estate.plan().run())).toEqual({ one: 'succeeded', two: 'failed' });
    expect(estate.power).toEqual(['off one', 'off two', 'start one']);

    failing = undefined;
    estate.machines.two.vm.powerState = 'running';
    expect((await estate.plan().run()).vms[1].error.message).toContain('which has moved, and two runs');
    estate.machines.two.vm.powerState = 'stopped';
    expect((await estate.plan().run()).ok).toBe(true);
    expect(estate.copyOf('two')).toMatchObject({ vm: { powerState: 'running' }, disks: { length: 2 } });
  });

  test('is not copied while a machine that cannot go still runs', async () => {
    const estate = cluster();
    const { vms } = await estate.plan({ vms: ['one', { name: 'two', excludeDisks: ['nope'] }] }).run();
    expect([vms[0].error.message, estate.power]).toEqual([
      expect.stringMatching(/shares a disk with two.*no disk "nope"/),
      [],
    ]);
  });

  test('is skipped on request, and is left to its owner by a target that cannot share', async () => {
    const counts = (estate) => ['one', 'two'].map((name) => estate.copyOf(name).disks.length);
    const [skipping, plain] = [cluster(), cluster()];
    await skipping.plan({ migrateSharedDisks: false }).run();
    plain.target.sharesVolumes = false;
    const { vms } = await plain.plan().run();
    expect([counts(skipping), counts(plain)]).toEqual([
      [1, 1],
      [2, 1],
    ]);
    expect(vms[1].warnings).toEqual([expect.stringContaining('Attach it yourself')]);
  });

  test.each([
    [{ migrateSharedDisks: false }, 2],
    [{ excludeDisks: ['disk1'] }, 1],
  ])('a machine with %j is shut down all the same, and gets %i disks', async (own, count) => {
    const estate = cluster();
    expect((await estate.plan({ vms: [{ name: 'two', ...own }, 'one'] }).run()).ok).toBe(true);
    expect([estate.power, estate.copyOf('two').disks.length]).toEqual([
      ['off one', 'off two', 'start one', 'start two'],
      count,
    ]);
  });

  test.each([
    [['one', { name: 'two', cancelled: true }], 'which is cancelled and runs'],
    [
      [
        { name: 'one', dependsOn: ['two'] },
        { name: 'two', migrateSharedDisks: false },
      ],
      'form a circle',
    ],
  ])('with %j nothing is shut down', async (vms, message) => {
    const estate = cluster();
    expect([(await estate.plan({ vms }).run()).vms[0].error.message, estate.power]).toEqual([
      expect.stringContaining(message),
      [],
    ]);
  });

  test('is not copied again after its owner has left the plan', async () => {
    const estate = cluster();
    const mend = estate.intercept(
      estate.target,
      'createVm',
      ({ vm }) => vm.name === 'two' && Promise.reject(failure('No.')),
    );
    await estate.plan().run();
    mend();
    expect((await estate.plan({ vms: ['two'] }).run()).ok).toBe(true);
    expect(estate.copyOf('two').disks[1]).toBe(estate.copyOf('one').disks[1]);
  });

  test('no machine is shut down before all that it waits for have moved', async () => {
    const estate = cluster();
    estate.add('db');
    const db = { name: 'db', hooks: [hook('PreHook', () => Promise.reject(failure('No.')))] };
    const report = await estate.plan({ vms: ['one', { name: 'two', dependsOn: ['db'] }, db] }).run();
    expect([statesOf(report), estate.power]).toEqual([{ one: 'skipped', two: 'skipped', db: 'failed' }, []]);
  });

  test('a machine that shares with two others is not powered on by one after the other has moved', async () => {
    const estate = new Estate();
    const [x, y] = [1, 2].map((seed) => ({
      content: MemoryDisk.from(noise(seed, KiB)),
      sharedId: `${seed}`,
    }));
    for (const [name, disks] of Object.entries({ a: [x], c: [y], b: [{}, x, y] }))
      estate.add(name, { disks });
    estate.intercept(
      estate.target,
      'createVm',
      ({ vm }) => vm.name === 'c' && Promise.reject(failure('No.')),
    );
    await estate.plan().run();
    expect(estate.power).toEqual(['off a', 'off b', 'start a', 'off c', 'on c']);
  });

  test('in a warm plan, an owner whose sharer is cancelled says so when it is due', async () => {
    const estate = cluster();
    const plan = estate.plan({ type: 'warm' });
    await plan.cutover({ vm: 'one' });
    const running = plan.run();
    await estate.next({ type: 'sync-finish' }, 2);
    await plan.cancel('two');
    expect([(await running).vms[0].error.message, estate.power]).toEqual([
      expect.stringContaining('It was cancelled'),
      [],
    ]);
  });
});
