import { KiB } from '../../../../test/support/files.js';
import { slowShutdown } from '../../../../test/support/slow-guest.js';
import { deleteDeployed, sourceOn, targetOn } from './cloud.js';
import { powerOff } from './simulator/nova.js';
import { Simulator } from './simulator/simulator.js';
import { zlib } from './simulator/swift.js';

// Every call is failed in turn, so fewer and cheaper ones pay off.
const brisk = {
  pageSize: 100,
  backupFormat: { blockBytes: 256 * KiB, objectBytes: 2048 * KiB, compress: zlib },
};

export const sourceFixture = (mechanism, lag) =>
  async function setUp({ disks, gate }) {
    const sim = await Simulator.start({
      ...brisk,
      lag,
      gate,
      backupDriver: mechanism === 'ceph_backups' ? 'ceph' : 'swift',
    });
    // Through a worker, the first disk is a local one.
    const image = mechanism === 'coriolis_backups' ? sim.named('images', 'debian') : undefined;
    const server = sim.addGuest('web', disks.slice(image ? 1 : 0), { image });
    server._disk?.write(disks[0], 0);
    return {
      source: sourceOn(sim, { replica_export_mechanism: mechanism }),
      vm: 'web',
      write: (disk, offset, data) => void sim.disksOf(server)[disk].write(data, offset),
      slowGuest() {
        server._slowShutdown = slowShutdown(() => powerOff(server));
        return server._slowShutdown;
      },
      inventory: () => sim.inventory(),
      close: () => sim.close(),
    };
  };

export const targetFixture = (lag) =>
  async function setUp({ gate }) {
    const sim = await Simulator.start({ ...brisk, lag, gate });
    return {
      target: targetOn(sim, { use_floating_ip: true, floating_ip_pool: 'public' }),
      morphs: true,
      openDisks: ({ id }) => sim.disksOf(sim.servers.get(id)).map((disk) => disk.reader()),
      deleteVm: (vm) => deleteDeployed(sim, vm),
      isRunning: ({ id }) => sim.servers.get(id).status === 'ACTIVE',
      inventory: () => sim.inventory(),
      close: () => sim.close(),
    };
  };

export const mechanisms = ['swift_backups', 'ceph_backups', 'ceph_snapshots', 'coriolis_backups'];
