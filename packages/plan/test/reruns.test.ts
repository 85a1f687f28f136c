import { createReplica, DroverError, listReplicas } from '@drover/core';
import { describe, expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { noise } from '../../../test/support/files.js';
import { Estate, failure, hook, statesOf } from './support/estate.js';

const replicaOf = ({ source, target, store, machines }) =>
  createReplica({ source, target, store, vm: machines.a.vm.id });
const failOnce = (estate, provider, method, error = failure('No.')) => {
  const mend = estate.intercept(provider, method, () => mend() && Promise.reject(error));
};
const synced = { type: 'sync-finish', vm: 'a' };

/** As its owner would by hand. */
function rollBack({ machines, to }, { vms: [{ deployed }] }) {
  to.deleteMachine(deployed);
  machines.a.vm.powerState = 'running';
  machines.a.disks[0].write(noise(7, 10), 0);
}

describe('a standing replica', () => {
  test.each(['run', 'cancel', 'remove'])('outlives the %s of a plan that used it', async (verb) => {
    const estate = new Estate('a');
    await replicaOf(estate).sync();
    const plan = estate.plan();
    failOnce(estate, estate.target, 'createVm');
    await plan.run();
    if (verb === 'cancel') await plan.cancel('a');
    await (verb === 'remove' ? plan.remove() : plan.run());
    expect((await replicaOf(estate).status()).restorePoints).toHaveLength(2);
    expect(estate.events.some(({ message }) => message?.startsWith('Its replica stays'))).toBe(true);
  });

  test.each([
    [true, 1],
    [false, 0],
  ])("is what a plan's replica becomes if another syncs it: %s", async (isSynced, left) => {
    const estate = new Estate('a');
    failOnce(estate, estate.target, 'createVm');
    await estate.plan().run();
    if (isSynced) await replicaOf(estate).sync();
    expect([(await estate.plan().run()).ok, (await listReplicas(estate.store)).length]).toEqual([true, left]);
  });
});

describe('after a rollback by hand', () => {
  test.each([false, true])(
    'the machine is migrated again, with a standing replica %s',
    async (isStanding) => {
      const estate = new Estate('a');
      if (isStanding) await replicaOf(estate).sync();
      const hooks = [hook('PostHook', () => estate.power.push('post'))];
      rollBack(estate, await estate.plan({ hooks }).run());
      const [vm] = (await estate.plan({ hooks }).run()).vms;
      expect([vm.state, vm.warnings]).toEqual(['succeeded', [expect.stringContaining('has been deleted')]]);
      expect(estate.power.join()).toBe('off a,start a,post,off a,start a,post');
      estate.expectMigrated('a');
    },
  );

  test('a warm plan waits for a new order', async () => {
    const estate = new Estate('a');
    const plan = estate.plan({ type: 'warm', intervalMs: 1 });
    await plan.cutover();
    rollBack(estate, await plan.run());
    const stop = new AbortController();
    estate.next(synced, 3).then(() => stop.abort());
    expect([statesOf(await plan.run(stop)), estate.power]).toEqual([{ a: 'stopped' }, ['off a', 'start a']]);
  });

  test.each([
    ['is gone while its source is off', ({ to }) => to.machines.clear(), 'no longer on the target'],
    [
      'is off while its source runs',
      (estate) => {
        estate.copyOf('a').vm.powerState = 'stopped';
        estate.machines.a.vm.powerState = 'running';
      },
      'runs again at its source',
    ],
  ])('a machine that %s fails, and holds back what depends on it', async (_, undo, message) => {
    const estate = new Estate('a', 'b');
    await estate.plan({ vms: ['a'] }).run();
    undo(estate);
    const report = await estate.plan({ vms: ['a', { name: 'b', dependsOn: ['a'] }] }).run();
    expect([statesOf(report), estate.power]).toEqual([{ a: 'failed', b: 'skipped' }, ['off a', 'start a']]);
    expect(report.vms[0].error.message).toContain(message);
  });
});

test('a first run asks before a cutover whose time has passed, unless an order has replaced that', async () => {
  const estate = new Estate('a', 'b', 'c');
  const vms = ['a', 'b', { name: 'c', cutover: new Date(Date.now() + 1e9) }];
  const plan = estate.plan({ type: 'warm', cutover: new Date(0), vms });
  await plan.cutover({ vm: 'b' });
  const onOverdue = (late) => Promise.reject(failure(`Not ${late.map(({ name }) => name)}.`));
  await failsWith(plan.run({ onOverdue }), 'PLATFORM_FAILED', 'Not a.');
  expect([estate.power, estate.leftovers(), statesOf(await plan.status()).a]).toEqual([[], [], 'pending']);
});

describe('in an outage', () => {
  test('a warm plan goes on whatever the error, and is not cut over while it lasts', async () => {
    const estate = new Estate('a');
    const plan = estate.plan({ type: 'warm', intervalMs: 1 });
    const running = plan.run();
    await estate.next(synced);
    estate.intercept(estate.target, 'snapshotVolume', () =>
      Promise.reject(new DroverError('NOT_FOUND', 'Away.')),
    );
    await estate.next({ message: 'A sync failed, and the next makes up for it: Away.' });
    await plan.cutover();
    expect([(await running).vms[0].error.message, estate.power]).toEqual(['Away.', []]);
  });

  /** Its plan's lease is lost at the first sync. */
  function losingLease(settings, meanwhile = () => undefined) {
    const estate = new Estate('a');
    const lost = new AbortController();
    const acquire = async (key) => {
      const lease = await estate.store.acquire(key);
      return key === plan.id && !lost.signal.aborted ? { ...lease, signal: lost.signal } : lease;
    };
    const plan = estate.plan({ type: 'warm', store: { ...estate.store, acquire }, ...settings });
    estate.next(synced).then(() => [meanwhile(), lost.abort()]);
    return { estate, plan };
  }

  test('of the store, a plan takes its lease again', async () => {
    const { estate, plan } = losingLease({});
    estate.next(synced, 2).then(() => plan.cutover());
    expect(statesOf(await plan.run())).toEqual({ a: 'succeeded' });
  });

  test('of the store, a cutover that was missed is not made up for', async () => {
    const cutover = new Date(Date.now() + 1e9);
    const { estate, plan } = losingLease({ cutover }, () => cutover.setTime(0));
    expect((await plan.run()).vms[0].error.message).toContain('was due while the state store was away');
    expect(estate.power).toEqual([]);
  });
});

test.each(['stopped', 'cancelled'])(
  'a machine that is %s says first if its source may be off',
  async (state) => {
    const estate = new Estate('a');
    const stop = new AbortController();
    const plan = estate.plan();
    estate.intercept(estate.target, 'cloneSnapshot', () =>
      state === 'stopped' ? stop.abort() : plan.cancel('a'),
    );
    const mend = estate.intercept(estate.source.power, 'start', () => Promise.reject(failure('No.')));
    expect(await plan.run(stop)).toMatchObject({
      ok: false,
      vms: [{ state, error: { message: expect.stringMatching(/^a may be powered off/) } }],
    });
    mend();
    await plan.cleanup();
    expect(estate.power).toEqual(['off a', 'on a']);
  },
);

test('a password in what the source says is not stored or reported', async () => {
  const estate = new Estate('a');
  estate.source.secrets = () => ['hunter2'];
  estate.source.getVm = () => Promise.reject(failure('Bad hunter2.'));
  expect((await estate.plan().run()).vms[0].error.message).toBe('Bad [secret].');
});
