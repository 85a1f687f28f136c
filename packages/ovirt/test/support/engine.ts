import { ovirtSource, ovirtTarget } from '@drover/ovirt';
import { memoryWorkers } from '@drover/testkit';
import { onTestFinished } from 'vitest';
import { sampleDisk } from '../../../../test/support/disks.js';
import { MiB } from '../../../../test/support/files.js';
import { replicaFromMemory, replicaIntoMemory } from '../../../../test/support/replicas.js';
import { slowShutdown } from '../../../../test/support/slow-guest.js';
import { disksOf, powerOff, removeVm } from './simulator/machines.js';
import { Simulator } from './simulator/simulator.js';

export const contentsOf = (vm) => disksOf(vm).map(({ _content }) => _content);

export async function startEngine(settings?) {
  const sim = await Simulator.start(settings);
  onTestFinished(() => sim.close());
  return sim;
}

export const sourceOn = (sim, options = {}, connection = {}) =>
  ovirtSource({ connection: { ...sim.connection, ...connection }, options });

export function targetOn(sim, options = {}, connection = {}) {
  const needed = { network_map: { lan: 'lan' }, migr_template_map: { linux: 'debian' } };
  const target = ovirtTarget({
    connection: { ...sim.connection, ...connection },
    options: { ...needed, ...options },
  });
  if (target.workers)
    Object.assign(target.workers, {
      connect: memoryWorkers((worker) => sim.workerAt(worker)),
      bootTimeoutMs: 5000,
    });
  return target;
}

/** A replica from the machine `web` of a simulator into memory. `vm` may be a function of the simulator. */
export async function exporting(
  options = {},
  { settings = {}, vm = {}, contents = [sampleDisk(5 * MiB)], connection = {}, ...more } = {},
) {
  const sim = await startEngine(settings);
  const machine = sim.addGuest('web', contents, typeof vm === 'function' ? vm(sim) : vm);
  const source = sourceOn(sim, options, connection);
  return {
    sim,
    source,
    vm: machine,
    disk: disksOf(machine)[0],
    before: sim.inventory(),
    ...replicaIntoMemory(source, () => contentsOf(machine), more),
  };
}

/** A replica from memory into a simulator. */
export async function importing(
  options = {},
  { settings = {}, prepare = (_sim) => {}, connection = {}, ...more } = {},
) {
  const sim = await startEngine(settings);
  const [prepared, target] = [prepare(sim), targetOn(sim, options, connection)];
  const found = { find: ({ id }) => sim.vms.get(id), contentsOf };
  return { sim, target, prepared, before: sim.inventory(), ...replicaFromMemory(target, found, more) };
}

export const sourceFixture = (options, lag) =>
  async function setUp({ disks, gate }) {
    const sim = await Simulator.start({ lag, gate });
    const vm = sim.addGuest('web', disks);
    return {
      source: sourceOn(sim, options),
      vm: 'web',
      write: (disk, offset, data) => void contentsOf(vm)[disk].write(data, offset),
      slowGuest() {
        vm._slowShutdown = slowShutdown(() => powerOff(sim, vm));
        return vm._slowShutdown;
      },
      inventory: () => sim.inventory(),
      close: () => sim.close(),
    };
  };

export const targetFixture = (options, lag) =>
  async function setUp({ gate }) {
    const sim = await Simulator.start({ lag, gate });
    sim.addDomain('san', 'iscsi');
    const storage_mappings = { default: 'nfs', disk_mappings: [{ disk_id: 'disk0', destination: 'san' }] };
    return {
      target: targetOn(sim, { storage_mappings, delete_protected: true, ...options }),
      morphs: true,
      openDisks: ({ id }) => contentsOf(sim.vms.get(id)).map((disk) => disk.reader()),
      deleteVm: ({ id }) => removeVm(sim, sim.vms.get(id)),
      isRunning: ({ id }) => sim.vms.get(id).status === 'up',
      inventory: () => sim.inventory(),
      close: () => sim.close(),
    };
  };
