import { MemoryDisk, MemoryPlatform } from '@drover/testkit';
import { expect, test } from 'vitest';
import { failsWith, sampleDisk } from '../../../test/support/disks.js';
import { KiB, MiB, noise } from '../../../test/support/files.js';
import { runReadmeExample } from '../../../test/support/readme.js';
import { inCi } from '../../../test/support/rotation.js';
import { removeSnapshot, takeSnapshot } from './support/simulator/operations.js';
import { data, envelope, fail, write } from './support/simulator/wire.js';
import { exporting, sourceOn, startVcenter } from './support/vcenter.js';

const block = 64 * KiB;
const offsetsAsked = (sim) =>
  sim.callsOf('QueryChangedDiskAreas').map(({ request }) => Number(request.text('startOffset')));
const replyWith = (info) => ({
  status: 200,
  body: [
    envelope(
      `<QueryChangedDiskAreasResponse>${write('returnval', data('DiskChangeInfo', info))}</QueryChangedDiskAreasResponse>`,
    ),
  ],
});

test('a first sync reads what is allocated, and a later one what has changed', async () => {
  const { replica, disk, expectReplicated, sim, before } = await exporting(
    {},
    { contents: [MemoryDisk.from(sampleDisk(MiB), 900 * MiB)] },
  );
  expect((await replica.sync()).disks[0].bytesRead).toBe(
    disk.content.differences().reduce((sum, { length }) => sum + length, 0),
  );
  disk.write(noise(1, 10), 800 * MiB);
  expect(await replica.sync()).toMatchObject({
    disks: [{ bytesRead: block }],
    restorePoint: { consistency: 'quiesced' },
  });
  await expectReplicated();
  expect(sim.inventory()).toEqual(before);
});

test.each([
  ['skip_unallocated is off', { skip_unallocated: false }, () => ({})],
  ['it is on NFS', {}, (sim) => ({ datastore: sim.addDatastore('filer', 'NFS41') })],
])('a first sync reads everything if %s', async (_, options, vm) => {
  const { replica } = await exporting(options, { vm });
  expect((await replica.sync()).disks[0].bytesRead).toBe(5 * MiB);
});

test('T2: over 2,000 changed areas all arrive', inCi, async () => {
  const contents = [new MemoryDisk(4200 * block)];
  const { replica, disk, sim, expectReplicated } = await exporting(
    {},
    { contents, settings: { areasPerPage: 2000 } },
  );
  await replica.sync();
  for (let index = 0; index < 2100; index++) disk.write(Buffer.from([1]), index * 2 * block);
  sim.calls = [];
  expect((await replica.sync()).disks[0].bytesRead).toBe(2100 * block);
  expect(offsetsAsked(sim)).toEqual([0, 4000 * block]);
  await expectReplicated();
});

test('T3: each page is asked for where the one before ended', async () => {
  const { replica, disk, sim, expectReplicated } = await exporting({}, { settings: { areasPerPage: 1 } });
  await replica.sync();
  for (const at of [3, 20, 41, 79]) disk.write(noise(at, 100), at * block);
  sim.calls = [];
  await replica.sync();
  expect(offsetsAsked(sim)).toEqual([0, 20 * block, 41 * block, 79 * block]);
  await expectReplicated();
});

test.each([
  ['makes no progress', (offset) => replyWith({ startOffset: offset, length: 0 })],
  ['leaves a gap', (offset) => replyWith({ startOffset: offset + block, length: 5 * MiB })],
  ['fails', () => fail('FileFault', 'Error caused by file', { file: 'x' })],
])('T2: a later page that %s voids the pages before it', async (_, answer) => {
  const { replica, disk, sim, expectReplicated, syncTracked } = await exporting(
    {},
    { settings: { areasPerPage: 1 } },
  );
  await replica.sync();
  for (const at of [3, 20, 41]) disk.write(noise(at, 100), at * block);
  sim.intercept = ({ request }) =>
    Number(request?.text('startOffset')) > 0 && answer(Number(request.text('startOffset')));
  expect(await syncTracked()).toEqual([false]);
  await expectReplicated();
});

test('T4: a reset is noticed for that disk alone, and zeroes are copied too', async () => {
  const { replica, vm, expectReplicated, syncTracked, warnings } = await exporting(
    {},
    { contents: [sampleDisk(MiB), sampleDisk(MiB, 2)] },
  );
  await replica.sync();
  vm.disks[1].write(Buffer.alloc(128 * KiB), 0);
  vm.disks[1].resetTracking();
  expect(await syncTracked()).toEqual([true, false]);
  expect(warnings()).toEqual([expect.stringContaining('Change tracking was reset')]);
  await expectReplicated();
  expect(await syncTracked()).toEqual([true, true]);
});

test('T5: a revert that tracking does not notice is still copied', async () => {
  const { sim, replica, vm, disk, expectReplicated, syncTracked } = await exporting({
    disk_transfer_method: 'nfc',
  });
  const older = takeSnapshot(sim, vm, 'before the upgrade');
  disk.write(noise(5, block), MiB);
  await replica.sync();
  vm.revertTo(older);
  removeSnapshot(sim, older);
  expect(await syncTracked()).toEqual([false]);
  await expectReplicated();
});

test('T5: a change id that has gone backwards counts as a reset', async () => {
  const { replica, disk, expectReplicated, syncTracked } = await exporting();
  for (const _ of [1, 2, 3]) await replica.sync();
  disk.write(noise(5, block), MiB, { isTracked: false });
  disk.tracking.count = 0;
  expect(await syncTracked()).toEqual([false]);
  await expectReplicated();
});

test('T6: disks that grow, come and go are followed', async () => {
  const { sim, replica, vm, disk, expectReplicated, syncTracked } = await exporting(
    {},
    { contents: [sampleDisk(MiB), sampleDisk(MiB, 2)] },
  );
  await replica.sync();
  disk.top.content = disk.content.clone(3 * MiB);
  disk.write(noise(7, 512), 2 * MiB, { isTracked: false });
  sim.addDisk(vm, sampleDisk(MiB, 3));
  expect(await syncTracked()).toEqual([false, true, false]);
  await expectReplicated();
  vm.disks.splice(1, 1);
  expect(await syncTracked()).toEqual([true, true]);
  await expectReplicated();
});

test('T6: another disk of the same size in the same slot is not taken for the old one', async () => {
  const { sim, replica, vm, expectReplicated, syncTracked } = await exporting();
  await replica.sync();
  vm.disks = [];
  sim.addDisk(vm, sampleDisk(5 * MiB, 9));
  expect(await syncTracked()).toEqual([false]);
  await expectReplicated();
});

test.each(['first', 'later'])(
  'T8: what tracking left out of a %s sync is found by verify, and mended',
  async (when) => {
    const { replica, disk, expectReplicated } = await exporting();
    if (when === 'later') await replica.sync();
    disk.write(noise(8, 512), 4 * MiB, { isTracked: false });
    await replica.sync();
    expect((await replica.verify()).disks).toMatchObject([
      { differences: [{ offset: 4 * MiB, length: block }] },
    ]);
    await replica.sync();
    await expectReplicated();
  },
);

test('T8: tracking is not turned on over snapshots', async () => {
  const { sim, vm, replica, concerns } = await exporting(
    { automatically_enable_cbt: true },
    { vm: { isTracked: false, power: 'poweredOff' } },
  );
  takeSnapshot(sim, vm, 'old');
  await replica.sync();
  Object.assign(vm, { power: 'poweredOn' });
  expect(await concerns('error')).toEqual([expect.stringContaining('"old"')]);
  const running = await exporting(
    { automatically_enable_cbt: true, disk_transfer_method: 'nfc' },
    { vm: { isTracked: false } },
  );
  takeSnapshot(running.sim, running.vm, 'old');
  await running.replica.sync();
  expect([...sim.callsOf('ReconfigVM_Task'), ...running.sim.callsOf('ReconfigVM_Task')]).toEqual([]);
});

test('T8: the tracking of ESXi 6.0 is not used', async () => {
  const { sim, replica, concerns, syncTracked } = await exporting(
    {},
    { vm: (each) => ({ host: each.addHost('6.0.0') }) },
  );
  expect(await concerns('warning')).toEqual([expect.stringContaining('can miss writes on ESXi 6.0.0')]);
  await replica.sync();
  expect(await syncTracked()).toEqual([false]);
  expect(sim.callsOf('QueryChangedDiskAreas')).toEqual([]);
});

test('V1: the setting counts in any letter case', async () => {
  const { vm, concerns } = await exporting();
  vm.extraConfig = { 'SCSI0:0.ctkenabled': 'true' };
  expect(await concerns('warning')).toEqual([]);
});

test('V1: a disk that is not tracked is named, and read in full beside one that is', async () => {
  const { sim, vm, replica, concerns, warnings, syncTracked, expectReplicated } = await exporting();
  const second = sim.addDisk(vm, sampleDisk(MiB, 2), {}, false);
  expect(await concerns('warning')).toEqual([
    expect.stringMatching(/off for Hard disk 2 \(2001\).*automatically_enable_cbt/),
  ]);
  await replica.sync();
  second.write(noise(3, 512), 0);
  expect(await syncTracked()).toEqual([true, false]);
  expect(warnings().at(-1)).toContain('Hard disk 2 (2001) of web has no change id');
  await expectReplicated();
});

test('V1: tracking is turned on only on request, once, and works from the first snapshot on', async () => {
  const off = await exporting({}, { vm: { isTracked: false } });
  await off.replica.sync();
  expect([off.vm.asksForTracking, await off.syncTracked()]).toEqual([false, [false]]);
  const on = await exporting({ automatically_enable_cbt: true }, { vm: { isTracked: false } });
  await on.replica.sync();
  expect([await on.syncTracked(), on.sim.callsOf('ReconfigVM_Task').length, on.warnings()]).toEqual([
    [true],
    1,
    [],
  ]);
});

test('without the privilege to list changes, everything is read', async () => {
  const lacking = ['VirtualMachine.Provisioning.DiskRandomRead'];
  const { replica, disk, syncTracked, expectReplicated, notes } = await exporting(
    {},
    { settings: { lacking } },
  );
  await replica.sync();
  disk.write(noise(1, 10), 0);
  expect(await syncTracked()).toEqual([false]);
  expect(notes().at(-1)).toContain(`Grant the account ${lacking[0]}`);
  await expectReplicated();
});

test('a query that cannot reach vCenter fails the sync, and is no reason to read everything', async () => {
  const { replica, sim } = await exporting();
  await replica.sync();
  sim.intercept = ({ method }) => method === 'QueryChangedDiskAreas' && { status: 503, body: ['busy'] };
  await failsWith(replica.sync(), 'PLATFORM_FAILED', '503');
});

test("the README's example runs", async () => {
  const [sim, peer] = [await startVcenter(), new MemoryPlatform()];
  const original = sim.addVm('web01', [sampleDisk(MiB)], { isTracked: false });
  await runReadmeExample('vsphere', {
    vsphereSource: ({ options }) => sourceOn(sim, options),
    qemuTarget: () => peer.target(),
  });
  const [copy] = peer.machines.values();
  expect(copy.disks[0].differences(original.disks[0].content)).toEqual([]);
});
