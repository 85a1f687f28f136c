import { memoryWorkers } from '@drover/testkit';
import { onTestFinished } from 'vitest';
import { replicaFromMemory } from '../../../../test/support/replicas.js';
import { createTarget } from '../../src/target.js';
import { runs } from './simulator/instances.js';
import { Simulator } from './simulator/simulator.js';

export async function startServer(settings?) {
  const sim = await Simulator.start(settings);
  onTestFinished(() => sim.close());
  return sim;
}

export const instanceNamed = (sim, { name }) => sim.instances.find((each) => each.name === name);

/** `wrap` may change what stands in for SSH. */
export function targetOn(sim, options = {}, connection = {}, wrap = (connector) => connector) {
  const documents = {
    connection: { ...sim.connection, ...connection },
    options: {
      network_map: { lan: 'lxdbr0' },
      ...(sim.flavor === 'incus' && { migr_image_map: { linux: 'c0ffee' } }),
      ...options,
    },
  };
  return createTarget(documents, '.', wrap(memoryWorkers((worker) => sim.workerAt(worker))));
}

/** A replica from memory into a simulator. */
export async function importing(
  options = {},
  { settings = {}, prepare = (_sim) => {}, connection = {}, wrap = undefined, ...more } = {},
) {
  const sim = await startServer(settings);
  prepare(sim);
  const target = targetOn(sim, options, connection, wrap);
  const contentsOf = (instance) => [...sim.disksOf(instance).values()].slice(more.hasEmptyRoot?.() ? 1 : 0);
  const { hasEmptyRoot: _, ...rest } = more;
  return {
    sim,
    target,
    ...replicaFromMemory(target, { find: (vm) => instanceNamed(sim, vm), contentsOf }, rest),
  };
}

export const targetFixture = (settings, options = {}) =>
  async function setUp({ gate }) {
    const sim = await Simulator.start({ gate, ...settings });
    const storage_mappings = { disk_mappings: [{ disk_id: 'disk1', destination: 'thick' }] };
    return {
      target: targetOn(sim, { storage_mappings, ...options }),
      morphs: true,
      openDisks: (vm) => [...sim.disksOf(instanceNamed(sim, vm)).values()].map((disk) => disk.reader()),
      deleteVm(vm) {
        sim.instances = sim.instances.filter(({ name }) => name !== vm.name);
        sim.volumes = sim.volumes.filter(
          ({ name }) => !vm.details.volumes.some(({ volume }) => volume === name),
        );
      },
      isRunning: (vm) => runs(instanceNamed(sim, vm)),
      inventory: () => sim.inventory(),
      close: () => sim.close(),
    };
  };
