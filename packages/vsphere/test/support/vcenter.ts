import { vsphereSource } from '@drover/vsphere';
import { onTestFinished } from 'vitest';
import { sampleDisk } from '../../../../test/support/disks.js';
import { MiB } from '../../../../test/support/files.js';
import { replicaIntoMemory } from '../../../../test/support/replicas.js';
import { slowShutdown } from '../../../../test/support/slow-guest.js';
import { setPower } from './simulator/operations.js';
import { Simulator } from './simulator/simulator.js';

export async function startVcenter(settings?) {
  const sim = await Simulator.start(settings);
  onTestFinished(() => sim.close());
  return sim;
}

export const sourceOn = (sim, options = {}, connection = {}) =>
  vsphereSource({ connection: { ...sim.connection, ...connection }, options });

/** A replica from a machine of a simulator into memory. `vm` may be a function of the simulator. */
export async function exporting(
  options = {},
  { settings = {}, vm = {}, name = 'web', contents = [sampleDisk(5 * MiB)], connection = {}, ...more } = {},
) {
  const sim = await startVcenter(settings);
  const machine = sim.addVm(name, contents, typeof vm === 'function' ? vm(sim) : vm);
  const source = sourceOn(sim, options, connection);
  const contentsNow = () => machine.disks.map(({ content }) => content);
  return {
    sim,
    source,
    vm: machine,
    disk: machine.disks[0],
    before: sim.inventory(),
    ...replicaIntoMemory(source, contentsNow, { vm: name, ...more }),
  };
}

/** For the conformance suite. */
export const sourceFixture = (options, settings = {}) =>
  async function setUp({ disks, gate }) {
    const sim = await Simulator.start({ pageSize: 100, areasPerPage: 100, lag: 0, gate, ...settings });
    const vm = sim.addVm('web', disks, {
      isTracked: false,
      disks: [{}, { controller: 1002, unit: 0, key: 2032 }],
    });
    return {
      source: sourceOn(sim, { automatically_enable_cbt: true, ...options }),
      vm: 'web',
      write: (disk, offset, data) => vm.disks[disk].write(data, offset),
      slowGuest() {
        vm.slowShutdown = slowShutdown(() => setPower(vm, 'poweredOff'));
        return vm.slowShutdown;
      },
      inventory: () => sim.inventory(),
      close: () => sim.close(),
    };
  };
