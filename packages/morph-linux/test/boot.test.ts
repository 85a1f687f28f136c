import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { refitBlock } from '../src/boot/boot-files.js';
import { addKernelArguments } from '../src/boot/kernel-arguments.js';
import { familyOf } from '../src/families/family.js';
import { parseRelease } from '../src/guest/os-release.js';
import { moduleNames, modulesFor } from '../src/initramfs/modules.js';
import { waitsForOldDevice } from '../src/initramfs/staleness.js';
import { cloudInitConfig } from '../src/software/cloud-init.js';
import { arrayId } from '../src/storage/raid.js';

test.each([
  ['/etc/os-release', 'ID="centos"\nID_LIKE="rhel fedora"\nVERSION_ID="7"', 'red-hat', 'kernel'],
  ['/etc/os-release', 'ID="ol"\nID_LIKE="fedora"', 'red-hat', 'kernel-uek'],
  ['/etc/os-release', 'ID="amzn"\r\nVERSION_ID="2023"\r\n', 'red-hat', 'kernel'],
  ['/usr/lib/os-release', 'ID="almalinux"', 'red-hat', 'kernel'],
  ['/etc/redhat-release', 'Red Hat Enterprise Linux Server release 6.10 (Santiago)', 'red-hat', 'kernel'],
  ['/etc/os-release', 'ID="opensuse-leap"\nID_LIKE="suse opensuse"', 'suse', 'kernel-default'],
  ['/etc/os-release', 'ID="sles_sap"', 'suse', 'kernel-default'],
  ['/etc/os-release', 'ID=linuxmint\nID_LIKE="ubuntu debian"', 'debian', 'linux-generic'],
  ['/etc/os-release', 'ID=alpine', undefined, undefined],
])('%s with %j is of the family %s', (path, text, name, kernel) => {
  const os = parseRelease(new Map([[path, text]]));
  expect([familyOf(os)?.name, familyOf(os)?.kernelPackage(os)]).toEqual([name, kernel]);
});

describe('kernel arguments', () => {
  const needs = { serialConsole: true, kernelArguments: ['rootdelay=300'] };
  const added = 'rootdelay=300 console=tty0 console=ttyS0,115200';
  const edit = (path, text, given = needs) => addKernelArguments(new Map([[path, text]]), given).get(path);

  test.each([
    [
      '/etc/default/grub',
      "GRUB_CMDLINE_LINUX='rootdelay=5 quiet' # why",
      `GRUB_CMDLINE_LINUX='quiet ${added}' # why`,
    ],
    [
      '/etc/default/grub',
      'GRUB_CMDLINE_LINUX_DEFAULT=quiet\n',
      `GRUB_CMDLINE_LINUX_DEFAULT=quiet\nGRUB_CMDLINE_LINUX="${added}"\n`,
    ],
    [
      '/boot/grub2/grub.cfg',
      '\tlinuxefi /vmlinuz-3 ro\n\tlinux16 /memtest',
      `\tlinuxefi /vmlinuz-3 ro ${added}\n\tlinux16 /memtest`,
    ],
    [
      '/boot/grub/grub.cfg',
      'linux /vmlinuz console=ttyS0,9600',
      'linux /vmlinuz console=ttyS0,9600 rootdelay=300',
    ],
    [
      '/boot/grub/menu.lst',
      'kernel /vmlinuz-2.6 console=hvc0',
      'kernel /vmlinuz-2.6 console=hvc0 rootdelay=300 console=ttyS0,115200',
    ],
    [
      '/etc/default/grub.d/50.cfg',
      'GRUB_CMDLINE_LINUX_DEFAULT="quiet rootdelay=5"',
      'GRUB_CMDLINE_LINUX_DEFAULT="quiet"',
    ],
    ['/etc/kernel/cmdline', 'root=UUID=a ro\n', `root=UUID=a ro ${added}\n`],
  ])('get into %s, once: %j', (path, before, after) => {
    expect([edit(path, before), edit(path, after)]).toEqual([after, after]);
  });

  test('stay text', () => {
    expect(() => edit('/etc/default/grub', '', { kernelArguments: ['a=$(id)'] })).toThrow('may have only');
  });

  test("leave GRUB's environment block its size", () => {
    const block = 'a=b\n'.padEnd(1024, '#');
    expect(refitBlock('/boot/grub2/grubenv', block, block.replace('b', 'longer'))).toBe(
      'a=longer\n'.padEnd(1024, '#'),
    );
  });
});

describe('L3: modules', () => {
  test('are recognised however they are compressed, and only the boot bus is essential', () => {
    expect([...moduleNames('lib/a/virtio-blk.ko\nlib/b/virtio_pci.ko.zst\nconf/virtio_net')]).toEqual([
      'virtio_blk',
      'virtio_pci',
    ]);
    expect(modulesFor({ drivers: ['ide'], diskBus: 'ide' }).essential).toEqual(['ata_piix', 'sd_mod']);
    expect(modulesFor({ drivers: ['virtio'], diskBus: 'scsi' }).essential).toEqual([
      'virtio_pci',
      'virtio_scsi',
      'sd_mod',
    ]);
  });

  test("include the root's cipher, and the NIC's driver only where booting needs the network", () => {
    const neededFor = (volume) => modulesFor({ drivers: ['virtio'], diskBus: 'virtio' }, [volume]).needed;
    expect(neededFor({ cipher: 'aes-xts-plain64' })).toEqual(
      expect.arrayContaining(['dm_crypt', 'xts', 'aes_generic']),
    );
    expect([{}, { needsNetwork: true }].map((volume) => neededFor(volume).includes('virtio_net'))).toEqual([
      false,
      true,
    ]);
  });
});

test.each([
  ['etc/systemd/system/initrd.target.wants/dev-sda2.device', true],
  ['etc/systemd/system/dev-disk-by\\x2did-scsi\\x2d36000c29\\x2dpart2.device.d', true],
  ['hooks/initqueue/finished/devexists-\\x2fdev\\x2fdisk\\x2fby-path\\x2fpci-0.sh', true],
  ['etc/systemd/system/dev-disk-by\\x2duuid-1234.device.d\nusr/lib/udev/rules.d/60-cdrom_id.rules', false],
])('L1: an image with %s waits for old hardware: %s', (listing, waits) => {
  expect(waitsForOldDevice(listing)).toBe(waits);
});

test('cloud-init keeps host keys always, and logins unless the target says otherwise', () => {
  expect(parse(cloudInitConfig({ datasources: ['Azure'] }))).toMatchObject({
    ...{ datasource_list: ['Azure'], ssh_deletekeys: false, disable_root: false },
    system_info: { default_user: { lock_passwd: false } },
  });
  expect(Object.keys(parse(cloudInitConfig({ retainUserCredentials: false })))).toEqual([
    'ssh_deletekeys',
    'preserve_hostname',
    'apt',
  ]);
});

test.each(['0123ABCD-4567-89ab-cdef-0123456789ab', '0123abcd:456789ab:cdef0123:456789ab'])(
  'the array %s has one id',
  (uuid) => {
    expect(arrayId(uuid)).toBe('0123abcd:456789ab:cdef0123:456789ab');
  },
);
