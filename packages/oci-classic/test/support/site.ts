import { ociClassicSource, ociClassicTarget } from '@drover/oci-classic';
import { memoryWorkers } from '@drover/testkit';
import { onTestFinished } from 'vitest';
import { sampleDisk } from '../../../../test/support/disks.js';
import { MiB } from '../../../../test/support/files.js';
import { replicaFromMemory, replicaIntoMemory } from '../../../../test/support/replicas.js';
import { slowDown } from './simulator/instances.js';
import { Simulator } from './simulator/simulator.js';

const contentsOf = (sim, instance) => sim.volumesOf(instance).map(({ _content }) => _content);

export async function startSite(settings?) {
  const sim = await Simulator.start(settings);
  onTestFinished(() => sim.close());
  return sim;
}

function withWorkersOf(sim, provider) {
  const connect = memoryWorkers((worker, login) => sim.workerAt(worker, login));
  Object.assign(provider.workers, { connect, bootTimeoutMs: 50 });
  return provider;
}

export const sourceOn = (sim, options = {}, connection = {}) =>
  withWorkersOf(sim, ociClassicSource({ connection: { ...sim.connection, ...connection }, options }));

export const targetOn = (sim, options = {}, connection = {}) =>
  withWorkersOf(
    sim,
    ociClassicTarget({
      connection: { ...sim.connection, ...connection },
      options: { network_map: { lan: 'lan' }, ...options },
    }),
  );

/** A replica from the instance `web` of a simulator into memory. */
export async function exporting(
  options = {},
  { spec = {}, contents = [sampleDisk(MiB)], connection = {}, settings = {}, ...more } = {},
) {
  const sim = await startSite(settings);
  const [instance, source] = [sim.addGuest('web', contents, spec), sourceOn(sim, options, connection)];
  return {
    sim,
    source,
    instance,
    before: sim.inventory(),
    ...replicaIntoMemory(source, () => contentsOf(sim, instance), more),
  };
}

/** A replica from memory into a simulator. */
export async function importing(options = {}, { connection = {}, settings = {}, ...more } = {}) {
  const sim = await startSite(settings);
  const target = targetOn(sim, options, connection);
  const found = {
    find: ({ id }) => sim.get('instance', id),
    contentsOf: (instance) => contentsOf(sim, instance),
  };
  return { sim, target, before: sim.inventory(), ...replicaFromMemory(target, found, more) };
}

export const sourceFixture = (options = {}, lag = 0) =>
  async function setUp({ disks, gate }) {
    const sim = await Simulator.start({ lag, gate });
    const instance = sim.addGuest('web', disks);
    return {
      source: sourceOn(sim, options),
      vm: 'web',
      write: (disk, offset, data) => void contentsOf(sim, instance)[disk].write(data, offset),
      slowGuest: () => slowDown(instance),
      inventory: () => sim.inventory(),
      close: () => sim.close(),
    };
  };

export const targetFixture = (options = {}, lag = 0) =>
  async function setUp({ gate }) {
    const sim = await Simulator.start({ lag, gate });
    return {
      target: targetOn(sim, { set_public_ip: true, ...options }),
      morphs: true,
      openDisks: ({ id }) => contentsOf(sim, sim.get('instance', id)).map((disk) => disk.reader()),
      deleteVm({ id }) {
        const instance = sim.get('instance', id);
        for (const { name } of sim.volumesOf(instance)) sim.remove('storage/volume', name);
        const { ipnetwork, nat = [] } = instance.networking.eth0;
        for (const reservation of ipnetwork ? nat : []) sim.remove(...reservation.split(':'));
        sim.remove('instance', id);
      },
      isRunning: ({ id }) => sim.get('instance', id).state === 'running',
      inventory: () => sim.inventory(),
      close: () => sim.close(),
    };
  };
