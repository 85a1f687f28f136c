import { linuxMorpher } from '@drover/morph-linux';
import { describe, expect, test } from 'vitest';
import { droverPath, run } from '../../../test/support/command.js';
import { failsWith } from '../../../test/support/disks.js';
import { scratch } from '../../../test/support/files.js';
import { inLab } from '../../../test/support/rotation.js';
import { workbenchWith } from '../../../test/support/workbench.js';

/** `system FOLDER NAME` makes a root that has just enough programs to be adapted, and no kernel. */
const functions = `system() {
  mkdir -p "$1"/{etc,bin,sbin,boot,usr,var}; printf 'ID=debian\\nVERSION_ID=12\\nPRETTY_NAME=%s\\n' "$2" >"$1/etc/os-release"
  echo "\${3:-/dev/sda / auto}" >"$1/etc/fstab"
  for name in sh cat grep mkdir rm cmp cp mv; do
    program=$(type -P $name); cp "$program" "$1/bin/$name"; cp -n --parents $(ldd "$program" | grep -o '/[^ ]*') "$1"
  done
}
on() { device=$1; shift; mount $device /mnt; "$@"; umount /mnt; }
`;

async function disks(count, script, options = {}) {
  const at = scratch();
  const paths = Array.from({ length: count }, (_, index) => at(`${index}.raw`));
  run('truncate', '-s', '320M', ...paths);
  const format = (each) => run('bash', '-ec', each, 'sh', ...paths);
  if (options.format) format(options.format);
  const bench = await workbenchWith(paths, options.workbench);
  const sh = (text) => bench.sh(functions + text);
  await sh(script);
  return { ...bench, sh, morph: (request) => bench.morph(linuxMorpher(), request) };
}

const twoSystems =
  'for disk; do mkfs.ext4 -q -L os$((++n)) $disk; on $disk system /mnt System$n "LABEL=os$n / ext4"; done';

test('names follow the disks that were left out, and where each filesystem was last mounted', async () => {
  const fstab = ['sda /', 'sdb /scratch', 'sdc /logs', 'sdd /data'].map((line) => `/dev/${line} ext4`);
  const uuid = (digit) => `${digit}0000000-0000-4000-8000-000000000000`;
  const { morph, sh } = await disks(
    3,
    `mkfs.ext4 -q -U ${uuid(1)} $1; on $1 system /mnt One '${fstab.join('\n')}\nLABEL=spool /spool ext4 nofail'
    mkfs.ext4 -q -U ${uuid(2)} -M /data $2; mkfs.ext4 -q -U ${uuid(3)} -M /logs $3`,
  );
  const { warnings } = await morph({ vm: { omittedDisks: [{ id: 'temp', bus: 'scsi', position: 1 }] } });
  expect(await sh('on $1 cat /mnt/etc/fstab')).toContain(
    `UUID=${uuid(1)} / ext4\n#/dev/sdb /scratch ext4\nUUID=${uuid(3)} /logs ext4\nUUID=${uuid(2)} /data ext4\n`,
  );
  expect(warnings.filter((warning) => warning.includes('temp'))).toEqual([
    expect.stringContaining('No disk has LABEL=spool (/spool)'),
    expect.stringContaining('/dev/sdb (/scratch)'),
  ]);
});

describe('L6: several systems', () => {
  test('the one on the boot disk is adapted with a warning, unless rootDisk names another', async () => {
    const { morph } = await disks(2, twoSystems);
    const first = await morph();
    expect(first.os.name).toBe('System1');
    expect(first.warnings[0]).toBe(
      'Adapted System1 on /dev/sda, and not: System2 on /dev/sdb. To choose, set rootDisk (--root-disk).',
    );
    const bootsFromSecond = [false, true].map((boot, index) => ({ id: `disk${index}`, bus: 'scsi', boot }));
    expect((await morph({ vm: { disks: bootsFromSecond } })).os.name).toBe('System2');
    for (const rootDisk of ['/dev/sdb', '/dev/vdb', 'disk1', 'LABEL=os2']) {
      const { os, warnings } = await morph({ guest: { rootDisk } });
      expect([os.name, warnings.join().includes('rootDisk')]).toEqual(['System2', false]);
    }
    await failsWith(
      morph({ guest: { rootDisk: '/dev/sdb3' } }),
      'MORPH_FAILED',
      /on \/dev\/sdb3: the disks hold System1 on .*System2/,
    );
  });

  test('on btrfs across two disks, the live subvolume is taken and not its snapshot, unless that is asked for', async () => {
    const { morph } = await disks(
      2,
      `mkfs.btrfs -q -L pool $1 $2; mount -o device=$2 $1 /mnt; btrfs -q subvolume create /mnt/root
      system /mnt/root Live 'LABEL=pool / btrfs subvol=root'; btrfs -q subvolume snapshot /mnt/root /mnt/backup
      btrfs -q subvolume snapshot -r /mnt/root /mnt/frozen; sed -i s/Live/Backup/ /mnt/backup/etc/os-release; umount /mnt`,
    );
    const live = await morph();
    expect([live.os.name, live.warnings.join().includes('rootDisk')]).toEqual(['Live', false]);
    expect((await morph({ guest: { rootDisk: 'btrfsvol:LABEL=pool/backup' } })).os.name).toBe('Backup');
    await failsWith(
      morph({ guest: { rootDisk: 'btrfsvol:/dev/sda/gone' } }),
      'MORPH_FAILED',
      'the subvolume gone on /dev/sda does not mount',
    );
    await failsWith(
      morph({ guest: { rootDisk: 'btrfsvol:/dev/sda/frozen' } }),
      'MORPH_FAILED',
      '/ is read-only',
    );
  });
});

test('L5: the disk with GRUB boots, though /boot is on another and a third has boot code', async () => {
  const { morph } = await disks(
    4,
    `printf '\\372\\270\\000\\020' | dd of=$1 status=none; printf 'GRUB Geom' | dd of=$2 bs=1 seek=384 status=none
    mkfs.ext4 -q $3; mkfs.ext4 -q $4; on $3 system /mnt Split $'/dev/sdc / ext4\\n/dev/sdd /boot ext4'`,
  );
  expect(await morph()).toMatchObject({
    bootDisk: 'disk1',
    found: expect.arrayContaining(['/boot is ext4 on /dev/sdd.']),
  });
});

test('L7: odd lines of fstab are read, and only the system is mounted, through a bind if need be', async () => {
  const lines = [
    'LABEL=größe / ext4',
    'UUID=1111 none swap sw\\nUUID=2222 none swap sw',
    'UUID=AB12-CD34 /media/stick vfat noauto\\nUUID=gone /data xfs defaults\\nserver:/x /srv nfs',
    'LABEL=big\\\\040disk /store ext4\\n/store/var /var none bind',
  ];
  const { morph, sh } = await disks(
    2,
    `mkfs.ext4 -q -L größe $1; mkfs.ext4 -q -L 'big disk' $2; on $1 system /mnt Odd "$(printf '${lines.join('\\n')}')"
    on $1 mkdir /mnt/store; on $2 mkdir -p /mnt/var/cache/debconf
    on $2 sh -c 'printf "Name: grub-pc/install_devices\\nValue: /dev/sda\\n" >/mnt/var/cache/debconf/config.dat'`,
  );
  const before = await sh('on $1 cat /mnt/etc/fstab');
  const { warnings } = await morph();
  expect(warnings.filter((each) => each.startsWith('No disk'))).toEqual([
    expect.stringMatching(/UUID=gone.*\/data.*nofail/),
  ]);
  expect(await sh('on $1 cat /mnt/etc/fstab')).toBe(before);
  expect(await sh('on $2 cat /mnt/var/cache/debconf/config.dat')).toContain('Value: /dev/vda');
});

describe('L12', () => {
  const fresh = 'mkfs.ext4 -q -N 256 $1; on $1 system /mnt Worn;';

  test('a journal that was never replayed is, and its last changes count', async () => {
    const { morph, sh } = await disks(
      2,
      `${fresh} mount $1 /mnt; sed -i s/Worn/Latest/ /mnt/etc/os-release; sync /mnt/etc/os-release /mnt/etc
      dd if=$1 of=$2 bs=1M iflag=direct status=none; umount /mnt; wipefs -qa $1`,
    );
    expect(await sh('dumpe2fs -h $2 2>/dev/null')).toContain('needs_recovery');
    expect((await morph()).os.name).toBe('Latest');
    await sh('e2fsck -fn $2');
  });

  test.each([
    [
      'no inodes',
      'on $1 sh -c "touch $(echo /mnt/{1..300}) 2>/dev/null || true"',
      /\/ has only 0 free inodes/,
    ],
    ['no space', 'on $1 sh -c "cat /dev/zero >/mnt/full 2>/dev/null || true"', '/ has less than 1 MiB free'],
    ['a mark that keeps it read-only', 'tune2fs -O read-only $1', /mount the guest's \/|\/ is read-only/],
  ])('a root with %s is refused before anything changes', async (_, script, message) => {
    const { morph, sh } = await disks(1, `${fresh} ${script}`);
    await failsWith(morph(), 'MORPH_FAILED', message);
    expect(await sh('debugfs -R "cat /etc/fstab" $1 2>/dev/null')).toBe('/dev/sda / auto\n');
  });
});

test('a system of no known family is named, and left to other morphers', async () => {
  const { morph, events } = await disks(
    1,
    'mkfs.ext4 -q $1; on $1 system /mnt Arch; on $1 sed -i s/debian/arch/ /mnt/etc/os-release',
  );
  expect(await morph()).toBeUndefined();
  expect(events).toMatchObject([{ message: 'Found Arch on /dev/sda, which is of no known family.' }]);
});

test(
  'L9: the fallback loader becomes that of the installed system, on an EFI partition that fstab lacks',
  inLab,
  async () => {
    const format = `sfdisk -q "$1" <<<$'label: gpt\\nstart=1MiB, size=40MiB, type=U\\n,'; cd "\${1%/*}"; mkdir -p EFI/{boot,centos,redhat}
    for file in boot/{bootx64,fbx64} centos/shimx64 redhat/{shimx64,grubx64}; do echo $file >EFI/$file.efi; done
    echo menu >EFI/redhat/grub.cfg
    mkfs.vfat --offset 2048 "$1" 40960 >/dev/null 2>&1; mcopy -s -i "$1@@1M" EFI ::
    ${functions} system root RHEL '/dev/sda2 / ext4'; sed -i s/debian/rhel/ root/etc/os-release
    mkfs.ext4 -q -d root -E offset=$((41 * 2 ** 20)) "$1" 200M`;
    const { morph, sh } = await disks(1, '', { format, workbench: { morph_isolation: 'appliance' } });
    const request = { vm: { firmware: 'uefi' } };
    expect((await morph(request)).changes).toContainEqual(
      expect.stringContaining('Made /EFI/redhat/shimx64.efi the fallback'),
    );
    expect((await morph(request)).changes).toEqual([]);
    expect(
      await sh(
        'mkdir /mnt; mount "$1"1 /mnt; cd /mnt/EFI/BOOT; cat BOOTX64.EFI grubx64.efi BOOTX64.OLD grub.cfg; ls fbx64.*',
      ),
    ).toBe(
      'redhat/shimx64\nredhat/grubx64\nboot/bootx64\nset prefix=($root)/EFI/redhat\nconfigfile $prefix/grub.cfg\nfbx64.old\n',
    );
  },
);

test(
  'LUKS opens by Clevis once the appliance may reach Tang, which listens in a network of its own',
  inLab,
  () => {
    const at = scratch({ key: 'forgotten' });
    const script = `${functions} cd "$1"; shift; mkdir keys; /usr/libexec/tangd-keygen keys
    system root Bound '/dev/mapper/sealed / ext4'; echo 'sealed /dev/sda none luks' >root/etc/crypttab
    cp /bin/true root/bin/dpkg-query
    mkfs.ext4 -q -d root vm.raw 32M >&2; truncate -s 64M vm.raw
    cryptsetup reencrypt -q --encrypt --reduce-device-size 32M --pbkdf pbkdf2 --pbkdf-force-iterations 1000 --key-file key vm.raw >&2
    printf 'GET /adv HTTP/1.1\\r\\n\\r\\n' | /usr/libexec/tangd keys | tail -n1 >adv
    clevis luks bind -y -d vm.raw -k key tang '{"url": "http://10.0.2.2:7500", "adv": "adv"}' >&2
    ip link set lo up; socat TCP-LISTEN:7500,bind=127.0.0.1,fork EXEC:'/usr/libexec/tangd keys' >&2 &
    "$@" >closed.json || "$@" --target-option appliance_network=true`;
    const migrate = [process.execPath, droverPath, 'migrate', 'vm.raw', 'out', '--clevis', '--json'];
    const isolated = [
      '--net',
      '--pid',
      '--fork',
      '--mount-proc',
      'bash',
      '-ec',
      script,
      'sh',
      at(),
      ...migrate,
    ];
    const [{ morph }] = JSON.parse(run('unshare', ...isolated));
    expect(morph.found).toContain('/ is ext4 on LUKS on /dev/sda.');
    expect(JSON.parse(run('cat', at('closed.json'))).error.message).toContain('reaches the key server');
  },
);
