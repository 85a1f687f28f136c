import { ovaSource } from '@drover/ova';
import { describe, expect, test } from 'vitest';
import { expectSame, failsWith, sampleDisk } from '../../../test/support/disks.js';
import { MiB, savedForms, scratch } from '../../../test/support/files.js';
import { ova, ovfDescriptor } from '../../../tools/samples/ova.js';
import { streamVmdk } from '../../../tools/samples/stream-vmdk.js';
import { hostedSparse, qcow2 } from '../../formats/test/support/builders.js';
import { list, pull } from './support/read.js';

const [disk, other] = [sampleDisk(MiB), sampleDisk(MiB, 2)];

describe('a VMX', () => {
  const vmx = `.encoding = "UTF-8"
displayName = "Wëb |22one|22"
guestOS = "ubuntu-64"
numvcpus = "4"
cpuid.coresPerSocket = "2"
memSize = "2048"
firmware = "efi"
uefi.secureBoot.enabled = "TRUE"
uuid.bios = "56 4d 00 11 22 33 44 55-66 77 88 99 aa bb cc dd"
scsi0.present = "TRUE"
scsi0:10.present = "TRUE"
scsi0:10.fileName = "data.vmdk"
scsi0:2.present = "TRUE"
scsi0:2.fileName = "os-000001.vmdk"
scsi0:3.present = "FALSE"
scsi0:3.fileName = "removed.vmdk"
sata0:0.present = "TRUE"
sata0:0.deviceType = "cdrom-image"
sata0:0.fileName = "install.iso"
ethernet0.present = "TRUE"
ethernet0.networkName = "VM Network"
ethernet0.addressType = "generated"
ethernet0.generatedAddress = "00:0C:29:AA:BB:CC"
ethernet0.pciSlotNumber = "192"
`;
  const disks = {
    'os.vmdk': hostedSparse(other),
    'os-000001.vmdk': hostedSparse(disk, { parent: other, cid: '2', parentCid: 'aaaa0001', hint: 'os.vmdk' }),
    'data.vmdk': hostedSparse(other),
  };
  const forms = [
    ['clean text', vmx],
    ...savedForms(vmx),
    ['a legacy code page', Buffer.from(vmx.replace('UTF-8', 'windows-1252'), 'latin1')],
    ['other letter case', vmx.replace(/^[^=]+/gm, (key) => key.toUpperCase()).replaceAll('TRUE', 'true')],
  ];

  test.each(forms)('in %s gives the machine at its current snapshot', async (_, text) => {
    const {
      vm,
      disks: contents,
      consistency,
    } = await pull(scratch({ 'web.vmx': text, ...disks })('web.vmx'));
    expect({ ...vm, consistency }).toMatchObject({
      name: 'Wëb "one"',
      uuid: '564d0011-2233-4455-6677-8899aabbccdd',
      cpuCount: 4,
      coresPerSocket: 2,
      memoryBytes: 2048 * MiB,
      firmware: 'uefi',
      secureBoot: true,
      os: { family: 'linux' },
      disks: [{ id: 'scsi0:2' }, { id: 'scsi0:10' }],
      nics: [{ network: 'VM Network', mac: '00:0c:29:aa:bb:cc', guestName: 'ens192' }],
      concerns: [],
      consistency: 'offline',
    });
    expectSame(Buffer.concat(contents), Buffer.concat([disk, other]));
  });

  test('T10: with lock files is not taken to be off', async () => {
    const { vm, consistency } = await pull(
      scratch({ 'web.vmx': vmx, 'web.vmx.lck/M1.lck': '', ...disks })('web.vmx'),
    );
    expect([vm.powerState, consistency, vm.concerns[0].code]).toEqual(['unknown', 'crash', 'maybe-running']);
  });

  test('reports missing and outside disks, and refuses encryption', async () => {
    const at = scratch({
      'web.vmx': vmx.replace('"data.vmdk"', '"/vmfs/volumes/other/data.vmdk"'),
      'data.vmdk': disks['data.vmdk'],
      'locked.vmx': 'encryption.data = "x"',
    });
    expect((await list(at('web.vmx')))[0].concerns.map(({ code }) => code)).toEqual([
      'missing-disk-file',
      'unsafe-reference',
    ]);
    await failsWith(list(at('locked.vmx')), 'UNSUPPORTED', 'is encrypted');
  });

  test('is one machine in a scan, whatever disks lie beside it', async () => {
    expect(await list(scratch({ 'web.vmx': vmx, 'branch.vmdk': disks['os.vmdk'], ...disks })())).toHaveLength(
      1,
    );
  });
});

test('a bare image is a machine, and one whose name says nothing needs its format stated', async () => {
  const at = scratch({ 'db.qcow2': qcow2(disk), 'cloud.img': qcow2(disk), 'notes.txt': 'hello' });
  const { vm, disks } = await pull(at('db.qcow2'));
  expect(vm).toMatchObject({
    name: 'db',
    firmware: 'unknown',
    disks: [{ sizeBytes: MiB }],
    nics: [{ connected: true }],
  });
  expectSame(disks[0], disk);
  await failsWith(list(at('cloud.img')), 'INVALID_INPUT', '--format qcow2');
  expectSame((await pull(at('cloud.img'), { options: { disk_format: 'qcow2' } })).disks[0], disk);
  await failsWith(list(at('notes.txt')), 'INVALID_INPUT', 'is no OVA');
  await failsWith(list(at('absent.ova')), 'NOT_FOUND', 'absent.ova');
});

test('a scan finds OVAs one level down and OVFs two levels down, and no deeper', async () => {
  const folders = ['', 'a/', 'a/b/', 'a/b/c/', '.hidden/'];
  const at = scratch(
    Object.fromEntries(
      folders.flatMap((folder) => [
        [`${folder}x.OVA`, ova('x', [])],
        [`${folder}y.ovf`, ovfDescriptor('y', [])],
      ]),
    ),
  );
  expect((await list(at())).map(({ id }) => id)).toEqual([
    'a/b/y.ovf#vm',
    'a/x.OVA#vm',
    'a/y.ovf#vm',
    'x.OVA#vm',
    'y.ovf#vm',
  ]);
  const source = ovaSource({ connection: { path: at() } });
  await failsWith(source.getVm('x'), 'INVALID_INPUT', 'Use an id');
  expect((await source.getVm('a/x.OVA#vm')).name).toBe('x');
});

test('a scan counts no part of a machine as another, and one bad file hides nothing', async () => {
  const at = scratch({
    'app.ovf': ovfDescriptor('app', [{ href: 'disks/app.vmdk', sizeBytes: MiB }]),
    'disks/app.vmdk': streamVmdk(disk),
    'base.qcow2': qcow2(other),
    'top.qcow2': qcow2(disk, { parent: other, backing: 'base.qcow2' }),
    'broken.ova': 'junk',
    '._app.ovf': 'junk',
  });
  expect((await list(at())).map(({ name, concerns }) => [name, concerns[0]?.code])).toEqual([
    ['app', undefined],
    ['broken', 'corrupt-data'],
    ['top', undefined],
  ]);
  for (const name of ['app', 'top']) expectSame((await pull(at(), { name })).disks[0], disk);
});
