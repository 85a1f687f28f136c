import { oracleVmTarget } from '@drover/oracle-vm';
import { memoryWorkers } from '@drover/testkit';
import { onTestFinished } from 'vitest';
import { replicaFromMemory } from '../../../../test/support/replicas.js';
import { removeVm } from './simulator/machines.js';
import { hostKey, Simulator, templatePassword } from './simulator/simulator.js';

const contentsOf = (sim, vm) => sim.disksOf(vm).map(({ _content }) => _content);

export const usualOptions = {
  network_map: { lan: 'lan' },
  migr_template_name_map: { linux: 'ol7' },
  migr_template_password_map: { linux: templatePassword },
  migr_template_host_key_map: { linux: hostKey },
};

export async function startManager(settings?) {
  const sim = await Simulator.start(settings);
  onTestFinished(() => sim.close());
  return sim;
}

export function targetOn(sim, options = {}, connection = {}) {
  const target = oracleVmTarget({
    connection: { ...sim.connection, ...connection },
    options: { ...usualOptions, ...options },
  });
  const connect = memoryWorkers((worker, login) => sim.workerAt(worker, login));
  Object.assign(target.workers, { connect, bootTimeoutMs: 50 });
  return target;
}

/** A replica from memory into a simulator, which `prepare` may change first. */
export async function importing(
  options = {},
  { connection = {}, settings = {}, prepare = (_) => {}, ...more } = {},
) {
  const sim = await startManager(settings);
  const prepared = prepare(sim);
  const target = targetOn(sim, options, connection);
  const found = { find: ({ id }) => sim.get('Vm', id), contentsOf: (vm) => contentsOf(sim, vm) };
  return { sim, target, prepared, before: sim.inventory(), ...replicaFromMemory(target, found, more) };
}

export const targetFixture = (options = {}, lag = 0, prepare = (_) => {}) =>
  async function setUp({ gate }) {
    const sim = await Simulator.start({ lag, gate });
    prepare(sim);
    return {
      target: targetOn(sim, options),
      morphs: true,
      openDisks: ({ id }) => contentsOf(sim, sim.get('Vm', id)).map((disk) => disk.reader()),
      deleteVm({ id }) {
        const vm = sim.get('Vm', id);
        for (const disk of sim.disksOf(vm)) sim.remove(disk);
        removeVm(sim, vm);
      },
      isRunning: ({ id }) => sim.get('Vm', id).vmRunState === 'RUNNING',
      inventory: () => sim.inventory(),
      close: () => sim.close(),
    };
  };
