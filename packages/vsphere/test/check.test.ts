import { expect, test } from 'vitest';
import { failsWith, sampleDisk } from '../../../test/support/disks.js';
import { MiB } from '../../../test/support/files.js';
import { plain } from '../../../test/support/replicas.js';
import { takeSnapshot } from './support/simulator/operations.js';
import { data } from './support/simulator/wire.js';
import { exporting } from './support/vcenter.js';

const off = { power: 'poweredOff' };
const independent = { mode: 'independent_persistent' };
const withDevice = (type) => ({ otherDevices: [data(type, { key: 13000 })] });

test.each([
  [
    'V3: an independent disk',
    { disks: [independent] },
    'error',
    'independent-disk',
    /Hard disk 1 \(2000\).*make the disk dependent.*--exclude-disk 2000/,
  ],
  [
    'V3: the same while it is off',
    { ...off, disks: [independent] },
    'warning',
    'independent-disk',
    /read in full/,
  ],
  [
    'a multi-writer disk',
    { disks: [{ backing: { sharing: 'sharingMultiWriter' } }] },
    'error',
    'shared-disk',
    /is shared/,
  ],
  [
    'a shared bus while it is off',
    { ...off, sharedBus: 'virtualSharing' },
    'warning',
    'shared-disk',
    /other machines/,
  ],
  [
    'a physical LUN',
    { ...off, disks: [{ backing: { compatibilityMode: 'physicalMode' } }] },
    'error',
    'raw-device-mapping',
    /physical LUN/,
  ],
  [
    'a virtual LUN',
    { ...off, disks: [{ backing: { compatibilityMode: 'virtualMode' } }] },
    'warning',
    'raw-device-mapping',
    /ordinary disk/,
  ],
  ['an NVMe disk', { disks: [{ controller: 31000 }] }, 'info', 'nvme-disk', /NVMe/],
  [
    'an encrypted disk',
    { disks: [{ backing: { keyId: 'key' } }] },
    'warning',
    'encrypted-disk',
    /its copy will not be/,
  ],
  ['a PCI device', withDevice('VirtualPCIPassthrough'), 'warning', 'passthrough-device', /not migrated/],
  ['an SR-IOV NIC', withDevice('VirtualSriovEthernetCard'), 'warning', 'passthrough-device', /not migrated/],
  ['a TPM', withDevice('VirtualTPM'), 'warning', 'tpm-not-copied', /recovery key/],
  ['V7: missing tools', { hasTools: false }, 'warning', 'no-tools', /A cutover cannot stop it/],
  ['a suspended guest', { power: 'suspended' }, 'warning', 'suspended', /memory/],
])('%s is reported', async (_, vm, severity, code, message) => {
  const { replica } = await exporting({}, { vm });
  expect((await replica.check({ deploy: plain })).concerns).toContainEqual(
    expect.objectContaining({ severity, code, message: expect.stringMatching(message) }),
  );
});

test('an ordinary machine has only the note on how it is read', async () => {
  const { replica } = await exporting();
  expect((await replica.check({ deploy: plain })).concerns).toMatchObject([
    { severity: 'info', code: 'transfer-method' },
  ]);
});

test('V3: without its independent disk, a running machine is copied', async () => {
  const contents = [sampleDisk(MiB), sampleDisk(MiB, 2)];
  const { vm, replica, expectReplicated } = await exporting(
    {},
    { contents, vm: { disks: [independent] }, excludeDisks: ['2000'] },
  );
  await replica.sync();
  await expectReplicated([vm.disks[1].content]);
});

test.each([
  ['VirtualMachine.State.CreateSnapshot', {}, 'error', 'web'],
  ['VirtualMachine.State.RemoveSnapshot', {}, 'error', 'web'],
  ['Datastore.FileManagement', {}, 'error', 'ds1'],
  ['VApp.Export', { disk_transfer_method: 'nfc' }, 'error', 'web'],
  ['VirtualMachine.Config.ChangeTracking', { automatically_enable_cbt: true }, 'error', 'web'],
  ['VirtualMachine.Interact.PowerOff', {}, 'warning', 'web'],
])('a missing %s is named', async (privilege, options, severity, object) => {
  const vm = { isTracked: !options.automatically_enable_cbt };
  const { concerns } = await exporting(options, { vm, settings: { lacking: [privilege] } });
  expect(await concerns(severity)).toEqual([expect.stringContaining(`lacks ${privilege} on ${object}`)]);
});

test('a privilege that is lost after the check is named too', async () => {
  const { sim, replica } = await exporting();
  sim.beforeTask = () => sim.lacking.push('Datastore.FileManagement');
  await failsWith(replica.sync(), 'PERMISSION_DENIED', 'Datastore.FileManagement');
});

test('options that change nothing are reported', async () => {
  const { concerns } = await exporting({
    disk_transfer_method: 'nfc',
    vddk_compression: 'zlib',
    connections_per_disk: 2,
  });
  expect(await concerns('warning')).toEqual([
    'vddk_compression has no effect since VDDK is not used.',
    expect.stringContaining('connections_per_disk has no effect'),
  ]);
});

test('VDDK without nbdkit names the packages', async () => {
  const { replica } = await exporting({ vddk_libdir: '/opt/vddk', nbdkit_path: '/nowhere/nbdkit' });
  await failsWith(replica.sync(), 'MISSING_PROGRAM', 'nbdkit-plugin-vddk');
});

test('a shared disk is known by its file, and keeps only a warm cutover from a machine that runs', async () => {
  const contents = [sampleDisk(MiB), sampleDisk(MiB, 2)];
  const vm = { disks: [{}, { backing: { sharing: 'sharingMultiWriter' } }] };
  const { source, replica, expectReplicated } = await exporting({}, { contents, vm });
  const [own, shared] = (await source.getVm('web')).disks;
  expect([own.sharedId, shared.sharedId]).toEqual([
    undefined,
    `[${shared.backend}] web/${shared.storedAs.name}`,
  ]);
  await failsWith(replica.cutover({ ...plain, warm: { maxSyncs: 1 } }), 'CHECK_FAILED', 'is shared');
  await replica.cutover(plain);
  await expectReplicated();
});

const multiWriter = { backing: { sharing: 'sharingMultiWriter' } };
const pciDevice = (backing) => ({
  otherDevices: [
    data('VirtualPCIPassthrough', {
      key: 13000,
      backing: data(`VirtualPCIPassthrough${backing}BackingInfo`),
    }),
  ],
});

test.each([
  ['a shared SCSI bus', { sharedBus: 'physicalSharing', disks: [{ controller: 15000 }] }],
  ['a multi-writer disk', { disks: [{}, multiWriter] }],
  ['a DirectPath I/O device', pciDevice('Device')],
])(
  '%s keeps a machine from any snapshot, whichever disk is left out, but not from a cold cutover',
  async (cause, vm) => {
    const contents = [sampleDisk(MiB), sampleDisk(MiB, 2)];
    const { replica, concerns, disk, expectReplicated } = await exporting(
      {},
      { vm, contents, excludeDisks: ['2001'] },
    );
    expect(await concerns('error')).toEqual([expect.stringMatching(`${cause}.*takes no snapshot`)]);
    await replica.cutover(plain);
    await expectReplicated([disk.content]);
  },
);

test.each([
  ['an independent multi-writer disk that is left out', { disks: [{}, { ...multiWriter, ...independent }] }],
  ['a virtual GPU', pciDevice('Vmiop')],
])('a machine with %s is read while it runs', async (_, vm) => {
  const contents = [sampleDisk(MiB), sampleDisk(MiB, 2)];
  const { replica, disk, expectReplicated } = await exporting({}, { vm, contents, excludeDisks: ['2001'] });
  await replica.sync();
  await expectReplicated([disk.content]);
});

test('a snapshot of ours that the state does not list is named, and outlasts a cleanup', async () => {
  const { sim, vm, replica, concerns } = await exporting();
  const name = `drover:${crypto.randomUUID()}`;
  for (const each of ['drover: before the upgrade', name]) takeSnapshot(sim, vm, each);
  await replica.cleanup();
  expect(await concerns('warning')).toContainEqual(expect.stringContaining(`the snapshot ${name} of web`));
  expect(vm.snapshots).toHaveLength(2);
});
