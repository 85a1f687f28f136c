import { describe, expect, test } from 'vitest';
import { stabilizeDeviceNames } from '../src/boot/device-references.js';
import { forgetOmittedDisks } from '../src/boot/omitted-disks.js';
import { DeviceNames } from '../src/storage/device-names.js';
import { parseFstab } from '../src/storage/fstab.js';
import { crypttabAsFstab } from '../src/storage/luks.js';

/**
 * Rewrites the files of a guest whose disks each have one partition, with the disk's id as its UUID.
 * A disk is `ID`, or `[ID, traits]`. The root is on `os`.
 */
function rewrite(layout, files) {
  const all = layout.map((each, position) => {
    const [id, traits] = [each].flat();
    return { id, position, bus: 'scsi', type: 'ext4', ...traits };
  });
  const disks = all.filter(({ omitted }) => !omitted);
  const volumes = disks.flatMap(({ id, type, label, lastMountPoint }, disk) => [
    { device: `/dev/w${disk}`, disk, partition: 0 },
    { device: `/dev/w${disk}p1`, disk, partition: 1, uuid: id, type, label, lastMountPoint },
  ]);
  const names = new DeviceNames({ disks, omittedDisks: all.filter(({ omitted }) => omitted) }, volumes, {
    root: volumes.find(({ uuid }) => uuid === 'os'),
    lines: [...parseFstab(files['/etc/fstab']), ...crypttabAsFstab(files['/etc/crypttab'] ?? '')],
  });
  const present = forgetOmittedDisks(new Map(Object.entries(files)), names);
  const result = stabilizeDeviceNames(present.files, names, 'scsi');
  return { ...result, files: Object.fromEntries(result.files), warnings: present.warnings };
}

/** The same for an fstab alone, whose lines are ext4 unless they say. Gives its first column too. */
function mounts(layout, ...lines) {
  const fstab = lines.map((line) => (line.split(' ').length > 2 ? line : `${line} ext4 defaults`)).join('\n');
  const result = rewrite(layout, { '/etc/fstab': fstab });
  return { ...result, specs: result.files['/etc/fstab'].replace(/ .*/g, '').split('\n') };
}

const gone = (traits = {}) => ['gone', { omitted: true, ...traits }];

describe('with a disk left out', () => {
  test.each([
    ['scsi', 'sda1', 'sdb1', 'sdc1'],
    ['virtio', 'vda1', 'vdb1', 'vdc1'],
    ['xen', 'xvda1', 'xvdb1', 'xvdc1'],
    ['ide', 'hda1', 'hdb1', 'hdc1'],
    ['nvme', 'nvme0n1p1', 'nvme0n2p1', 'nvme0n3p1'],
    ['nvme', 'nvme0n1p1', 'nvme1n1p1', 'nvme2n1p1'],
  ])('on %s, %s and %s and %s keep their meanings', (bus, os, scratch, data) => {
    const layout = [['os', { bus }], gone({ bus }), ['data', { bus }]];
    expect(mounts(layout, `/dev/${os} /`, `/dev/${scratch} /scratch`, `/dev/${data} /data`)).toMatchObject({
      specs: ['UUID=os', `#/dev/${scratch}`, 'UUID=data'],
      warnings: [
        expect.stringContaining(`/dev/${scratch} (/scratch) is on the disk gone, which is not copied`),
      ],
      unresolved: [],
      guessed: [],
    });
  });

  test.each(['/dev/sdb1', 'UUID=os'])('it may be the first, with the root as %s', (root) => {
    const { specs } = mounts([gone(), 'os', 'data'], '/dev/sda1 /scratch', `${root} /`, '/dev/sdc1 /data');
    expect(specs).toEqual(['#/dev/sda1', 'UUID=os', 'UUID=data']);
  });

  test('it counts only on its own bus', () => {
    const layout = [['os', { bus: 'virtio' }], gone(), ['logs', { bus: 'virtio' }], 'data'];
    const { specs } = mounts(
      layout,
      '/dev/vda1 /',
      '/dev/vdb1 /logs',
      '/dev/sda1 /scratch',
      '/dev/sdb1 /data',
    );
    expect(specs).toEqual(['UUID=os', 'UUID=logs', '#/dev/sda1', 'UUID=data']);
  });

  test('a serial number finds its disk, and an unknown one is not taken for the only disk left', () => {
    const id = '/dev/disk/by-id/scsi-3';
    const serial = '6000c2912345678901234567890abcde';
    const lines = ['UUID=os /', `${id}${serial}-part1 /scratch`];
    expect(mounts(['os', gone({ serial })], ...lines).specs[1]).toBe(`#${id}${serial}-part1`);
    expect(mounts(['os', gone(), ['data', { serial }]], ...lines).specs[1]).toBe('UUID=data');
    expect(mounts(['os', gone()], ...lines).unresolved).toEqual([`${id}${serial}-part1 in /etc/fstab`]);
  });

  test('nothing goes on using its name, which is now that of another disk', () => {
    const debconf = 'Name: grub-pc/install_devices\nValue: ';
    const changes = {
      '/etc/fstab': [
        'UUID=os / ext4\n/dev/sda1 none swap\n/dev/mapper/tmp /tmp ext4\n/dev/sdd1 none swap',
        'UUID=os / ext4\n#/dev/sda1 none swap\n#/dev/mapper/tmp /tmp ext4\nUUID=swap none swap',
      ],
      '/etc/crypttab': [
        'tmp /dev/sda2 /dev/urandom tmp\nsafe /dev/sdc1 none luks',
        '#tmp /dev/sda2 /dev/urandom tmp\nsafe UUID=safe none luks',
      ],
      '/boot/grub/grub.cfg': [
        'linux /a root=/dev/sdb1 resume=/dev/sda1 ro\nlinux /b resume=/dev/sdd1\nlinux /c resume=UUID=lost',
        'linux /a root=UUID=os ro\nlinux /b resume=UUID=swap\nlinux /c',
      ],
      '/etc/initramfs-tools/conf.d/resume': ['RESUME=/dev/sda1', 'RESUME=none'],
      '/boot/grub/device.map': ['(hd0) /dev/sda\n(hd1) /dev/sdb', '#(hd0) /dev/sda\n(hd1) /dev/sda'],
      '/var/cache/debconf/config.dat': [`${debconf}/dev/sda, /dev/sdc`, `${debconf}/dev/sdb`],
    };
    const at = (index) =>
      Object.fromEntries(Object.entries(changes).map(([path, texts]) => [path, texts[index]]));
    const layout = [gone(), 'os', ['safe', { type: 'crypto_LUKS' }], ['swap', { type: 'swap' }]];
    const { files, warnings, unresolved } = rewrite(layout, at(0));
    expect([files, warnings.length, unresolved]).toEqual([at(1), 3, []]);
  });
});

describe('a guess by position', () => {
  const lines = ['/dev/sda1 /', '/dev/sdb1 /logs', '/dev/sdc1 /data'];
  const asTheyWere = ['UUID=os', '/dev/sdb1', '/dev/sdc1'];
  const swapped = ['UUID=os', 'UUID=two', 'UUID=one'];

  test('is written with a warning where another disk would fit too', () => {
    expect(mounts(['os', 'one', 'two'], ...lines)).toMatchObject({
      specs: ['UUID=os', 'UUID=one', 'UUID=two'],
      guessed: ['/dev/sdb1 in /etc/fstab was taken to be on the disk one', expect.stringContaining('two')],
    });
  });

  test.each([{ label: 'LOGS' }, { lastMountPoint: '/logs' }])('is confirmed by %j', (sign) => {
    const { specs, guessed } = mounts(['os', ['one', sign], ['two', { bus: 'sata' }]], ...lines);
    expect([specs, guessed]).toEqual([['UUID=os', 'UUID=one', 'UUID=two'], []]);
  });

  test('gives way to where the filesystems were last mounted, whatever their labels', () => {
    const one = ['one', { lastMountPoint: '/data', label: 'logs' }];
    expect(mounts(['os', one, ['two', { lastMountPoint: '/logs' }]], ...lines).specs).toEqual(swapped);
  });

  test('gives way to the types of the filesystems', () => {
    const { specs, guessed } = mounts(
      ['os', ['one', { type: 'xfs' }], 'two'],
      lines[0],
      lines[1],
      `${lines[2]} xfs`,
    );
    expect([specs, guessed.length]).toEqual([swapped, 2]);
  });

  test('is not written where the order depends on which controller comes first', () => {
    const { specs, unresolved } = mounts(['os', 'one', ['two', { bus: 'sata' }]], ...lines);
    expect([specs, unresolved.length]).toEqual([asTheyWere, 2]);
  });

  test('is not written where the count is off, as in a restore point that does not list what was left out', () => {
    expect(mounts(['os', 'data'], ...lines).specs).toEqual(asTheyWere);
    const { specs } = mounts(['os', ['data', { lastMountPoint: '/data' }]], ...lines);
    expect(specs).toEqual(['UUID=os', '/dev/sdb1', 'UUID=data']);
  });

  test('is not written for a volume that another line mounts', () => {
    const { specs } = mounts(['os', 'data'], lines[0], `${lines[1]} ext4 nofail`, 'UUID=data /data');
    expect(specs).toEqual(['UUID=os', '/dev/sdb1', 'UUID=data']);
  });

  test('never makes a filesystem swap space, or a data disk the root', () => {
    const { files, unresolved } = rewrite(['data', 'os'], {
      '/etc/fstab': 'UUID=os / ext4\n/dev/sda1 none swap',
      '/etc/crypttab': 'swap /dev/sda1 /dev/urandom swap',
      '/boot/grub/grub.cfg': 'linux /a root=/dev/sda1 resume=/dev/sda1',
    });
    expect([files['/boot/grub/grub.cfg'], unresolved]).toEqual([
      'linux /a root=UUID=os',
      ['/dev/sda1 in /etc/fstab', '/dev/sda1 in /etc/crypttab'],
    ]);
  });
});
