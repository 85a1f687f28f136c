import { MemoryDisk } from '@drover/testkit';
import { expect, test } from 'vitest';
import { KiB, noise } from '../../../test/support/files.js';
import { turn } from '../../../test/support/rotation.js';
import { Estate, hook } from './support/estate.js';

/** From its `fatal`th write on, a process is dead: it writes nothing more, and so core deletes nothing either. */
function mortal(store, fatal) {
  const life = { writes: 0, isDead: false };
  const dying = (write) => async (records) => {
    life.isDead ||= ++life.writes === fatal;
    if (life.isDead) throw new Error('killed');
    await write(records);
  };
  const acquire = async (key) => {
    const lease = await store.acquire(key);
    return { ...lease, put: dying(lease.put), delete: dying(lease.delete) };
  };
  return { life, store: { ...store, acquire } };
}

test.each([false, true])(
  'after a kill at any write, with deleteVmOnFailMigration %s, a rerun ends with each machine once and never twice on',
  async (deleteVmOnFailMigration) => {
    const { first, step } = turn();
    let fatal = 1 + first;
    for (; ; fatal += step) {
      const estate = new Estate();
      const content = MemoryDisk.from(noise(1, 4 * KiB));
      for (const name of 'ab') estate.add(name, { disks: [{}, { content, sharedId: 's' }] });
      const served = new Set();
      const hooks = [hook('PostHook', ({ vm }) => served.add(vm.name))];
      const { life, store } = mortal(estate.store, fatal);
      await estate
        .plan({ store, hooks, deleteVmOnFailMigration })
        .run()
        .catch(() => undefined);
      if (!life.isDead) break;
      const report = await estate.plan({ hooks, deleteVmOnFailMigration }).run();
      const facts = {
        fatal,
        vms: report.vms.map(({ state, verification, error }) => error?.message ?? `${state} ${verification}`),
        running: [...estate.to.machines.values()].map(({ vm }) => vm.powerState),
        onAgain: estate.power.slice(estate.power.indexOf('start a')).filter((each) => /^on/.test(each)),
        served: served.size,
        leftovers: estate.leftovers(),
      };
      expect(facts).toEqual({
        ...{ fatal, vms: Array(2).fill('succeeded identical'), running: ['running', 'running'] },
        ...{ onAgain: [], served: 2, leftovers: ['volume', 'volume', 'volume'] },
      });
      for (const name of 'ab') estate.expectMigrated(name);
    }
    expect(fatal).toBeGreaterThan(50);
  },
);

test('a source that a killed run had shut down comes on again, also if the next fails its checks', async () => {
  const estate = new Estate('a');
  const { life, store } = mortal(estate.store, 0);
  estate.intercept(estate.source, 'createSnapshot', () => Object.assign(life, { isDead: true }));
  // A run that has only lost its store still powers the source on. A dead one cannot.
  const mend = estate.intercept(estate.source.power, 'start', () => Promise.reject(new Error('Killed.')));
  await estate.plan({ store }).run();
  mend();
  expect(estate.power).toEqual(['off a']);
  await estate.plan({ pvcNameTemplate: '{{' }).run();
  expect(estate.power).toEqual(['off a', 'on a']);
});

test('a copy that a killed run had made is not started beside a source that runs again', async () => {
  const estate = new Estate('a');
  const { life, store } = mortal(estate.store, 0);
  const mend = estate.intercept(estate.target, 'startVm', () =>
    Promise.reject(Object.assign(life, { isDead: true })),
  );
  await estate.plan({ store }).run();
  mend();
  estate.machines.a.vm.powerState = 'running';
  expect((await estate.plan().run()).vms[0].error.message).toContain('has been started again');
  expect(estate.copyOf('a').vm.powerState).toBe('stopped');
});

test('after a kill in which a cutover was revoked, the pre hooks run again', async () => {
  const estate = new Estate('a');
  const { life, store } = mortal(estate.store, 0);
  const hooks = [
    hook('PreHook', () => estate.power.push('pre')),
    hook('PostHook', () => life.isDead || Promise.reject(new Error())),
  ];
  const mend = estate.intercept(estate.source.power, 'start', () => Object.assign(life, { isDead: true }));
  await estate.plan({ store, hooks, deleteVmOnFailMigration: true }).run();
  mend();
  estate.power.length = 0;
  expect((await estate.plan({ hooks }).run()).ok).toBe(true);
  expect(estate.power.slice(-3)).toEqual(['pre', 'off a', 'start a']);
});
