import { createLiveMigration } from '@drover/core';
import { memoryStore } from '@drover/testkit';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { failsWith, sampleDisk } from '../../../test/support/disks.js';
import { MiB } from '../../../test/support/files.js';
import { expectSameDisks, replicaFromMemory, replicaIntoMemory } from '../../../test/support/replicas.js';
import { jobHook } from '../../plan/src/hooks/job-hook.js';
import { oddName, run as runHook, subjectOf } from '../../plan/test/support/hooks.js';
import { contentsOf, instanceOf, machineOf, sourceOn, targetOn } from './support/cluster.js';
import { furnished } from './support/furnished.js';
import { echoThrough } from './support/ports.js';
import { RealCluster } from './support/real-cluster.js';

let real: RealCluster;
beforeAll(async () => {
  real = await RealCluster.start();
});
afterAll(() => real.close());

const inventory = () => real.change(() => undefined).then(() => real.inventory());
const patiently = (look) => expect.poll(look, { timeout: 30_000 });

async function addGuest(name, guest = {}) {
  const machine = await real.change((world) =>
    real.addGuest(world, name, [sampleDisk(2 * MiB), sampleDisk(MiB, 2)], guest),
  );
  await patiently(() => instanceOf(real, name)?.status?.phase).toBe('Running');
  return machine;
}

test.each(['block', 'local', 'files'])(
  'a machine is synced twice to the class %s, deployed and started',
  async (name) => {
    const found = { find: (vm) => machineOf(real, vm), contentsOf: (machine) => contentsOf(real, machine) };
    const target = targetOn(real, { default_storage_class: name, preserve_mac_addresses: false });
    const { replica, machine, deploy, concerns } = replicaFromMemory(target, found, { diskCount: 2 });
    const before = await inventory();
    expect(await concerns('error')).toEqual([]);
    await replica.sync();
    machine.disks[1].write(Buffer.from('later'), 9);
    expect((await replica.sync()).disks.map(({ bytesWritten }) => bytesWritten)).toEqual([0, 65_536]);
    await deploy({ name });
    await replica.remove();
    expect(instanceOf(real, name).status.phase).toBe('Running');
    expect(
      (await inventory()).filter((each) => !before.includes(each) && !each.includes(`default/${name}`)),
    ).toEqual([]);
  },
);

test.each([false, true])(
  'a machine is read while it runs, with tracking %s, and is cut over',
  async (isTracked) => {
    const [name, machine] = [`read-${isTracked}`, await addGuest(`read-${isTracked}`, { isTracked })];
    const { replica, syncTracked, expectReplicated } = replicaIntoMemory(
      sourceOn(real),
      () => contentsOf(real, machine),
      { vm: name },
    );
    await replica.sync();
    contentsOf(real, machine)[0].write(Buffer.from('later'), 9);
    expect(await syncTracked()).toEqual([isTracked, isTracked]);
    await replica.cutover({ morph: false });
    await expectReplicated();
    await replica.remove();
    expect((await inventory()).filter((each) => each.includes('/drover-'))).toEqual([]);
  },
);

test('a machine moves live to another node, with a policy of its own', async () => {
  await addGuest('near');
  const [before, source] = [
    await inventory(),
    sourceOn(real, { live_migration: { bandwidth_per_migration: '64Mi' } }),
  ];
  const migration = createLiveMigration({
    source,
    vm: 'near',
    store: memoryStore(),
    hostSelector: { rack: 'b' },
  });
  expect([await migration.run(), await inventory()]).toMatchObject([{ toHost: 'node3' }, before]);
});

test('a move to another namespace fails, is cancelled, and then succeeds', async () => {
  await real.change(furnished.prepare);
  const [machine, run] = [await addGuest('web', furnished.guest), new AbortController()];
  const [before, target] = [await inventory(), targetOn(real, { namespace: 'other', network_map: {} })];
  const migration = createLiveMigration({ source: sourceOn(real), target, vm: 'web', store: memoryStore() });
  const expectStayed = async () =>
    expect([await inventory(), instanceOf(real).status.phase]).toEqual([before, 'Running']);

  real.migrationEnds = () => 'no progress';
  await failsWith(migration.run(), 'PLATFORM_FAILED', 'no progress');
  await expectStayed();
  real.migrationEnds = (isCancelled) => (isCancelled ? 'aborted' : run.abort());
  await failsWith(migration.run({ signal: run.signal }), 'ABORTED');
  await expectStayed();
  real.migrationEnds = () => true;
  const { vm } = await migration.run();
  await patiently(() => [instanceOf(real), instanceOf(real, 'web', 'other').status.phase]).toEqual([
    undefined,
    'Running',
  ]);
  expectSameDisks(contentsOf(real, machineOf(real, vm)), contentsOf(real, machine));
});

test('a hook runs as a Job, and one whose pod cannot be created says why', async () => {
  await real.change((world) => world.add('ServiceAccount', { name: 'hooks', namespace: 'other' }));
  const [before, { jobs: runner }, names] = [
    await inventory(),
    targetOn(real, {}, { poll_interval_seconds: 0.1 }),
    [],
  ];
  const options = { runner, namespace: 'other', playbook: '- hosts: localhost', deadlineMs: 600_000 };
  const hook = jobHook({ ...options, serviceAccount: 'hooks' });
  real.container = ({ env }) => {
    names.push(env.DROVER_VM_NAME);
    return { state: { terminated: { exitCode: 0 } } };
  };
  expect(await hook.check({})).toEqual([]);
  // A pod on no node has an empty log, and a refusal would show there.
  const { output, error } = await runHook(hook, { subject: subjectOf(oddName) });
  expect([output, error, names[0]]).toEqual(['', undefined, oddName]);
  const refused = await runHook(jobHook({ ...options, serviceAccount: 'absent' }));
  expect(refused.error.message).toContain('serviceaccount "absent" not found');
  expect(await inventory()).toEqual(before);
  expect((await runner.check({ namespace: 'kubevirt' }, {}))[0].message).toContain(
    'create, delete jobs of batch',
  );
});

test('a port is forwarded through the API server', () => echoThrough(real.connection));

test('check names what an account without the roles lacks, and a namespace that they are not bound in', async () => {
  const errors = (options, connection) =>
    replicaFromMemory(targetOn(real, options, connection), {}).concerns('error');
  expect(await errors({}, { token: 'lab-guest' })).toContainEqual(
    expect.stringContaining('cannot list resource "storageclasses"'),
  );
  expect(await errors({ namespace: 'kubevirt' })).toContainEqual(
    expect.stringContaining('may not get, list, watch, create, delete persistentvolumeclaims in kubevirt'),
  );
  expect(await errors({}, { token: 'wrong' })).toEqual([expect.stringContaining('status 401')]);
});
