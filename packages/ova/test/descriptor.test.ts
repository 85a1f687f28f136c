import { describe, expect, test } from 'vitest';
import { expectSame, failsWith, sampleDisk } from '../../../test/support/disks.js';
import { GiB, MiB, savedForms, scratch } from '../../../test/support/files.js';
import { ovfDescriptor, ovfItem } from '../../../tools/samples/ova.js';
import { streamVmdk } from '../../../tools/samples/stream-vmdk.js';
import { list, pull } from './support/read.js';

const base = ovfDescriptor('wëb &amp; db', [{ sizeBytes: GiB }]);
const read = async (text, options?) =>
  (await list(scratch({ 'export.ovf': text })('export.ovf'), options))[0];
const withHardware = (hardware) => ovfDescriptor('web', [], hardware);
const config = (key, value) => `<vmw:Config vmw:key="${key}" vmw:value="${value}"/>`;

test('a descriptor gives the whole machine', async () => {
  expect(await read(base)).toMatchObject({
    id: 'vm',
    name: 'wëb & db',
    cpuCount: 1,
    memoryBytes: 64 * MiB,
    powerState: 'stopped',
    disks: [{ id: 'disk0', sizeBytes: GiB, bus: 'scsi', sectorBytes: 512 }],
    nics: [{ network: 'VM Network', mac: '00:50:56:aa:bb:01', connected: true }],
    concerns: [],
  });
});

describe('F7: a descriptor reads like a clean one', () => {
  test.each([
    ...savedForms(base),
    ['a legacy code page', Buffer.from(base.replace('UTF-8', 'ISO-8859-1'), 'latin1')],
    ['a declaration of UTF-16 that is out of date', base.replace('UTF-8', 'utf-16')],
    ['zero bytes after it', `${base}\0\0\0`],
    ['no ovf: in a disk path', base.replace('ovf:/disk', '/disk')],
    ['two slashes in a disk path', base.replace('ovf:/disk', 'ovf://disk')],
    ['MegaBytes', base.replace('byte * 2^20', 'MegaBytes')],
    ['KB', base.replace('byte * 2^20', 'KB').replace('>64<', '>65536<')],
    ['units with no blanks', base.replace(`"${GiB}"`, '"1" ovf:capacityAllocationUnits="byte*2^30"')],
    [
      'other prefixes',
      base
        .replaceAll('rasd:', 'r:')
        .replace(/<(\/?)(Disk|Item|Name)\b/g, '<$1ovf:$2')
        .replaceAll(' ovf:', ' '),
    ],
    ['other letter case', base.replaceAll('InstanceID', 'InstanceId')],
    [
      "OVF 2's items",
      base.replace(/<Item >(<rasd:Address>.*)<\/Item>/, '<EthernetPortItem>$1</EthernetPortItem>'),
    ],
    [
      "OVF 0.9's sections",
      base
        .replace('<DiskSection>', '<Section xsi:type="ovf:DiskSection_Type">')
        .replace('</DiskSection>', '</Section>'),
    ],
    [
      'a property as capacity',
      base
        .replace(`"${GiB}"`, `"\${size}"`)
        .replace(
          '<Name>',
          `<ProductSection><Property ovf:key="size" ovf:value="${GiB}"/></ProductSection><Name>`,
        ),
    ],
  ])('with %s', async (_, text) => {
    expect(String(text)).not.toBe(base);
    expect(await read(text)).toEqual(await read(base));
  });
});

test('F7: a machine with no name or hardware is named after its id or its file, with warnings', async () => {
  expect((await read(base.replace(/<Name>.*/, ''))).name).toBe('vm');
  expect(await read('<Envelope><VirtualSystem/></Envelope>')).toMatchObject({
    name: 'export',
    cpuCount: 1,
    concerns: [{ code: 'default-size' }, { code: 'default-size' }, { code: 'no-disks' }],
  });
});

test('F8: devices are told by their type, whatever they are called', async () => {
  const { nics, disks } = await read(
    withHardware(
      ovfItem({ ElementName: 'Hard disk 9', InstanceID: 20, ResourceType: 10, AutomaticAllocation: false }) +
        ovfItem({ ElementName: 'Network adapter 3', InstanceID: 21, ResourceType: 24 }),
    ),
  );
  expect([nics.map(({ connected }) => connected), disks]).toEqual([[true, false], []]);
});

test.each([
  ['efi', 'uefi'],
  ['UEFI', 'uefi'],
  ['BIOS', 'bios'],
  ['', 'unknown'],
])('F9: firmware "%s" is %s', async (stated, firmware) => {
  expect((await read(withHardware(stated && config('firmware', stated)))).firmware).toBe(firmware);
});

test('Secure Boot, a TPM, passthrough and the NIC slot are noticed', async () => {
  const slot = ovfItem({ InstanceID: 22, ResourceType: 10 }).replace(
    '</Item>',
    `${config('slotInfo.pciSlotNumber', 1184)}</Item>`,
  );
  const devices = ['vmware.vtpm', 'vmware.pci.passthrough'].map((ResourceSubType) =>
    ovfItem({ ResourceSubType, ResourceType: 34 }),
  );
  expect(
    await read(
      withHardware(
        config('firmware', 'efi') +
          config('bootOptions.efiSecureBootEnabled', true) +
          devices.join('') +
          slot,
      ),
    ),
  ).toMatchObject({
    secureBoot: true,
    tpm: true,
    nics: [{}, { guestName: 'ens161' }],
    concerns: [{ code: 'passthrough-device' }, { code: 'tpm-not-copied' }, { code: 'no-disks' }],
  });
});

test("VirtualBox's own section supplies firmware and MACs", async () => {
  const machine =
    '<vbox:Machine><Hardware><Firmware type="EFI"/><Network><Adapter enabled="true" MACAddress="080027AABBCC"/></Network></Hardware></vbox:Machine>';
  const text = base
    .replace(/<rasd:Address>.*?<\/rasd:Address>/, '')
    .replace('</VirtualSystem>', `${machine}</VirtualSystem>`);
  expect(await read(text)).toMatchObject({ firmware: 'uefi', nics: [{ mac: '08:00:27:aa:bb:cc' }] });
});

test.each([
  ['ovf:id="1" vmw:osType="windows7Server64Guest"', 'windows'],
  ['ovf:id="1" vmw:osType="darwin64Guest"', 'other'],
  ['ovf:id="96"', 'linux'],
  ['ovf:id="81"', 'other'],
  ['ovf:id="112"', 'windows'],
  ['ovf:id="1" vmw:osType="otherGuest"', 'unknown'],
])('the system %s is %s', async (attributes, family) => {
  expect(
    (await read(base.replace('<Name>', `<OperatingSystemSection ${attributes}/><Name>`))).os.family,
  ).toBe(family);
});

test('T11: disks keep their ids, in the order of their addresses', async () => {
  const text = ovfDescriptor('web', [{ sizeBytes: MiB }, { sizeBytes: MiB }]).replace(
    'AddressOnParent>0<',
    'AddressOnParent>10<',
  );
  expect((await read(text)).disks.map(({ id }) => id)).toEqual(['disk1', 'disk0']);
});

test('drives that share one disk definition each get a disk', async () => {
  const text = ovfDescriptor('web', Array(3).fill({ sizeBytes: MiB })).replace(/disk\/disk\d/g, 'disk/disk0');
  expect((await read(text)).disks.map(({ id }) => id)).toEqual(['disk0', 'disk0~2', 'disk0~3']);
});

test('a disk of the SharedDiskSection is shared within its package, and with no other', async () => {
  const text = base
    .replaceAll('DiskSection', 'SharedDiskSection')
    .replace('<Disk ', '<SharedDisk ')
    .replace(
      /<VirtualSystem .*<\/VirtualSystem>/s,
      '<VirtualSystemCollection>$&$&</VirtualSystemCollection>',
    );
  const vms = await list(scratch({ 'a/vm.ovf': text, 'b/vm.ovf': text, 'c/vm.ovf': base })());
  const [a, b] = ['a', 'b'].map((folder) => `${folder}/vm.ovf#vm.ovf#disk0`);
  expect(vms.map(({ disks: [disk] }) => disk.sharedId)).toEqual([a, a, b, b, undefined]);
});

test('an encrypted package is refused', () =>
  failsWith(read(base.replace('<VirtualSystem ', '<EncryptionSection/>$&')), 'UNSUPPORTED', 'encrypted'));

test('a disk that is a delta of another, and one that no machine has, are reported', async () => {
  const disks = '<Disk ovf:diskId="spare"/><Disk ovf:diskId="base"/><Disk ovf:parentRef="base" ';
  const { concerns } = await read(base.replace('<Disk ', disks));
  expect(concerns).toMatchObject([
    { code: 'unsupported' },
    { code: 'unattached-disk', message: expect.stringContaining('spare') },
  ]);
});

describe('deployment options', () => {
  const section =
    '<DeploymentOptionSection><Configuration ovf:id="small"/><Configuration ovf:id="medium" ovf:default="true"/><Configuration ovf:id="large"/></DeploymentOptionSection>';
  const hardware = [
    ovfItem({ InstanceID: 1, ResourceType: 3, VirtualQuantity: 4 }, 'ovf:configuration="medium large"'),
    ovfItem({ InstanceID: 2, VirtualQuantity: 512 }, 'ovf:configuration="large"'),
    ovfItem({ InstanceID: 2, ResourceType: 4, VirtualQuantity: 9999 }, 'ovf:bound="max"'),
    ovfItem({ InstanceID: 30, ResourceType: 10 }, 'ovf:configuration="large"'),
  ];
  const text = withHardware(hardware.join('')).replace('<VirtualSystem', `${section}<VirtualSystem`);

  test.each([
    [undefined, 4, 64, 1],
    ['small', 1, 64, 1],
    ['large', 4, 512, 2],
  ])('%s selects its hardware', async (deployment_option, ...expected) => {
    const { cpuCount, memoryBytes, nics } = await read(text, { deployment_option });
    expect([cpuCount, memoryBytes / MiB, nics.length]).toEqual(expected);
  });

  test('a wrong one is refused, and one that is not offered is reported', async () => {
    await failsWith(read(text, { deployment_option: 'larg' }), 'INVALID_INPUT', 'Did you mean "large"?');
    expect((await read(base, { deployment_option: 'large' })).concerns).toMatchObject([
      { code: 'option-has-no-effect' },
    ]);
  });
});

test('options replace the hardware', async () => {
  expect(await read(base, { cpu_count: 8, memory_mib: 100, firmware: 'uefi' })).toMatchObject({
    cpuCount: 8,
    memoryBytes: 100 * MiB,
    firmware: 'uefi',
  });
});

test('each of several machines has its own disks, and a disk with no file is empty', async () => {
  const content = sampleDisk(MiB);
  const text = ovfDescriptor('one', [{ href: 'a.vmdk', sizeBytes: MiB }, { sizeBytes: 2 * MiB }]).replace(
    /<VirtualSystem .*<\/VirtualSystem>/s,
    (system) => {
      const without = (id) => system.replace(new RegExp(`.*/disk/${id}<.*`), '');
      return `<VirtualSystemCollection>${without('disk1')}<VirtualSystemCollection>${without('disk0').replace('>one<', '>two<')}</VirtualSystemCollection></VirtualSystemCollection>`;
    },
  );
  const path = scratch({ 'app.ovf': text, 'a.vmdk': streamVmdk(content) })('app.ovf');
  expect((await list(path)).map(({ id }) => id)).toEqual(['vm', 'vm~2']);
  expectSame(Buffer.concat((await pull(path, { name: 'one' })).disks), content);
  expectSame(Buffer.concat((await pull(path, { name: 'two' })).disks), Buffer.alloc(2 * MiB));
});

test.each([
  ['is cut short', base.slice(0, 900), 'not well-formed'],
  ['is empty', '', 'not well-formed'],
  ['is other XML', '<html/>', 'no OVF descriptor'],
  [
    'uses an external entity',
    `<!DOCTYPE e [<!ENTITY x SYSTEM "other.txt">]><Envelope>&x;</Envelope>`,
    'undefined entity',
  ],
  ['nests without end', '<a>'.repeat(100_000), 'over 100 levels'],
  ['has unknown units', base.replace('byte * 2^20', 'furlongs'), 'units of "furlongs"'],
  ['has a negative size', base.replace(`"${GiB}"`, '"-1"'), 'no size'],
  ['names an undefined disk', base.replace('/disk/disk0', '/disk/other'), 'does not define it'],
])('a descriptor that %s is refused with the cause', (_, text, message) =>
  failsWith(read(text), 'INVALID_INPUT', message),
);
