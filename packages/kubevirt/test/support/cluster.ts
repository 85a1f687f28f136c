import { createLiveMigration } from '@drover/core';
import { kubevirtSource, kubevirtTarget } from '@drover/kubevirt';
import { memoryStore, memoryWorkers } from '@drover/testkit';
import { onTestFinished } from 'vitest';
import { sampleDisk } from '../../../../test/support/disks.js';
import { MiB } from '../../../../test/support/files.js';
import { replicaFromMemory, replicaIntoMemory } from '../../../../test/support/replicas.js';
import { slowShutdown } from '../../../../test/support/slow-guest.js';
import { Simulator } from './simulator/simulator.js';
import { claimIn, runs } from './simulator/world.js';

export async function startCluster(settings?) {
  const sim = await Simulator.start(settings);
  onTestFinished(() => sim.close());
  return sim;
}

export const machineOf = (sim, { id }) =>
  sim.world.all('VirtualMachine').find(({ metadata }) => metadata.uid === id);
export const contentsOf = (sim, machine) => [...sim.disksOf(machine).values()];
export const instanceOf = (sim, name = 'web', namespace = 'default') =>
  sim.world.get('VirtualMachineInstance', name, { metadata: { namespace } });
export const sourceOn = (sim, options = {}, connection = {}) =>
  kubevirtSource({ connection: { ...sim.connection, ...connection }, options });

export function targetOn(sim, options = {}, connection = {}) {
  const target = kubevirtTarget({
    connection: { ...sim.connection, ...connection },
    options: { network_map: { lan: 'lan' }, ...options },
  });
  Object.assign(target.workers, {
    connect: memoryWorkers((worker) => sim.workerAt(worker)),
    bootTimeoutMs: 5000,
  });
  return target;
}

/** A replica from memory into a simulator. `prepare` changes the cluster's objects first. */
export async function importing(
  options = {},
  { settings = {}, prepare = (_world, _sim) => {}, connection = {}, ...more } = {},
) {
  const sim = await startCluster(settings);
  sim.change((world) => prepare(world, sim));
  const target = targetOn(sim, options, connection);
  const found = { find: (vm) => machineOf(sim, vm), contentsOf: (machine) => contentsOf(sim, machine) };
  return { sim, target, before: sim.inventory(), ...replicaFromMemory(target, found, more) };
}

/** A replica from the machine `web` of a simulator into memory. */
export async function exporting(
  options = {},
  {
    settings = {},
    guest = {},
    contents = [sampleDisk(5 * MiB)],
    connection = {},
    prepare = (_world) => {},
    ...more
  } = {},
) {
  const sim = await startCluster(settings);
  sim.change(prepare);
  const machine = sim.change((world) => sim.addGuest(world, 'web', contents, guest));
  const source = sourceOn(sim, options, connection);
  const setStrategy = (runStrategy) => sim.change(() => Object.assign(machine.spec, { runStrategy }));
  const disk = contentsOf(sim, machine)[0];
  return {
    sim,
    source,
    machine,
    disk,
    setStrategy,
    before: sim.inventory(),
    ...replicaIntoMemory(source, () => contentsOf(sim, machine), more),
  };
}

/** A live migration of `web`: `to` another `node`, `namespace` or `cluster`. */
export async function moving(
  to,
  {
    settings = {},
    guest = {},
    options = {},
    targetOptions = {},
    prepare = (_world) => {},
    prepareTarget = (_world) => {},
    ...more
  } = {},
) {
  const sim = await Simulator.start({ pageSize: 100, ...settings });
  const there = to === 'cluster' ? await Simulator.start({ pageSize: 100, ...settings }) : sim;
  const close = () => void [sim.close(), there.close()];
  onTestFinished(close);
  const bundleOf = ({ world }, name) =>
    world.get('ConfigMap', name, { metadata: { namespace: 'kubevirt' } }).data;
  for (const [one, other] of [
    [sim, there],
    [there, sim],
  ])
    one.change(() => Object.assign(bundleOf(one, 'kubevirt-external-ca'), bundleOf(other, 'kubevirt-ca')));
  sim.change(prepare);
  there.change(prepareTarget);
  const machine = sim.change((world) =>
    sim.addGuest(world, 'web', [sampleDisk(2 * MiB), sampleDisk(MiB, 2)], guest),
  );
  const [events, namespace] = [[], to === 'namespace' ? 'other' : 'default'];
  const target =
    to === 'node' ? undefined : targetOn(there, { namespace, network_map: {}, ...targetOptions });
  const setup = {
    source: sourceOn(sim, options),
    target,
    vm: 'web',
    store: memoryStore(),
    onEvent: (event) => events.push(event),
    ...more,
  };
  const migration = createLiveMigration(setup);
  const inventory = () => [sim.inventory(), there.inventory()];
  return {
    ...{ sim, there, machine, migration, setup, events, inventory, close, before: inventory() },
    arrived: () => there.world.get('VirtualMachine', 'web', { metadata: { namespace } }),
    concerns: async (severity) =>
      (await migration.check()).concerns
        .filter((each) => each.severity === severity)
        .map(({ message }) => message),
  };
}

export const sourceFixture = (guest, settings = {}) =>
  async function setUp({ disks, gate }) {
    const sim = await Simulator.start({ gate, pageSize: 100, ...settings });
    const machine = sim.change((world) => sim.addGuest(world, 'web', disks, guest));
    return {
      source: sourceOn(sim),
      vm: 'web',
      write: (disk, offset, data) => void contentsOf(sim, machine)[disk].write(data, offset),
      slowGuest() {
        sim.slowShutdown = slowShutdown(() => sim.change(() => undefined));
        return sim.slowShutdown;
      },
      inventory: () => sim.inventory(),
      close: () => sim.close(),
    };
  };

export const targetFixture = (options, settings = {}) =>
  async function setUp({ gate }) {
    const sim = await Simulator.start({ gate, pageSize: 100, ...settings });
    const storage_mappings = { disk_mappings: [{ disk_id: 'disk1', destination: 'files' }] };
    return {
      target: targetOn(sim, { storage_mappings, ...options }),
      morphs: true,
      openDisks: (vm) => contentsOf(sim, machineOf(sim, vm)).map((disk) => disk.reader()),
      deleteVm: (vm) =>
        sim.change((world) => {
          const names = machineOf(sim, vm).spec.template.spec.volumes.map(claimIn);
          for (const each of [
            machineOf(sim, vm),
            ...world.objects.filter(({ metadata }) => names.includes(metadata.name)),
          ])
            world.remove(each);
        }),
      isRunning: ({ name }) => runs(instanceOf(sim, name)),
      inventory: () => sim.inventory(),
      close: () => sim.close(),
    };
  };
