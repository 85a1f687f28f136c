import { createReplica } from '@drover/core';
import { MemoryDisk } from '@drover/testkit';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { KiB, noise } from '../../../test/support/files.js';
import { Estate, failure, hook, statesOf } from './support/estate.js';

const minute = 60_000;
const synced = (vm) => ({ type: 'sync-finish', vm });

afterEach(() => vi.useRealTimers());

/** Moves a clock that starts at midnight, and gives when each machine's snapshots are taken. */
function onClock(estate) {
  vi.useFakeTimers({ now: Date.UTC(2031, 0, 1), toFake: ['Date', 'setTimeout', 'clearTimeout'] });
  const times = [];
  estate.intercept(estate.source, 'createSnapshot', ({ vm }) =>
    times.push(`${vm.name} ${new Date().toISOString().slice(11, 16)}`),
  );
  const isBusy = (name) =>
    !['waiting', undefined].includes(
      estate.events.findLast(({ vm, type }) => vm === name && /^vm-/.test(type))?.phase,
    );
  const settle = async () => {
    let count = 0;
    do {
      count = estate.events.length;
      for (let turn = 0; turn < 50; turn++) await new Promise(setImmediate);
    } while (count !== estate.events.length || Object.keys(estate.machines).some(isBusy));
  };
  const pass = async (minutes) => {
    for (let each = 0; each < minutes; each++) await settle().then(() => vi.advanceTimersByTime(minute));
    await settle();
  };
  return { times, pass };
}

describe('a warm plan', () => {
  test('P7: syncs all in turn and powers nothing off, until each is told to cut over', async () => {
    const estate = new Estate('a', 'b');
    const settings = { type: 'warm', intervalMs: 1, limits: { vms: 1 } };
    const ready = Promise.all([estate.next(synced('a'), 3), estate.next(synced('b'), 3)]);
    const running = estate.plan(settings).run();
    await ready;
    expect(estate.power).toEqual([]);
    estate.intercept(estate.source.power, 'shutdown', (id) =>
      estate.from.machine(id).disks[0].write(noise(5, 99), 7),
    );
    await Promise.all([estate.next({ type: 'vm-end', vm: 'b' }), estate.plan(settings).cutover({ vm: 'b' })]);
    await estate.next(synced('a'), 2);
    expect(estate.power).toEqual(['off b', 'start b']);
    await estate.plan(settings).cutover();
    expect((await running).ok).toBe(true);
    for (const name of 'ab') estate.expectMigrated(name);
  });

  test('starts no sync that would still run at the time of its cutover', async () => {
    const estate = new Estate('a');
    const { times, pass } = onClock(estate);
    let isFirst = true;
    estate.intercept(estate.target, 'snapshotVolume', () => {
      if (isFirst) vi.setSystemTime(Date.now() + 10 * minute);
      isFirst = false;
    });
    const cutover = new Date(Date.now() + 15 * minute);
    const running = estate.plan({ type: 'warm', intervalMs: 12 * minute, cutover, verify: 'never' }).run();
    await estate.next(synced('a'));
    await pass(6);
    expect([(await running).ok, times]).toEqual([true, ['a 00:00', 'a 00:15']]);
  });

  test("syncs at its interval, and cuts over at the plan's time, a machine's own, or the one that is ordered", async () => {
    const estate = new Estate('a', 'b', 'c');
    const { times, pass } = onClock(estate);
    const at = (minutes) => new Date(Date.UTC(2031, 0, 1, 0, minutes));
    const vms = ['a', { name: 'b', cutover: at(5) }, 'c'];
    const plan = estate.plan({
      type: 'warm',
      vms,
      intervalMs: 10 * minute,
      cutover: at(15),
      verify: 'never',
    });
    const running = plan.run();
    await pass(1);
    await plan.cutover({ vm: 'c', at: at(25) });
    await pass(25);
    expect((await running).ok).toBe(true);
    expect(times.sort().join()).toBe(
      'a 00:00,a 00:10,a 00:15,b 00:00,b 00:05,c 00:00,c 00:10,c 00:20,c 00:25',
    );
  });

  test('one sync is timed to end just before the cutover', async () => {
    const estate = new Estate('a');
    const { times, pass } = onClock(estate);
    const mend = estate.intercept(estate.target, 'createVolume', () => vi.advanceTimersByTime(2 * minute));
    const running = estate
      .plan({ type: 'warm', cutover: new Date(Date.UTC(2031, 0, 1, 0, 20)), verify: 'never' })
      .run();
    await pass(19);
    mend();
    expect([(await running).ok, times]).toEqual([true, ['a 00:00', 'a 00:17', 'a 00:20']]);
  });

  test('an order waits for the next run, and a failure uses it up', async () => {
    const estate = new Estate('a');
    const mend = estate.intercept(estate.target, 'createVm', () => Promise.reject(failure('No.')));
    const plan = estate.plan({ type: 'warm', intervalMs: 1 });
    await plan.cutover();
    expect(statesOf(await plan.run())).toEqual({ a: 'failed' });
    mend();
    const stop = new AbortController();
    estate.next(synced('a'), 3).then(() => stop.abort());
    expect([statesOf(await plan.run(stop)), estate.power]).toEqual([{ a: 'stopped' }, ['off a', 'on a']]);
  });

  test('an order is for the machines that the plan had, and a failure does not undo a postponement', async () => {
    const estate = new Estate('a', 'put off');
    const settings = { type: 'warm', intervalMs: 1 };
    await estate.plan({ ...settings, vms: ['a'] }).cutover();
    const vms = ['a', { name: 'put off', cutover: new Date(0) }];
    await estate
      .plan({ ...settings, vms })
      .cutover({ vm: 'put off', at: new Date(Date.now() + 60 * minute) });
    const mend = estate.intercept(
      estate.source,
      'createSnapshot',
      ({ vm }) => vm.name !== 'a' && Promise.reject(failure('No.')),
    );
    expect(statesOf(await estate.plan({ ...settings, vms }).run())).toEqual({
      a: 'succeeded',
      'put off': 'failed',
    });
    mend();
    estate.add('new');
    const stop = new AbortController();
    Promise.all(['new', 'put off'].map((vm) => estate.next(synced(vm), 3))).then(() => stop.abort());
    await estate.plan({ ...settings, vms: [...vms, 'new'] }).run(stop);
    expect(estate.power).toEqual(['off a', 'start a']);
  });

  test('a machine that is put off while it waits for its turn goes on running', async () => {
    const [estate, stop] = [new Estate('a', 'b'), new AbortController()];
    const plan = estate.plan({ type: 'warm', limits: { vms: 1 } });
    estate.intercept(estate.target, 'createVm', async () => {
      // By now b has found itself due, and is in the queue.
      await new Promise(setImmediate);
      await plan.cutover({ vm: 'b', at: new Date(Date.now() + 60 * minute) });
    });
    await plan.cutover();
    estate.next(synced('b'), 2).then(() => stop.abort());
    expect([statesOf(await plan.run(stop)), estate.power]).toEqual([
      { a: 'succeeded', b: 'stopped' },
      ['off a', 'start a'],
    ]);
  });

  test('a machine that was started after the run began runs afterwards too', async () => {
    const estate = new Estate();
    const { vm } = estate.add('a', { powerState: 'stopped' });
    const plan = estate.plan({ type: 'warm' });
    const running = plan.run();
    await estate.next(synced('a'));
    vm.powerState = 'running';
    await Promise.all([plan.cutover(), running]);
    expect(estate.power).toEqual(['off a', 'start a']);
  });

  test('a shared disk waits for the cutover of all that have it', async () => {
    const estate = new Estate();
    const content = MemoryDisk.from(noise(1, 64 * KiB));
    for (const name of 'ab') estate.add(name, { disks: [{}, { content, sharedId: 's' }] });
    const plan = estate.plan({ type: 'warm', intervalMs: 1 });
    await plan.cutover({ vm: 'a' });
    const running = plan.run();
    await estate.next(synced('a'), 3);
    expect(estate.power).toEqual([]);
    await plan.cutover({ vm: 'b' });
    expect([(await running).ok, estate.power]).toEqual([true, ['off a', 'off b', 'start a', 'start b']]);
  });

  test('no other type takes an order to cut over', async () => {
    await failsWith(
      new Estate('a').plan({ type: 'replica' }).cutover(),
      'INVALID_INPUT',
      'Make it a warm one',
    );
  });
});

describe('a standing replica', () => {
  test('P7: syncs on its schedule in its time zone, outlives a failure, and never touches the power or runs a hook', async () => {
    const estate = new Estate('a');
    const { times, pass } = onClock(estate);
    const hooks = [hook('PreHook', () => estate.power.push('hook'))];
    const plan = estate.plan({
      type: 'replica',
      schedule: '35,40,45 5 * * *',
      timeZone: 'Asia/Kolkata',
      hooks,
    });
    const stop = new AbortController();
    const running = plan.run(stop);
    await pass(6);
    const mend = estate.intercept(estate.target, 'snapshotVolume', () => Promise.reject(failure('Full.')));
    await pass(5);
    expect(await plan.status()).toMatchObject({
      ok: false,
      vms: [{ state: 'running', error: { message: 'Full.' } }],
    });
    mend();
    estate.machines.a.disks[0].write(noise(2, 10), 0);
    await pass(5);
    stop.abort();
    expect(await running).toMatchObject({ ok: true, vms: [{ syncs: 3, error: undefined }] });
    expect([times, estate.power]).toEqual([['a 00:00', 'a 00:05', 'a 00:10', 'a 00:15'], []]);

    const again = new AbortController();
    const rerun = plan.run(again);
    await pass(2);
    again.abort();
    expect((await rerun).vms[0].syncs).toBe(3);
    const { source, target, store, machines } = estate;
    await createReplica({ source, target, store, vm: machines.a.vm.id }).deploy({ morph: false });
    expect(estate.copyOf('a').disks[0].differences(machines.a.disks[0])).toEqual([]);
  });

  test('is not held up by a clock that is set back', async () => {
    const estate = new Estate('a');
    const { times, pass } = onClock(estate);
    const stop = new AbortController();
    const running = estate.plan({ type: 'replica', schedule: '*/5 * * * *' }).run(stop);
    await pass(1);
    vi.setSystemTime(Date.now() - 60 * minute);
    await pass(5);
    stop.abort();
    expect([(await running).ok, times]).toEqual([true, ['a 00:00', 'a 23:05']]);
  });

  test.each([
    [{}, 'needs a schedule'],
    [{ schedule: '61 * * * *' }, 'cannot be read'],
    [{ schedule: '0 0 30 2 *' }, 'never comes'],
    [{ schedule: '@daily', timeZone: 'Mars/Olympus' }, 'no time zone'],
  ])('with %j does not run', async (settings, message) => {
    await failsWith(new Estate('a').plan({ type: 'replica', ...settings }).run(), 'INVALID_INPUT', message);
  });
});
