import { writeFileSync } from 'node:fs';
import { createReplica, DroverError, listReplicas } from '@drover/core';
import { createRedactor } from '@drover/core/toolkit';
import { ovaSource } from '@drover/ova';
import { MemoryDisk, MemoryPlatform, memoryStore } from '@drover/testkit';
import { describe, expect, test, vi } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { KiB, noise, scratch } from '../../../test/support/files.js';
import { runVerb } from '../src/commands/verbs.js';

// Each invocation brings its own endpoints, so that the verbs run in this process and in memory.
vi.mock('../src/endpoints.js', () => ({
  isEndpointFile: () => true,
  openSource: async (_, { site }) => site.source,
  openTarget: async (_, { site }) => site.target,
}));
vi.mock('../src/stores.js', () => ({ openStore: async (_, { site }) => site.store }));

/** Two platforms in memory. The target refuses a name that it has. */
class Site {
  from = new MemoryPlatform();
  to = new MemoryPlatform();
  store = memoryStore();
  source = this.from.source();
  target = this.to.target();
  notices = [];

  constructor(...names) {
    for (const [index, name] of names.entries())
      this.from.addMachine(name, [MemoryDisk.from(noise(index, 4 * KiB))], { id: `vm${index}` });
    this.target.check = async ({ vm, deploy }) =>
      deploy && this.made().includes(vm.name)
        ? [{ severity: 'error', code: 'name-taken', message: 'Taken.' }]
        : [];
  }

  made = () => [...this.to.machines.values()].map(({ vm }) => vm.name);
  replicas = async () => (await listReplicas(this.store)).length;

  async run(verb, flags = {}, signal = new AbortController().signal) {
    const show = (event) => event.type === 'notice' && this.notices.push(event.message);
    const invocation = {
      flags: { morph: false, ...flags },
      signal,
      show,
      closing: [],
      redact: createRedactor([]),
    };
    const outcome = await runVerb(verb, 'from', 'to', { ...invocation, site: this });
    await outcome.afterwards?.();
    return outcome;
  }

  /** Runs a verb while a method of the target fails for one machine, or for all. */
  async runFailing(method, verb, name?) {
    const real = this.target[method];
    this.target[method] = (request, context) =>
      name && request.vm.name !== name
        ? real(request, context)
        : Promise.reject(new DroverError('NO_SPACE', 'Full.'));
    await this.run(verb).catch(() => undefined);
    this.target[method] = real;
  }

  /** From its `fatal`th write on, a command is dead. Says whether it got that far. */
  async runKilled(fatal, verb, flags) {
    const { store } = this;
    let writes = 0;
    const dying = (write) => (records) =>
      ++writes >= fatal ? Promise.reject(new Error('killed')) : write(records);
    const acquire = async (key) => {
      const lease = await store.acquire(key);
      return { ...lease, put: dying(lease.put), delete: dying(lease.delete) };
    };
    this.store = { ...store, acquire };
    await this.run(verb, flags).catch(() => undefined);
    this.store = store;
    return writes >= fatal;
  }
}

describe('the replica of a migration that failed', () => {
  const libraryOf = async ({ source, target, store }) =>
    createReplica({ source, target, store, vm: 'vm0', id: (await listReplicas(store))[0].id });

  test.each([
    ['nothing', 0, () => undefined],
    ['a sync', 1, (site) => site.run('sync')],
    ['a sync that failed', 1, (site) => site.runFailing('snapshotVolume', 'sync')],
    ["a program's sync", 1, async (site) => (await libraryOf(site)).sync()],
  ])('after %s and two more tries, leaves %i replicas', async (_, left, adopt) => {
    const site = new Site('a');
    await site.runFailing('createVm', 'migrate');
    await adopt(site);
    await site.runFailing('createVm', 'migrate');
    await site.run('migrate');
    expect([site.made(), await site.replicas()]).toEqual([['a'], left]);
  });

  test.each([
    [false, 0],
    [true, 1],
  ])('as release 1.0 left it, with a restore point %s, leaves %i', async (isSynced, left) => {
    const site = new Site('a');
    const options = { source: site.source, target: site.target, store: site.store, vm: 'vm0' };
    const old = createReplica({ ...options, id: `${createReplica(options).id}.once` });
    await old.run(old.verbs.sync.slice(0, isSynced ? undefined : -1), { input: {} });
    await site.run('migrate');
    expect(await site.replicas()).toBe(left);
  });
});

describe('a rerun', () => {
  const halfDone = async (site = new Site('a', 'b')) =>
    site.runFailing('createVm', 'migrate', 'b').then(() => site);

  test.each([
    ['migrate', ['a'], {}],
    ['deploy', ['a'], { name: 'copy' }],
  ])('of %s after a kill at any write makes each machine once', async (verb, names, flags) => {
    for (let fatal = 1; ; fatal++) {
      const site = new Site(...names);
      if (verb === 'deploy') await site.run('sync');
      if (!(await site.runKilled(fatal, verb, flags))) return expect(fatal).toBeGreaterThan(5);
      const { exitCode } = await site.run(verb, flags);
      const states = [...site.to.machines.values()].map(({ vm }) => vm.powerState);
      expect({ fatal, exitCode, states, keys: (await site.store.keys()).length }).toEqual({
        ...{ fatal, exitCode: 0, states: names.map(() => 'running') },
        keys: verb === 'deploy' ? 1 : 0,
      });
    }
  });

  test('says which machines were made earlier, also after one for the rest alone', async () => {
    const site = await halfDone();
    await site.run('migrate', { vm: ['b'] });
    const { exitCode, json, lines } = await site.run('migrate');
    expect([exitCode, json]).toMatchObject([0, Array(2).fill({ madeEarlier: true, bytesSent: 0 })]);
    expect(lines[0]).toMatch(/^a: made by an earlier run.*nothing was copied now/);
    expect(site.notices).toContainEqual(
      expect.stringMatching(/^Whatever the source wrote after .* is not in a/),
    );
    expect((await site.run('migrate')).exitCode).toBe(2);
  });

  test.each([
    ['is gone', false, { bytesSent: 4 * KiB }],
    ["is somebody else's now", true, { error: { code: 'ALREADY_EXISTS' } }],
  ])('does not vouch for a machine that %s', async (_, isReplaced, expected) => {
    const site = await halfDone();
    site.to.machines.clear();
    if (isReplaced) site.to.addMachine('a', []);
    expect((await site.run('migrate')).json[0]).toMatchObject(expected);
  });

  test('nor for one whose files have changed, or that was made with other flags', async () => {
    const at = scratch({ 'in/a.raw': noise(1, 4 * KiB), 'in/b.raw': noise(2, 4 * KiB) });
    const site = await halfDone(
      Object.assign(new Site(), { source: ovaSource({ connection: { path: at('in') } }) }),
    );
    await failsWith(site.run('migrate', { vm: ['a'], morph: true }), 'ALREADY_EXISTS', 'another choice');
    await site.runFailing('createVm', 'migrate', 'b');
    expect(site.notices.join()).not.toContain('has changed');
    writeFileSync(at('in/a.raw'), noise(3, 8 * KiB));
    await failsWith(site.run('migrate', { vm: ['a'] }), 'ALREADY_EXISTS', 'its source has changed');
  });

  test('of deploy does not take an older machine for the newest restore point', async () => {
    const site = new Site('a');
    await site.run('sync');
    await site.runFailing('startVm', 'deploy');
    await site.run('sync');
    await failsWith(site.run('deploy'), 'ALREADY_EXISTS', 'another restore point');
  });

  test('of a cutover reports no downtime of its own', async () => {
    const site = new Site('a');
    expect((await site.run('cutover')).lines.join()).toContain('Downtime');
    expect((await site.run('cutover')).lines).toEqual([expect.stringContaining('by an earlier run')]);
  });
});

test('after Ctrl-C among several machines, the first line says which source may be off', async () => {
  const site = new Site('a', 'b', 'c');
  const stop = new AbortController();
  const { cloneSnapshot } = site.target;
  site.target.cloneSnapshot = (request, context) => {
    if (request.vm.name === 'b') stop.abort(new DroverError('ABORTED', 'Stopped.'));
    return cloneSnapshot(request, context);
  };
  site.source.power.start = () => Promise.reject(new DroverError('PLATFORM_FAILED', 'No.'));
  await expect(site.run('cutover', {}, stop.signal)).rejects.toThrow(/^b: b may be powered off.*\nStopped.$/);
});

test('cleanup counts what it ends on machines that have no state, and needs no source for those that have', async () => {
  const site = new Site('a', 'b');
  site.source.findLeftovers = async ({ name }) =>
    name === 'b' ? [{ id: 'x', kind: 'job', details: {} }] : [];
  expect((await site.run('cleanup')).lines).toEqual(['a: deleted 0 leftovers', 'b: deleted 1 leftovers']);
  expect(await site.store.keys()).toEqual([]);
  await site.run('sync', { vm: ['a'] });
  site.source.getVm = () => Promise.reject(new DroverError('CONNECTION_FAILED', 'Away.'));
  site.source.listVms = () => ({ [Symbol.asyncIterator]: () => ({ next: site.source.getVm }) });
  expect(await site.run('cleanup')).toMatchObject({ exitCode: 0, json: [{ name: 'a', deleted: [] }] });
});

test('--vm changes no name', async () => {
  const site = new Site('web', 'web', 'web-2');
  for (const vm of ['vm1', 'vm2', 'vm0']) await site.run('migrate', { vm: [vm] });
  expect(site.made()).toEqual(['web-3', 'web-2', 'web']);
});
