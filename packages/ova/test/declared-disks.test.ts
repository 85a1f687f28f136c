import { describe, expect, test } from 'vitest';
import { expectSame, sampleDisk } from '../../../test/support/disks.js';
import { MiB, scratch } from '../../../test/support/files.js';
import { ovfDescriptor, ovfItem } from '../../../tools/samples/ova.js';
import { hostedSparse } from '../../formats/test/support/builders.js';
import { list, pull } from './support/read.js';

const contents = [sampleDisk(MiB), sampleDisk(MiB, 2)];
const images = { 'a.vmdk': hostedSparse(contents[0]), 'b.vmdk': hostedSparse(contents[1]) };
const summaryOf = ({ disks, concerns }) => [
  disks.map(({ id }) => id).join(),
  ...concerns.map(({ severity, code }) => `${severity} ${code}`),
];

describe('an OVF', () => {
  const two = ovfDescriptor('web', [
    { href: 'a.vmdk', sizeBytes: MiB },
    { href: 'b.vmdk', sizeBytes: MiB },
  ]);
  const drive = (index) => new RegExp(`.*/disk/disk${index}<.*`);
  const withSecond = (item) => two.replace(drive(1), item);
  const second = (fields, attributes?) =>
    ovfItem({ HostResource: 'ovf:/disk/disk1', InstanceID: 11, ...fields }, attributes);
  const pathOf = (text) => scratch({ 'vm.ovf': text, ...images })('vm.ovf');

  test.each([
    ['its HostResource', (id) => ({ HostResource: `ovf:/disk/${id}` })],
    ['its id alone', () => ({})],
  ])('from XenCenter has its disks in the order of their devices, each found by %s', async (_, reference) => {
    const xenDrive = (id, device) =>
      ovfItem({
        ...{ AllocationUnits: 'Disk', Connection: `${id},device=${device}`, InstanceID: id },
        ...{ ResourceType: 19, VirtualQuantity: 1, ...reference(id) },
      });
    const text = withSecond(xenDrive('disk1', 0))
      .replace(drive(0), xenDrive('disk0', 4))
      .replace('ovf:diskId="disk1"', '$& xenovf:isBootable="true"');
    const { vm, disks, concerns } = await pull(pathOf(text));
    expect([vm.disks.map(({ boot }) => boot), concerns]).toEqual([[true, undefined], []]);
    expectSame(Buffer.concat(disks), Buffer.concat(contents.toReversed()));
  });

  const options =
    '<DeploymentOptionSection><Configuration ovf:id="small"/></DeploymentOptionSection><VirtualSystem ';
  const otherHardware = `</VirtualHardwareSection><VirtualHardwareSection>${second({ ResourceType: 17 })}$&`;
  const withoutDrives = withSecond('').replace(drive(0), '');

  test.each([
    [
      "a vendor's resource type",
      withSecond(second({ ResourceType: 32768 })),
      ['disk0,disk1', 'warning unusual-disk'],
    ],
    [
      "a vendor's element",
      withSecond(second({ ResourceType: 17 }).replace(/Item\b/g, 'vmw:Drive')),
      ['disk0,disk1'],
    ],
    [
      "a vendor's device with a file",
      withSecond(second({ ResourceType: 1, HostResource: 'ovf:/file/file1' })).replace(
        /.*diskId="disk1".*/,
        '',
      ),
      ['disk0,file1', 'warning unusual-disk'],
    ],
    [
      'a second DiskSection',
      two.replace('<Disk ovf:diskId="disk1"', '</DiskSection><DiskSection>$&'),
      ['disk0,disk1'],
    ],
    ['a disk in a CD drive', withSecond(second({ ResourceType: 15 })), ['disk0', 'warning cd-not-copied']],
    [
      'a disk in a floppy drive',
      withSecond(second({ ResourceType: 14 })),
      ['disk0', 'warning floppy-not-copied'],
    ],
    [
      'a disk of another deployment option',
      withSecond(second({ ResourceType: 17 }, 'ovf:configuration="large"')).replace(
        '<VirtualSystem ',
        options,
      ),
      ['disk0', 'warning disk-not-copied'],
    ],
    [
      'a disk for another hypervisor',
      withSecond('').replace('</VirtualHardwareSection>', otherHardware),
      ['disk0', 'warning disk-not-copied'],
    ],
    [
      'its only disk under another hypervisor',
      withoutDrives.replace('</VirtualHardwareSection>', otherHardware).replace(/.*(disk0|file0)".*/g, ''),
      ['', 'error unread-disk', 'warning no-disks'],
    ],
    [
      'two disks in one drive',
      withSecond('').replace(
        'disk0</rasd:HostResource>',
        '$&<rasd:HostResource>ovf:/disk/disk1</rasd:HostResource>',
      ),
      ['disk0', 'error unread-disk'],
    ],
    [
      'a drive outside its hardware',
      withSecond('').replace('</VirtualSystem>', `<Extras>${second({ ResourceType: 17 })}</Extras>$&`),
      ['disk0', 'error unread-disk'],
    ],
    [
      "a disk that only VirtualBox's section has",
      withSecond('')
        .replace('ovf:diskId="disk1"', '$& vbox:uuid="5f1c"')
        .replace('</VirtualSystem>', '<vbox:Machine><Image uuid="{5f1c}"/></vbox:Machine>$&'),
      ['disk0', 'error unread-disk'],
    ],
    ['two disks with one id', two.replaceAll(/disk1\b/g, 'disk0'), ['disk0,disk0~2', 'error unread-disk']],
    [
      'a drive that has lost its disk',
      withSecond(ovfItem({ InstanceID: 11, ResourceType: 17 })),
      ['disk0', 'warning empty-drive', 'error unread-disk'],
    ],
    [
      'a disk that has lost its file',
      two.replace(' ovf:fileRef="file1"', ''),
      ['disk0,disk1', 'error unread-disk'],
    ],
    [
      'no drives for its disks',
      withoutDrives,
      ['', 'error unread-disk', 'error unread-disk', 'warning no-disks'],
    ],
    ['a spare disk', withSecond(''), ['disk0', 'warning unattached-disk']],
    ['a spare image', withSecond('').replace(/.*diskId="disk1".*/, ''), ['disk0', 'warning unattached-disk']],
    [
      'files that are no disks',
      two.replace('<References>', '$&<File ovf:id="n" ovf:href="vm.nvram"/>'),
      ['disk0,disk1'],
    ],
    ['no disks at all', ovfDescriptor('web', []), ['', 'warning no-disks']],
  ])('with %s', async (_, text, expected) => {
    expect(summaryOf((await list(pathOf(text)))[0])).toEqual(expected);
  });

  test('names the disk that it cannot read, and its file', async () => {
    const [{ concerns }] = await list(pathOf(withoutDrives));
    expect(concerns[1].message).toMatch(/the disk disk1 \(b\.vmdk\).*Give it an Item/);
  });
});

describe('a VMX', () => {
  const device = (id, fileName, more = {}) =>
    Object.entries({ present: 'TRUE', fileName, ...more })
      .flatMap(([key, value]) => (value === undefined ? [] : `${id}.${key} = "${value}"\n`))
      .join('');
  const machine = async (lines) =>
    (await list(scratch({ 'vm.vmx': `memSize = "64"\n${lines}`, ...images })('vm.vmx')))[0];
  const left = ['scsi0:0', 'warning disk-not-copied'];

  test.each([
    ...['nvme0:0', 'sata0:1', 'ide1:0', 'usb_xhci:1'].map((id) => [
      id,
      device(id, 'b.vmdk'),
      [`scsi0:0,${id}`],
    ]),
    ['persistent memory', device('nvdimm0:0', 'b.vmdk'), ['scsi0:0,nvdimm0:0', 'warning unusual-disk']],
    ['a mapped LUN', device('scsi0:1', 'b.vmdk', { deviceType: 'scsi-passthru-rdm' }), ['scsi0:0,scsi0:1']],
    ['a device of the host', device('scsi0:1', '/dev/sg1', { deviceType: 'scsi-passthru' }), left],
    ['a controller that is off', `sata0.present = "FALSE"\n${device('sata0:0', 'b.vmdk')}`, left],
    ['a disk that is not marked as present', device('scsi0:1', 'b.vmdk', { present: undefined }), left],
    ['a disk in a CD drive', device('ide0:0', 'b.vmdk', { deviceType: 'cdrom-image' }), left],
    ['a disk with no file', device('scsi0:1', undefined), left],
    ['a floppy', device('floppy0', 'keys.flp'), ['scsi0:0', 'warning floppy-not-copied']],
    [
      'other devices',
      device('serial0', 'log.txt') + device('usb:0', undefined) + device('ide0:0', 'a.iso'),
      ['scsi0:0'],
    ],
  ])('with %s', async (_, lines, expected) => {
    expect(summaryOf(await machine(lines + device('scsi0:0', 'a.vmdk')))).toEqual(expected);
  });

  test('with no disks has a warning', async () => {
    expect(summaryOf(await machine(''))).toEqual(['', 'warning no-disks']);
  });
});
