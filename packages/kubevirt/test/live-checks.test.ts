import { createLiveMigration } from '@drover/core';
import { MemoryPlatform } from '@drover/testkit';
import { expect, test } from 'vitest';
import { moving } from './support/cluster.js';
import { furnished } from './support/furnished.js';

const saying = (...texts) => texts.map((text) => expect.stringContaining(text));
const release =
  (observedKubeVirtVersion, featureGates = []) =>
  (world) =>
    Object.assign(world.all('KubeVirt')[0], {
      spec: { configuration: { developerConfiguration: { featureGates } } },
      status: { observedKubeVirtVersion },
    });
const shaped = (shape) => ({ guest: { shape } });

test.each([
  ['node', shaped(({ spec }) => Object.assign(spec, { runStrategy: 'Halted' })), 'web does not run'],
  ['node', { guest: { accessMode: 'ReadWriteOnce' } }, 'cannot migrate live: a claim is not shared'],
  ['node', { hostSelector: { rack: 'c' } }, 'No other node with rack=c'],
  [
    'node',
    {
      hostSelector: { rack: 'b' },
      ...shaped((_, spec) => Object.assign(spec, { nodeSelector: { rack: 'a' } })),
    },
    'KubeVirt would ignore rack=b',
  ],
  [
    'node',
    { settings: { denied: ['create virtualmachineinstancemigrations'] } },
    'may not create virtualmachineinstancemigrations',
  ],
  [
    'node',
    {
      prepare: (world) =>
        world.add(
          'VirtualMachineInstanceMigration',
          { name: 'm' },
          { spec: { vmiName: 'web', receive: {} } },
        ),
    },
    'is being moved by m',
  ],
  ['cluster', { prepare: release('v1.6.0') }, 'DecentralizedLiveMigration is off at the source'],
  ['cluster', { prepareTarget: release('v1.7.0', ['DecentralizedLiveMigration']) }, 'older KubeVirt'],
  [
    'cluster',
    { prepareTarget: (world) => Object.assign(world.all('ConfigMap')[1], { data: {} }) },
    'The target does not trust',
  ],
  ['cluster', { targetOptions: { storage_mappings: { default: 'none' } } }, 'no storage class "none"'],
  ['cluster', { targetOptions: { network_map: { pod: 'lan' } } }, 'must stay as it is'],
  [
    'cluster',
    {
      ...furnished,
      prepareTarget: (world) => world.add('Secret', { name: 'seed' }, { data: { userdata: '' } }),
    },
    'has another Secret named seed',
  ],
  [
    'cluster',
    shaped((_, spec) => spec.volumes.push({ name: 'sa', serviceAccount: { serviceAccountName: 'app' } })),
    'no ServiceAccount "app"',
  ],
  [
    'cluster',
    shaped((_, spec) => Object.assign(spec.domain.devices.disks[1], { shareable: true })),
    'copies no shared or read-only disk',
  ],
  [
    'cluster',
    shaped((_, spec) => Object.assign(spec.domain.devices.disks[1], { disk: { readonly: true } })),
    'copies no shared or read-only disk',
  ],
  [
    'cluster',
    {
      prepareTarget: (world) =>
        world.add(
          'VirtualMachineInstance',
          { name: 'web' },
          { spec: { domain: { devices: { disks: [] } } } },
        ),
    },
    'has a machine web already',
  ],
])('to a %s, check names problem %#, and a run creates nothing', async (to, more, text) => {
  const { concerns, migration, sim, there } = await moving(to, more);
  expect(await concerns('error')).toEqual(saying(text));
  await expect(migration.run()).rejects.toThrow(text);
  expect([...sim.created, ...there.created]).toEqual([]);
});

test('disks that nodes cannot share still move to another cluster, but not to their own namespace', async () => {
  expect(
    await (await moving('cluster', { guest: { accessMode: 'ReadWriteOnce' } })).concerns('error'),
  ).toEqual([]);
  expect(
    await (await moving('namespace', { targetOptions: { namespace: 'default' } })).concerns('error'),
  ).toContainEqual(expect.stringContaining('give no target'));
});

test('providers that lack the capability are refused by core', async () => {
  const [{ setup }, memory] = [await moving('node'), new MemoryPlatform()];
  expect(() => createLiveMigration({ ...setup, target: memory.target() })).toThrow(
    'kubevirt cannot move a running machine to memory',
  );
  expect(() => createLiveMigration({ ...setup, source: memory.source() })).toThrow('Use a warm cutover');
});
