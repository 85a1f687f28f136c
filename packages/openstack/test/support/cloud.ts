import { openstackSource, openstackTarget } from '@drover/openstack';
import { MemoryDisk, MemoryPlatform, memoryWorkers } from '@drover/testkit';
import { onTestFinished } from 'vitest';
import { sampleDisk } from '../../../../test/support/disks.js';
import { MiB } from '../../../../test/support/files.js';
import { expectSameDisks, plain, replicaBetween } from '../../../../test/support/replicas.js';
import { deletePort } from './simulator/neutron.js';
import { removeServer } from './simulator/nova.js';
import { Simulator } from './simulator/simulator.js';

export async function startCloud(settings?, tls?) {
  const sim = await Simulator.start(settings, tls);
  onTestFinished(() => sim.close());
  return sim;
}

function withoutSsh(sim, provider) {
  if (provider.workers)
    Object.assign(provider.workers, {
      connect: memoryWorkers((worker) => sim.workerAt(worker)),
      bootTimeoutMs: 5000,
    });
  return provider;
}

export function sourceOn(sim, options = {}, connection = {}) {
  const mechanism = options.replica_export_mechanism ?? '';
  const needed = mechanism.startsWith('ceph')
    ? { rbd_path: sim.rbdPath }
    : mechanism === 'coriolis_backups'
      ? { export_image: 'debian', export_network: 'private' }
      : {};
  return withoutSsh(
    sim,
    openstackSource({ connection: { ...sim.connection, ...connection }, options: { ...needed, ...options } }),
  );
}

export function targetOn(sim, options = {}, connection = {}) {
  const needed = { migr_image: 'debian', migr_network: 'private', network_map: { lan: 'lan' } };
  return withoutSsh(
    sim,
    openstackTarget({ connection: { ...sim.connection, ...connection }, options: { ...needed, ...options } }),
  );
}

/** As its owner would, with its ports, volumes and floating IPs. */
export function deleteDeployed(sim, { id, details }) {
  sim.settle();
  removeServer(sim, sim.servers.get(id));
  for (const volume of details.volumes) sim.volumes.delete(volume);
  for (const port of details.ports) {
    for (const each of sim.floatingips.values())
      if (each.port_id === port.id) sim.floatingips.delete(each.id);
    deletePort(sim, port.id);
  }
}

/** A replica from the server `web` of a simulator into memory. */
export async function exporting(
  options = {},
  { settings = {}, guest = {}, connection = {}, contents = [sampleDisk(5 * MiB)] } = {},
) {
  const backupDriver = options.replica_export_mechanism === 'ceph_backups' ? 'ceph' : 'swift';
  const [sim, peer] = [await startCloud({ backupDriver, ...settings }), new MemoryPlatform()];
  const server = sim.addGuest('web', contents, typeof guest === 'function' ? guest(sim) : guest);
  const [source, target] = [sourceOn(sim, options, connection), peer.target()];
  const between = replicaBetween(source, target);
  return {
    ...{ sim, server, source, ...between, disks: sim.disksOf(server), before: sim.inventory() },
    /** The same replica with other options. */
    reopen: (others) => replicaBetween(sourceOn(sim, others), target, { store: between.store }).replica,
    async expectReplicated() {
      expectSameDisks(peer.machine((await between.replica.deploy(plain)).vm.id).disks, sim.disksOf(server));
    },
  };
}

/** A replica from memory into a simulator. `vm` may be a function of the machine as it would be. */
export async function importing(
  options = {},
  { settings = {}, vm = {}, diskCount = 1, prepare = (_sim) => {}, connection = {}, ...more } = {},
) {
  const [sim, peer] = [await startCloud(settings), new MemoryPlatform()];
  const machine = peer.addMachine(
    'web',
    Array.from({ length: diskCount }, (_, index) => MemoryDisk.from(sampleDisk(2 * MiB, index + 1))),
  );
  Object.assign(machine.vm, typeof vm === 'function' ? vm(machine.vm) : vm);
  const prepared = prepare(sim);
  const target = targetOn(sim, options, connection);
  const between = replicaBetween(peer.source(), target, more);
  return {
    ...{ sim, peer, machine, target, prepared, ...between, before: sim.inventory() },
    /** Syncs and deploys, and gives what the simulator has. */
    async migrate(request = {}) {
      await between.replica.sync();
      const { vm } = await between.replica.deploy({ ...plain, ...request });
      const server = sim.servers.get(vm.id);
      return {
        vm,
        server,
        worker: sim.booted[0],
        ports: server._ports.map((id) => sim.ports.get(id)),
        volumes: vm.details.volumes.map((id) => sim.volumes.get(id)),
      };
    },
  };
}
