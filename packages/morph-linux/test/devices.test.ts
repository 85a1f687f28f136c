import { expect, test } from 'vitest';
import { stabilizeDeviceNames } from '../src/boot/device-references.js';
import { DeviceNames } from '../src/storage/device-names.js';
import { parseFstab } from '../src/storage/fstab.js';

const volume = (disk, partition, uuid, rest = {}) => ({
  device: `/dev/w${disk}p${partition}`,
  disk,
  partition,
  uuid,
  ...rest,
});
const volumes = [
  volume(0, 0, undefined),
  volume(0, 1, 'root', { label: 'my root' }),
  volume(0, 2, 'swap', { type: 'swap' }),
  volume(0, 3, undefined, { partitionUuid: 'bare' }),
  volume(0, 10, 'AB12-CD34'),
  volume(1, 0, 'whole'),
  { device: '/dev/dm-0', names: ['/dev/my-vg/var', '/dev/mapper/my--vg-var'], uuid: 'lv' },
];
const namesOf = (buses = ['scsi', 'scsi'], rootName = '/dev/sda1') =>
  new DeviceNames({ disks: buses.map((bus) => ({ bus })) }, volumes, {
    root: volumes[1],
    lines: parseFstab(`${rootName} /`),
  });

function rewrite(path, text, names = namesOf()) {
  const { files, unresolved } = stabilizeDeviceNames(new Map([[path, text]]), names, 'virtio');
  return [files.get(path), unresolved];
}

test('fstab gets UUIDs, and everything else in it stays as it was', () => {
  const lines = [
    ['# / was on /dev/sda1'],
    ['/dev/sda1\t/ ext4 defaults 0 1', 'UUID=root\t/ ext4 defaults 0 1'],
    ['  /dev/sda2 none swap sw', '  UUID=swap none swap sw'],
    ['/dev/sda10 /boot/efi vfat', 'UUID=AB12-CD34 /boot/efi vfat'],
    ['/dev/sda3 /raw auto', 'PARTUUID=bare /raw auto'],
    ['/dev/sdb /mnt/dev/sda1 xfs', 'UUID=whole /mnt/dev/sda1 xfs'],
    ['/dev/sr0 /media/cdrom udf noauto'],
    ['/dev/mapper/my--vg-var /var ext4'],
    ['/dev/sdc1 /gone ext4 nofail'],
    ['//server/caf\xe9 /share cifs'],
  ];
  expect(rewrite('/etc/fstab', lines.map(([before]) => before).join('\n'))).toEqual([
    lines.map((each) => each.at(-1)).join('\n'),
    ['/dev/sdc1 in /etc/fstab'],
  ]);
});

test.each([
  [
    '/boot/grub/grub.cfg',
    'linux /vmlinuz root=/dev/sda1 ro resume=/dev/sda2',
    'linux /vmlinuz root=UUID=root ro resume=UUID=swap',
  ],
  [
    '/etc/default/grub',
    'GRUB_CMDLINE_LINUX="resume=/dev/sda2"\nGRUB_DISABLE_LINUX_UUID="true"',
    'GRUB_CMDLINE_LINUX="resume=UUID=swap"\n#GRUB_DISABLE_LINUX_UUID="true"',
  ],
  ['/etc/initramfs-tools/conf.d/resume', 'RESUME=/dev/sda2\n', 'RESUME=UUID=swap\n'],
  [
    '/etc/dracut.conf.d/a.conf',
    'kernel_cmdline="root=block:/dev/sda1"',
    'kernel_cmdline="root=block:UUID=root"',
  ],
  [
    '/etc/mdadm.conf',
    'DEVICE /dev/sd[ab]1\nARRAY /dev/md0 UUID=1:2\n   devices=/dev/sda1,/dev/sdb1\n',
    'DEVICE partitions containers\nARRAY /dev/md0 UUID=1:2\n',
  ],
  [
    '/etc/lvm/lvm.conf',
    '# filter = [ "a|sda|" ]\nfilter = [ "a|/dev/sd[ab]2|",\n "r|.*|" ]\nglobal_filter = [ "r|/dev/sr0|" ]',
    '# filter = [ "a|sda|" ]\nfilter = [ "a|.*|" ]\nglobal_filter = [ "r|/dev/sr0|" ]',
  ],
  ['/etc/crypttab', 'sdb_crypt /dev/sdb none luks', 'sdb_crypt UUID=whole none luks'],
  ['/boot/grub/device.map', '(hd0) /dev/sda\n(hd1) /dev/sdb', '(hd0) /dev/vda\n(hd1) /dev/vdb'],
  [
    '/var/cache/debconf/config.dat',
    'Name: grub-pc/install_devices\nTemplate: x\nValue: /dev/sda\n\nName: other\nValue: /dev/sda',
    'Name: grub-pc/install_devices\nTemplate: x\nValue: /dev/vda\n\nName: other\nValue: /dev/sda',
  ],
])('L1, L2, L4: %s is made independent of the old names, once', (path, before, after) => {
  expect(rewrite(path, before)).toEqual([after, []]);
  expect(rewrite(path, after, namesOf(undefined, 'UUID=root'))).toEqual([after, []]);
});

test.each([
  ['/dev/nvme0n1p2', ['nvme', 'nvme'], 'UUID=root', 'swap'],
  ['/dev/nvme0n2', ['nvme', 'nvme'], 'UUID=root', 'whole'],
  ['/dev/sda', ['nvme', 'scsi'], 'UUID=root', 'whole'],
  ['/dev/xvda2', ['unknown', 'unknown'], 'UUID=root', 'swap'],
  ['/dev/sdb2', ['scsi', 'sata'], '/dev/sdb1', 'swap'],
  ['/dev/sda', ['scsi', 'sata'], '/dev/sdb1', 'whole'],
  ['/dev/disk/by-id/scsi-36000c29-part2', ['scsi'], 'UUID=root', 'swap'],
  ['/dev/disk/by-path/pci-0:0:0:0-part2', ['scsi', 'scsi'], '/dev/disk/by-path/pci-0:0:0:0-part1', 'swap'],
  ['/dev/disk/by-id/scsi-36000c29-part2', ['scsi', 'scsi'], 'UUID=root', undefined],
  ['UUID="ab12-cd34"', ['scsi'], 'UUID=root', 'AB12-CD34'],
  ['LABEL=my root', ['scsi'], 'UUID=root', 'root'],
  ['/dev/my-vg/var', ['scsi'], 'UUID=root', 'lv'],
])('%s on %j with the root at %s is %s', (spec, buses, rootName, uuid) => {
  expect(namesOf(buses, rootName).find(spec)?.uuid).toBe(uuid);
});

test('L1: swap that is named by a serial number is found among several disks, and a lost one is not waited for', () => {
  const [names, id] = [namesOf(undefined, 'UUID=root'), '/dev/disk/by-id/scsi-36000c29-part'];
  expect(rewrite('/etc/fstab', `${id}2 swap swap\n${id}2 /data xfs`, names)[0]).toBe(
    `UUID=swap swap swap\n${id}2 /data xfs`,
  );
  expect(
    rewrite('/boot/grub2/grub.cfg', `linux /a resume=${id}2\nlinux /b resume=${id}7 quiet`, names),
  ).toEqual(['linux /a resume=UUID=swap\nlinux /b quiet', []]);
});

test('a UUID that two volumes share is not used', () => {
  const twins = [volume(0, 1, 'same', { partitionUuid: 'p1' }), volume(0, 2, 'same')];
  const names = new DeviceNames({ disks: [{ bus: 'scsi' }] }, twins, {
    root: twins[0],
    lines: parseFstab('/dev/sda1 /'),
  });
  expect([names.stable('/dev/sda1'), names.stable('/dev/sda2')]).toEqual(['PARTUUID=p1', undefined]);
});

test('fstab lines may be short, escaped and end in CRLF', () => {
  expect(parseFstab('#x y\r\nLABEL=a\\040b /boot/\r\n\r\n')).toEqual([
    { spec: 'LABEL=a b', mountPoint: '/boot', type: 'auto', options: ['defaults'] },
  ]);
});
