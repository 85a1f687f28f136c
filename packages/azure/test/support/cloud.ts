import { azureSource, azureTarget } from '@drover/azure';
import { memoryWorkers } from '@drover/testkit';
import { onTestFinished } from 'vitest';
import { sampleDisk } from '../../../../test/support/disks.js';
import { MiB } from '../../../../test/support/files.js';
import { replicaFromMemory, replicaIntoMemory } from '../../../../test/support/replicas.js';
import { contentsOf, nicsOf, removeVm, slotsOf, slowDown } from './simulator/machines.js';
import { Simulator } from './simulator/simulator.js';
import { blobAt } from './simulator/storage.js';

export const inBlobs = { disk_storage_backing_type: 'blob_storage', storage_account_name: 'store' };
export const byWorker = { replica_export_mechanism: 'worker' };

export async function startCloud(settings?) {
  const sim = await Simulator.start(settings);
  onTestFinished(() => sim.close());
  return sim;
}

function providerOn(create, sim, options, connection) {
  const provider = create({
    connection: { ...sim.connection, ...connection },
    credential: sim.credential,
    options,
  });
  const connect = memoryWorkers((worker) => sim.workerAt(worker));
  if (provider.workers)
    Object.assign(provider.workers, { connect, bootTimeoutMs: 5000, attachTimeoutMs: 5000 });
  return provider;
}

export const sourceOn = (sim, options = {}, connection = {}) =>
  providerOn(azureSource, sim, options, connection);
export const targetOn = (sim, options = {}, connection = {}) =>
  providerOn(azureTarget, sim, { network_map: { '*': 'net/lan' }, ...options }, connection);

export const machineOf = (sim, { id }) =>
  sim.all('virtualMachines').find(({ properties }) => properties.vmId === id);
export const workersOf = (sim) => sim.created.filter(({ _customData }) => _customData);

/** A replica from the machine `web` of a simulator into memory. */
export async function exporting(
  options = {},
  { settings = {}, guest = {}, contents = [sampleDisk(MiB)], connection = {}, ...more } = {},
) {
  const sim = await startCloud(settings);
  const [vm, source] = [sim.addGuest('web', contents, guest), sourceOn(sim, options, connection)];
  const disks = contentsOf(sim, vm);
  return {
    sim,
    source,
    vm,
    disks,
    before: sim.inventory(),
    ...replicaIntoMemory(source, () => contentsOf(sim, vm), more),
  };
}

/** A replica from memory into a simulator. */
export async function importing(
  options = {},
  { settings = {}, prepare = (_sim) => {}, connection = {}, ...more } = {},
) {
  const sim = await startCloud(settings);
  prepare(sim);
  const target = targetOn(sim, options, connection);
  const found = { find: (vm) => machineOf(sim, vm), contentsOf: (vm) => contentsOf(sim, vm) };
  return {
    sim,
    target,
    before: sim.inventory(),
    ...replicaFromMemory(target, found, { sizeBytes: MiB + 1536, ...more }),
  };
}

/** As its owner would. A security group that could not be deleted was reported to them. */
export function deleteVm(sim, deployed) {
  const vm = machineOf(sim, deployed);
  removeVm(sim, vm);
  for (const thing of [...nicsOf(sim, vm), sim.find(deployed.details.isolation) ?? []].flat())
    sim.remove(thing);
  for (const { managedDisk, vhd } of slotsOf(vm)) {
    const { container, name } = vhd ? blobAt(sim, new URL(vhd.uri)) : {};
    if (vhd) container.delete(name);
    else sim.remove(sim.need(managedDisk.id));
  }
}

export const sourceFixture = (options = {}, lag = 0, guest = {}) =>
  async function setUp({ disks, gate }) {
    const sim = await Simulator.start({ lag, gate });
    const vm = sim.addGuest('web', disks, guest);
    return {
      source: sourceOn(sim, options),
      vm: 'web',
      write: (disk, offset, data) => void contentsOf(sim, vm)[disk].write(data, offset),
      slowGuest: () => slowDown(vm),
      inventory: () => sim.inventory(),
      close: () => sim.close(),
    };
  };

export const targetFixture = (options = {}, lag = 0, morphs = true) =>
  async function setUp({ gate }) {
    const sim = await Simulator.start({ lag, gate });
    return {
      target: targetOn(sim, options),
      morphs,
      openDisks: (vm) => contentsOf(sim, machineOf(sim, vm)).map((disk) => disk.reader()),
      deleteVm: (vm) => deleteVm(sim, vm),
      isRunning: (vm) => machineOf(sim, vm)._power === 'running',
      inventory: () => sim.inventory(),
      close: () => sim.close(),
    };
  };
