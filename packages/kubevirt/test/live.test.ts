import { createLiveMigration } from '@drover/core';
import { FaultInjector, memoryStore } from '@drover/testkit';
import { describe, expect, test } from 'vitest';
import { drover } from '../../../test/support/command.js';
import { failsWith } from '../../../test/support/disks.js';
import { scratch } from '../../../test/support/files.js';
import { expectSameDisks } from '../../../test/support/replicas.js';
import { turn } from '../../../test/support/rotation.js';
import { mortalStore } from '../../testkit/src/faults/through-gate.js';
import { policyFor } from '../src/live/policies.js';
import { contentsOf, instanceOf, moving } from './support/cluster.js';
import { furnished } from './support/furnished.js';

const saying = (...texts) => texts.map((text) => expect.stringContaining(text));
const policy = (name, own, around?, limits = {}) => ({
  metadata: { name },
  spec: { ...limits, selectors: { virtualMachineInstanceSelector: own, namespaceSelector: around } },
});
const untilRunning = (sim) =>
  expect
    .poll(() =>
      sim.world.all('VirtualMachineInstanceMigration').some(({ status }) => status?.phase === 'Running'),
    )
    .toBe(true);
const onlyOnCancel = (verdict) => ({ settings: { migrationEnds: (isCancelled) => isCancelled && verdict } });
const expectStayed = ({ sim, inventory, before }) =>
  expect([instanceOf(sim).status, inventory()]).toMatchObject([
    { phase: 'Running', nodeName: 'node1' },
    before,
  ]);

function expectArrived({ sim, there, machine, arrived }) {
  expect([
    arrived().spec.runStrategy,
    instanceOf(there, 'web', arrived().metadata.namespace).status.phase,
    instanceOf(sim),
  ]).toEqual(['Always', 'Running', undefined]);
  expectSameDisks(contentsOf(there, arrived()), contentsOf(sim, machine));
  expect([sim, there].flatMap(({ world }) => world.all('VirtualMachineInstanceMigration'))).toEqual([]);
}

describe('within a cluster', () => {
  test('a machine moves to a node that hostSelector allows, and can move again', async () => {
    const { migration, setup, inventory, before, events } = await moving('node', {
      hostSelector: { rack: 'b' },
      settings: { isSlow: true },
    });
    expect(await migration.run()).toMatchObject({ fromHost: 'node1', toHost: 'node3' });
    expect(await createLiveMigration({ ...setup, hostSelector: undefined }).run()).toMatchObject({
      fromHost: 'node3',
      toHost: 'node1',
    });
    expect([inventory(), await migration.status()]).toEqual([before, 'none']);
    expect(events).toContainEqual(
      expect.objectContaining({ message: expect.stringContaining('It may take 300 s') }),
    );
  });

  test.each([
    ['the most labels', [policy('a', { app: 'web' }), policy('b', { app: 'web' }, { team: 'x' })], 'b'],
    ["the instance's labels", [policy('a', undefined, { team: 'x' }), policy('b', { app: 'web' })], 'b'],
    ['the name', [policy('b', { app: 'web' }), policy('a', { size: 'l' })], 'a'],
    [
      'all its labels',
      [policy('a', { app: 'web', size: 's' }), { metadata: { name: 'b' }, spec: {} }],
      undefined,
    ],
  ])('a policy wins by %s', (_, policies, name) => {
    expect(
      policyFor(policies, { instance: { app: 'web', size: 'l' }, namespace: { team: 'x' } })?.metadata.name,
    ).toBe(name);
  });

  test("live_migration's limits win over the policy that applies, for one migration", async () => {
    const { spec } = policy(
      '',
      { app: 'web' },
      { team: 'default' },
      { completionTimeoutPerGiB: 10, allowPostCopy: false },
    );
    const live_migration = {
      bandwidth_per_migration: '1Mi',
      allow_auto_converge: true,
      allow_post_copy: 'yes',
    };
    const prepare = (world) => world.add('MigrationPolicy', { name: 'a' }, { spec });
    const { sim, migration, concerns, inventory, before } = await moving('node', {
      options: { live_migration },
      prepare,
    });
    expect(await concerns('info')).toEqual([
      'The policy a applies. It may take 20 s, and stall for 150 s, at up to 1Mi a second.',
    ]);
    expect(await concerns('warning')).toEqual(saying('needs up to 2048 s', 'Post-copy is allowed'));
    const applied = [];
    sim.onMigration = (world, { metadata }) =>
      applied.push(
        policyFor(world.all('MigrationPolicy'), { instance: metadata.labels, namespace: { team: 'default' } })
          .spec,
      );
    await migration.run();
    expect(applied).toMatchObject([
      {
        bandwidthPerMigration: '1Mi',
        allowAutoConverge: true,
        allowPostCopy: true,
        completionTimeoutPerGiB: 10,
      },
    ]);
    expect([inventory(), instanceOf(sim).metadata.labels]).toEqual([before, { app: 'web' }]);
  });

  test('a watch that expires or breaks, and a conflict, are survived', async () => {
    const { sim, migration } = await moving('node', {
      options: { live_migration: { completion_timeout_per_gib: 9 } },
      settings: { migrationEnds: () => false },
    });
    const troubles = {
      'patch virtualmachineinstances': [
        () => void sim.change(() => Object.assign(instanceOf(sim).metadata.labels, { other: 'x' })),
      ],
      'watch virtualmachineinstancemigrations': [
        () => void Object.assign(sim, { compacted: ++sim.version }),
        () => ({ status: 410 }),
        () => ({ status: 503 }),
        ({ response }) => response.destroy() && { isOpen: true },
        () => void Object.assign(sim, { migrationEnds: () => true }),
      ],
    };
    sim.intercept = (call) => troubles[call.name]?.shift()?.(call);
    await migration.run();
    expect([Object.values(troubles).flat(), instanceOf(sim).metadata.labels]).toEqual([
      [],
      { app: 'web', other: 'x' },
    ]);
  });

  test('the command checks and moves', async () => {
    const { sim } = await moving('node');
    const at = scratch({
      'cluster.json': JSON.stringify({ provider: 'kubevirt', connection: sim.connection }),
    });
    const live = (...flags) =>
      drover('live', at('cluster.json'), '--vm', 'web', '--state', at('state'), '--json', ...flags);
    expect(await live('--check', '--host-selector', 'rack=c')).toMatchObject({
      status: 1,
      json: { ok: false },
    });
    expect(await live('--host-selector', 'rack=b')).toMatchObject({
      status: 0,
      json: { moved: true, toHost: 'node3' },
    });
  });
});

describe.each(['namespace', 'cluster'])('to another %s', (to) => {
  test('a machine moves with its disks and all that it refers to, and a repeat changes nothing', async () => {
    const moved = await moving(to, {
      ...furnished,
      targetOptions: { network_map: { 'default/lan': 'other/lan' }, labels: { moved: 'yes' } },
      hostSelector: { rack: 'a' },
    });
    const { there, migration, arrived, setup } = moved;
    const result = await migration.run();
    expectArrived(moved);
    expect(
      there.created
        .map(({ kind, metadata }) => `${kind} ${metadata.name}`)
        .filter((each) => !each.includes('Migration')),
    ).toEqual([
      ...['Secret seed', 'ConfigMap settings', 'Secret keys', 'VirtualMachinePreference tuned'],
      ...['PersistentVolumeClaim web-0', 'DataVolume web-1', 'VirtualMachine web'],
    ]);
    expect(there.createdOf('VirtualMachineInstanceMigration')[0].spec.addedNodeSelector).toEqual({
      rack: 'a',
    });
    expect(arrived()).toMatchObject({
      metadata: { uid: result.vm.id, labels: { moved: 'yes' } },
      spec: { template: { spec: { networks: [{}, { multus: { networkName: 'other/lan' } }] } } },
    });
    expect(arrived().spec.preference.revisionName).toBeUndefined();
    expect([await migration.run(), await migration.status()]).toEqual([result, 'done']);
    expect(String(await setup.store.peek(migration.id, 'live-migration'))).not.toContain(btoa('hunter2'));
  });

  test("live_migration's limits are set where KubeVirt reads them, and lifted again", async () => {
    const { sim, there, migration, concerns } = await moving(to, {
      options: { live_migration: { bandwidth_per_migration: '9Gi' } },
    });
    const applied = [];
    sim.onMigration = (world, { metadata }) =>
      applied.push(
        policyFor(world.all('MigrationPolicy'), { instance: metadata.labels, namespace: {} })?.spec,
      );
    expect(await concerns('info')).toEqual(saying('at up to 9Gi a second'));
    await migration.run();
    expect([applied, there.world.all('MigrationPolicy')]).toMatchObject([
      [{ bandwidthPerMigration: '9Gi' }],
      [],
    ]);
  });

  test('a target that gives up before the source has begun ends the migration', async () => {
    const moved = await moving(to, { settings: { fails: (what) => what === 'receive' } });
    await failsWith(moved.migration.run(), 'PLATFORM_FAILED', 'The target has given up');
    moved.sim.change(() => Object.assign(moved.sim, { fails: () => false }));
    expectStayed(moved);
  });

  test('a failure leaves the source running and the target clean', async () => {
    const moved = await moving(to, {
      ...furnished,
      settings: { migrationEnds: () => 'no progress for 150 s' },
    });
    await failsWith(
      moved.migration.run(),
      'PLATFORM_FAILED',
      'web did not move. KubeVirt says: no progress for 150 s.',
    );
    expectStayed(moved);
  });
});

describe.each(['node', 'cluster'])('cancelling a move to another %s', (to) => {
  test('leaves the source running and the target clean', async () => {
    const [moved, run] = [await moving(to, onlyOnCancel('aborted')), new AbortController()];
    const running = moved.migration.run({ signal: run.signal });
    await untilRunning(moved.sim);
    await failsWith(moved.migration.run(), 'LEASE_HELD');
    run.abort();
    await failsWith(running, 'ABORTED');
    expectStayed(moved);
  });

  test('too late gives the result', async () => {
    const [moved, run] = [await moving(to, onlyOnCancel(true)), new AbortController()];
    const running = moved.migration.run({ signal: run.signal });
    await untilRunning(moved.sim);
    run.abort();
    expect(await running).toMatchObject({ fromHost: 'node1' });
    if (to === 'cluster') expectArrived(moved);
  });
});

test.each(
  ['refusal', 'lost-reply', 'cancellation', 'crash'].flatMap((mode) => [
    [mode, 'run'],
    [mode, 'cancel'],
  ]),
)('after a %s at each call and a %s, the guest is whole in one place', async (mode, verb) => {
  const { first: firstIndex, step } = turn();
  for (let index = firstIndex; ; index += step) {
    const gate = new FaultInjector();
    const moved = await moving('cluster', {
      settings: { gate },
      store: mortalStore(memoryStore(), gate),
      options: { live_migration: { allow_auto_converge: true } },
    });
    const first = await moved.migration
      .run({ signal: gate.arm(mode, index, { repeatedReads: false }) })
      .catch(() => undefined);
    gate.disarm();
    const result = (await moved.migration[verb]()) ?? first;
    (result ? expectArrived : expectStayed)(moved);
    expect(moved.there.world.all('MigrationPolicy')).toEqual([]);
    moved.close();
    if (gate.struck === undefined) return expect(index).toBeGreaterThan(8);
  }
});

test.each([
  ['a post-copy fails', { migrationMode: 'PostCopy' }, () => {}],
  ['the source is started anew', {}, ({ sim }, world) => world.remove(instanceOf(sim))],
  [
    'the guest has run on the target',
    {},
    ({ there }) =>
      there.change(() =>
        Object.assign(instanceOf(there).status, {
          migrationState: { failed: true, targetNodeDomainReadyTimestamp: '2026-01-01T00:00:00Z' },
        }),
      ),
  ],
])('where %s, the target is kept until its owner deletes the machine', async (_, settings, harm) => {
  const moved = await moving('cluster', { settings: { ...settings, migrationEnds: () => 'the link broke' } });
  const { sim, there, migration, arrived } = moved;
  sim.onFailedMigration = (world) => harm(moved, world);
  await failsWith(migration.run(), 'PLATFORM_FAILED', 'its copy on the target is kept');
  expect([there.world.all('PersistentVolumeClaim').length, await migration.status()]).toEqual([
    2,
    'unsettled',
  ]);
  sim.change((world) => world.all('VirtualMachineInstanceMigration').map((each) => world.remove(each)));
  await failsWith(migration.cancel(), 'PLATFORM_FAILED', 'its copy on the target is kept');
  there.change((world) => world.remove(arrived()));
  await migration.cancel();
  expectStayed(moved);
});

test('a source that KubeVirt does not halt is halted, and a data volume is blank before the guest comes', async () => {
  const shape = (machine, spec) =>
    furnished.guest.shape(
      Object.assign(machine, { spec: { ...machine.spec, runStrategy: 'RerunOnFailure' } }),
      spec,
    );
  const { sim, there, machine, migration } = await moving('cluster', {
    ...furnished,
    guest: { shape },
    settings: { isSlow: true },
    targetOptions: { storage_mappings: { default: 'files' } },
  });
  const phases = [];
  there.intercept = ({ name }) =>
    void (name === 'create virtualmachines' && phases.push(there.world.all('DataVolume')[0].status?.phase));
  await migration.run();
  expect([phases, machine.spec.runStrategy, instanceOf(sim)]).toEqual([['Succeeded'], 'Halted', undefined]);
});

test('a copied secret that another machine has come to use is spared', async () => {
  const { sim, there, migration } = await moving('cluster', {
    ...furnished,
    settings: { migrationEnds: () => 'failed' },
  });
  sim.onMigration = () =>
    there.change((world) =>
      there.addGuest(world, 'twin', [], {
        shape: (_, spec) => spec.volumes.push({ name: 's', secret: { secretName: 'seed' } }),
      }),
    );
  await failsWith(migration.run(), 'PLATFORM_FAILED');
  expect(there.world.all('Secret').map(({ metadata }) => metadata.name)).toEqual(['seed']);
});
