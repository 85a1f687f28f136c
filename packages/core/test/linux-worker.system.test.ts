import { expect, test } from 'vitest';
import { scratch } from '../../../test/support/files.js';
import { inLab } from '../../../test/support/rotation.js';
import { workbenchWith } from '../../../test/support/workbench.js';
import { systemOf } from '../src/workers/linux-system.js';

test("a worker asks its own package tool for what it lacks, and keeps that from taking the guest's disks", async () => {
  const { sh, shell } = await workbenchWith([scratch({ disk: Buffer.alloc(2 ** 20) })('disk')]);
  await sh(
    `printf '#!/bin/sh\\necho "$*" >>/run/asked\\n' | install /dev/stdin /run/apt-get; mount --bind /run/apt-get /usr/bin/apt-get`,
  );
  const system = systemOf({});
  await system.prepare(shell, {});
  expect(await sh('readlink /run/udev/rules.d/65-md-incremental.rules')).toBe('/dev/null\n');
  await system.installer(shell)([
    { apt: 'mdadm', dnf: 'x' },
    { apt: 'ntfs-3g', dnf: 'y' },
  ]);
  expect(await sh('cat /run/asked')).toMatch(/^update.*\ninstall -y .* mdadm ntfs-3g\n$/);
});

test('a volume group that a worker has activated at boot is let go, unless it is in use', inLab, async () => {
  const disk = scratch({ disk: Buffer.alloc(32 * 2 ** 20) })('disk');
  const { sh, shell } = await workbenchWith([disk], { morph_isolation: 'appliance' });
  const device = await sh(`
    vgcreate -q guest "$1" >&2; lvcreate -qy -Zn -L 16M -n root guest >&2; dmsetup mknodes
    mkswap /dev/mapper/guest-root >&2; swapon /dev/mapper/guest-root; printf %s "$1"`);
  const look = async () => [
    (await systemOf({}).findDisk(shell, device, {})).isMounted,
    await sh('ls /sys/block | grep -c ^dm- || true'),
  ];
  expect(await look()).toEqual([true, '1\n']);
  await sh('swapoff /dev/mapper/guest-root');
  expect(await look()).toEqual([false, '0\n']);
});
