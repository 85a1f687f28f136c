// Usage: tsx serve-platform.ts vsphere|ovirt MACHINES DISK_BYTES. It serves a simulator over HTTPS for the benchmarks.
// The first line of output says how to connect. Each line of input is answered with the number of requests since the last.
import { createHash, randomUUID } from 'node:crypto';
import { createInterface } from 'node:readline';
import { MemoryDisk } from '@drover/testkit';
import { Simulator as Engine } from '../../packages/ovirt/test/support/simulator/simulator.js';
import { Simulator as Vcenter } from '../../packages/vsphere/test/support/simulator/simulator.js';
import { noise } from '../../tools/samples/tiny-vm.js';
import { selfSigned } from './certificates.js';
import { piecesOf } from './servers.js';

const [platform, machines, sizeBytes] = [process.argv[2], ...process.argv.slice(3).map(Number)];
const period = 2 ** 26 + 512;
const twice = Buffer.concat([noise(1, period), noise(1, period)]);

/** Full of data, and read without a copy, so that the server's own time hides as little as it can. */
const content = {
  sizeBytes,
  read: (offset, length) => twice.subarray(offset % period, (offset % period) + length),
  differences: () => [{ offset: 0, length: sizeBytes }],
  clone: () => content,
};
const others = Array.from({ length: machines - 1 }, (_, index) => [`vm${index}`, [new MemoryDisk(2 ** 30)]]);

const platforms = {
  async vsphere(tls) {
    const sim = await Vcenter.start({ tls, lag: 0, pageSize: 1000 });
    const vm = sim.addVm('web', [content], { power: 'poweredOff', isTracked: false });
    for (const [name, disks] of others) sim.addVm(name, disks);
    sim.sessions.set('curl=1', {});
    const url = `${sim.url}/folder/${vm.folder}/${vm.disks[0].top.dataName}?dcPath=DC&dsName=ds1`;
    return { sim, curl: ['--cookie', 'curl=1', url] };
  },
  async ovirt(tls) {
    const sim = await Engine.start({ tls, lag: 0 });
    sim.addGuest('web', [content], { status: 'down' });
    for (const [name, disks] of others) sim.addGuest(name, disks);
    const transfer = { id: randomUUID(), _ticket: 'curl', phase: 'transferring', _sockets: new Set() };
    sim.transfers.set(transfer.id, { ...transfer, _content: content });
    return { sim, curl: ['--range', `0-${sizeBytes - 1}`, `${sim.url}/images/curl`] };
  },
};

const hash = createHash('sha256');
for (const piece of piecesOf(content, 0, sizeBytes)) hash.update(piece);
const { sim, curl } = await platforms[platform](selfSigned());
console.log(JSON.stringify({ connection: sim.connection, curl, sha256: hash.digest('hex') }));
for await (const _ of createInterface(process.stdin)) console.log(sim.calls.splice(0).length);
sim.close();
