import { createReplica, fileStore } from '@drover/core';
import { linuxMorpher } from '@drover/morph-linux';
import { ovaSource } from '@drover/ova';
import { qemuTarget } from '@drover/qemu';
import { beforeAll, expect, test, vi } from 'vitest';
import { debianGuest } from '../tools/guest/guest.js';
import { drover, run, startDrover } from './support/command.js';
import { scratch } from './support/files.js';
import { inLab } from './support/rotation.js';
import { workbenchWith } from './support/workbench.js';

const guest = {};
beforeAll(() => void Object.assign(guest, debianGuest()));

const inNamespaces = ['--target-option', 'morph_isolation=namespaces', '--json'];
const loopsUnder = (folder) =>
  run('losetup', '--list')
    .split('\n')
    .filter((line) => line.includes(folder));

/** Runs a script at the root of the guest's filesystem. */
const inGuest = (disk, script) =>
  run(
    'unshare',
    '--mount',
    'sh',
    '-ec',
    `mount -o loop,offset=1048576 "$1" /mnt; cd /mnt; ${script}`,
    'sh',
    disk,
  );

function variant(script) {
  const at = scratch();
  run('cp', '--sparse=always', guest.raw, at('vm.raw'));
  inGuest(at('vm.raw'), script);
  return at;
}

test('in namespaces the guest is adapted, and a second morph rebuilds and changes nothing', async () => {
  const at = scratch();
  const [first] = (await drover('migrate', guest.raw, at('one'), ...inNamespaces)).json;
  expect(first.morph.changes.join('\n')).toMatch(
    /Removed VMware tools.*Bound the name ens192.*Rebuilt \/boot\/initrd/s,
  );
  const { path } = first.disks[0];
  expect(inGuest(path, 'cat etc/fstab boot/grub/grub.cfg etc/default/grub boot/grub/device.map')).not.toMatch(
    /\/dev\/(sd|loop)/,
  );
  expect(inGuest(path, 'cat etc/systemd/network/*.link')).toMatch(/MACAddress=52:.*Name=ens192/s);

  const mac = /MACAddress=(.*)/.exec(inGuest(path, 'cat etc/systemd/network/*.link'))[1];
  const vmx = `memSize = "512"\nscsi0:0.present = "TRUE"\nscsi0:0.fileName = "vm.raw"\nethernet0.present = "TRUE"\nethernet0.address = "${mac}"`;
  const again = scratch({ 'vm.vmx': vmx });
  run('mv', path, again('vm.raw'));
  const [second] = (await drover('migrate', again('vm.vmx'), at('two'), ...inNamespaces)).json;
  expect(second.morph).toMatchObject({ changes: [], warnings: [] });
  expect(loopsUnder(at())).toEqual([]);
});

test('T9: a morph that fails says why, leaves nothing, and the replica still verifies', async () => {
  const at = variant(
    `printf '#!/bin/sh\\n[ "$1" = prereqs ] || { echo broken hook >&2; exit 1; }\\n' | install /dev/stdin etc/initramfs-tools/hooks/broken`,
  );
  const { status, json } = await drover('migrate', at('vm.raw'), at('out'), ...inNamespaces);
  expect([status, json.error.code]).toEqual([1, 'MORPH_FAILED']);
  expect(json.error.message).toMatch(/Could not rebuild .*broken hook/s);
  expect(loopsUnder(at())).toEqual([]);
  expect((await drover('verify', at('vm.raw'), at('out'))).status).toBe(0);
  expect((await drover('status', at('out'), '--json')).json).toMatchObject([
    { temporaryResources: [], deployments: [] },
  ]);
});

test('Ctrl-C in the middle of a morph leaves nothing attached', inLab, async () => {
  const at = variant(`printf '#!/bin/sh\\nsleep 600\\n' | install /dev/stdin etc/initramfs-tools/hooks/slow`);
  const { child, done } = startDrover(['migrate', at('vm.raw'), at('out'), ...inNamespaces]);
  await vi.waitFor(() => expect(loopsUnder(at())).toHaveLength(1), { timeout: 120_000, interval: 3000 });
  child.kill('SIGINT');
  expect((await done).json.error.code).toBe('ABORTED');
  await vi.waitFor(() => expect(loopsUnder(at())).toEqual([]), { timeout: 30_000 });
});

test(
  'tools that another package needs are disabled, and links in the guest mean what they mean there',
  inLab,
  async () => {
    const at =
      variant(`printf 'Package: needy\\nStatus: install ok installed\\nVersion: 1\\nArchitecture: all\\nMaintainer: x\\nDescription: x\\nDepends: open-vm-tools\\n' >>var/lib/dpkg/status
    mv etc/network/interfaces etc/real-interfaces; ln -s /etc/real-interfaces etc/network/interfaces`);
    const [{ morph, disks }] = (
      await drover('migrate', at('vm.raw'), at('out'), '--target-option', 'set_dhcp=true', ...inNamespaces)
    ).json;
    expect(morph.warnings).toEqual([expect.stringContaining('open-vm-tools could not be removed')]);
    expect(
      inGuest(disks[0].path, 'readlink etc/systemd/system/open-vm-tools.service; cat etc/real-interfaces'),
    ).toMatch(/^\/dev\/null.*ens192 inet dhcp/s);
  },
);

test('a root in a btrfs subvolume on the second disk is found', inLab, async () => {
  const vmx = [0, 1]
    .map((unit) => `scsi0:${unit}.present = "TRUE"\nscsi0:${unit}.fileName = "${unit}.raw"\n`)
    .join('');
  const at = scratch({ 'vm.vmx': `memSize = "512"\n${vmx}`, '0.raw': Buffer.alloc(2 ** 20) });
  const script = `truncate -s 3G "$2"; mkfs.btrfs -q "$2"; mount -o loop,ro,offset=1048576 "$1" /mnt; mount -o loop "$2" /media
    btrfs -q subvolume create /media/@; cp -a /mnt/. /media/@; echo '/dev/sdb / btrfs subvol=@' >/media/@/etc/fstab; umount /media`;
  run('unshare', '--mount', 'sh', '-ec', script, 'sh', guest.raw, at('1.raw'));
  const [{ disks }] = (await drover('migrate', at('vm.vmx'), at('out'), ...inNamespaces)).json;
  const uuid = run('blkid', '-p', '-s', 'UUID', '-o', 'value', at('1.raw')).trim();
  expect(
    run(
      'unshare',
      '--mount',
      'sh',
      '-ec',
      'mount -o loop "$1" /mnt; cat /mnt/@/etc/fstab',
      'sh',
      disks[1].path,
    ),
  ).toBe(`UUID=${uuid} / btrfs subvol=@\n`);
});

test.each([
  [
    'another distribution',
    'echo ID=arch >usr/lib/os-release',
    /supported: Debian, .*SUSE; Windows.*--no-morph/,
  ],
  [
    'a /boot that no disk has',
    "echo '/dev/sdb1 /boot ext4 defaults' >>etc/fstab",
    /mounts \/dev\/sdb1 on \/boot/,
  ],
  [
    'a mount point that leads out of it',
    "ln -s /etc boot/out; echo '/dev/sda1 /boot/out ext4 defaults' >>etc/fstab",
    /leads out of the guest/,
  ],
])('a guest with %s is refused with the cause', inLab, async (_, script, message) => {
  const at = variant(script);
  expect((await drover('migrate', at('vm.raw'), at('out'), ...inNamespaces)).json.error).toMatchObject({
    code: 'MORPH_FAILED',
    message: expect.stringMatching(message),
  });
});

test("cloud-init goes with the source's tools, unless the target needs it", inLab, async () => {
  const at = variant(
    `printf 'Package: cloud-init\\nStatus: install ok installed\\nVersion: 1\\nArchitecture: all\\nMaintainer: x\\nDescription: x\\n' >>var/lib/dpkg/status`,
  );
  const source = ovaSource({ connection: { path: at('vm.raw') } });
  const target = qemuTarget({ connection: { path: at('out') }, options: { morph_isolation: 'namespaces' } });
  const createSnapshot = (...call) =>
    source
      .createSnapshot(...call)
      .then((taken) => ({ ...taken, vm: { ...taken.vm, guestTools: ['cloud-init'] } }));
  const replicaNeeding = (tools) =>
    createReplica({
      source: { ...source, createSnapshot },
      target: {
        ...target,
        morphing: { ...target.morphing, needs: (vm) => ({ ...target.morphing.needs(vm), tools }) },
      },
      vm: 'vm',
      store: fileStore(at('state')),
    });
  await replicaNeeding([]).sync();
  for (const [name, tools, count] of [
    ['kept', ['cloud-init'], '1'],
    ['purged', [], '0'],
  ]) {
    const { vm, morph } = await replicaNeeding(tools).deploy({ name, start: false });
    expect(morph.warnings.join()).not.toContain('cloud-init');
    expect(
      inGuest(vm.details.disks[0].path, 'grep -cx "Package: cloud-init" var/lib/dpkg/status || true').trim(),
    ).toBe(count);
  }
});

test(
  'apt installs from a repository that answers, and what it does not have waits for the first boot',
  inLab,
  async () => {
    const at = variant(`mkdir -p tmp/p/DEBIAN srv/repo; cd tmp
    printf 'Package: qemu-guest-agent\\nVersion: 1\\nArchitecture: all\\nMaintainer: x\\nDescription: x\\n' >p/DEBIAN/control
    dpkg-deb --build p ../srv/repo/a.deb; cd ../srv/repo
    { cat ../../tmp/p/DEBIAN/control; echo Filename: ./a.deb; echo Size: $(stat -c %s a.deb); echo SHA256: $(sha256sum <a.deb | cut -c-64); } >Packages
    echo 'deb [trusted=yes] file:/srv/repo ./' >../../etc/apt/sources.list; ln -sf /run/resolved/stub ../../etc/resolv.conf`);
    const bench = await workbenchWith([at('vm.raw')]);
    const needs = { tools: ['ovirt-agent', 'azure-agent'], serialConsole: true };
    const { changes, deferred } = await bench.morph(linuxMorpher(), { needs });
    await bench.close();
    expect(changes).toContain('Installed the oVirt guest agent.');
    expect(deferred).toEqual([
      expect.stringMatching(/^Install the Azure agent.*Unable to locate package waagent/),
    ]);
    expect(
      inGuest(
        at('vm.raw'),
        'grep -A1 "^Package: qemu-guest" var/lib/dpkg/status; readlink etc/resolv.conf; ls etc/drover/first-boot.d',
      ),
    ).toBe(
      'Package: qemu-guest-agent\nStatus: install ok installed\n/run/resolved/stub\n001-install-waagent.until-done\n',
    );
  },
);
