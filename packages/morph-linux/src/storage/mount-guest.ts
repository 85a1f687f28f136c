import type { MorphRequest } from '@drover/core';
import { bytesToText, Commands, morphFailed, script } from '../guest/commands.js';
import { Guest } from '../guest/guest.js';
import { DeviceNames } from './device-names.js';
import { type FstabEntry, parseFstab } from './fstab.js';
import { type GuestVolume, lvm, openLogicalVolumes, probeDevices } from './volumes.js';

/** The fields of `/etc/os-release`. */
export type OsRelease = Map<string, string>;

export interface MountedGuest {
  guest: Guest;
  os: OsRelease;
  names: DeviceNames;
}

interface Root {
  volume: GuestVolume;
  /** Mount options that select it, for a btrfs subvolume. */
  options: string[];
  os: OsRelease;
  fstab: FstabEntry[];
}

const rootTypes = ['ext2', 'ext3', 'ext4', 'xfs', 'btrfs'];
/** The default subvolume, then those that Debian's and Ubuntu's installers make. */
const btrfsRoots = [[], ['subvol=@rootfs'], ['subvol=@']];
/** What changing packages, the boot loader and the initramfs can touch. Data filesystems are left alone. */
const systemMounts = /^\/(boot(\/.*)?|etc(\/.*)?|usr(\/.*)?|var|var\/(cache|lib|log|tmp)|var\/lib\/dpkg)$/;
const cleanupTimeoutMs = 5 * 60_000;

// Links are resolved by hand: outside a chroot, an absolute one would lead into the workbench.
const inspectScript = `mount -t "$2" -o "$3" "$4" "$1" || exit 1
cd "$1"
show() { [ -f "$1" ] && case $(readlink -f "$1") in "$PWD"/*) head -c 1048576 "$1";; *) false;; esac; }
if [ -e sbin ] || [ -L sbin ]; then show etc/fstab && printf '\\0' && { show etc/os-release || show usr/lib/os-release ||
  { [ -f etc/debian_version ] && echo ID=debian; }; }; fi
cd /; umount "$1"`;

const mountScript = `target=$(readlink -m "$1$2")
case $target in "$1" | "$1"/*) ;; *) echo "$2 is a link that leads out of the guest" >&2; exit 1;; esac
shift 2; mount "$@" "$target"`;

function parseOsRelease(text: string): OsRelease {
  return new Map(
    [...text.matchAll(/^(\w+)=["']?(.*?)["']?\s*$/gm)].map(([, key = '', value = '']) => [key, value]),
  );
}

async function findRoots(
  commands: Commands,
  volumes: GuestVolume[],
  folder: string,
  trouble: string[],
): Promise<Root[]> {
  const roots: Root[] = [];
  for (const volume of volumes.filter(({ type }) => rootTypes.includes(type ?? ''))) {
    for (const options of volume.type === 'btrfs' ? btrfsRoots : [[]]) {
      const found = await commands.attempt(
        script(inspectScript, folder, volume.type ?? '', ['ro', ...options].join(), volume.device),
      );
      if (found.exitCode !== 0 && options.length === 0)
        trouble.push(`its ${volume.type} filesystem ${volume.uuid} does not mount`);
      const [fstab = '', release] = bytesToText(found.stdout).split('\0');
      if (release === undefined) continue;
      roots.push({ volume, options, os: parseOsRelease(release), fstab: parseFstab(fstab) });
      break;
    }
  }
  return roots;
}

async function mountSystem({ commands, root: folder }: Guest, root: Root, names: DeviceNames): Promise<void> {
  const mount = (mountPoint: string, ...args: string[]): Promise<string> =>
    commands.run(`mount the guest's ${mountPoint}`, script(mountScript, folder, mountPoint, ...args));
  await mount(
    '/',
    '-w',
    '-t',
    root.volume.type ?? '',
    '-o',
    ['rw', ...root.options].join(),
    root.volume.device,
  );
  const entries = root.fstab.filter(({ mountPoint }) => systemMounts.test(mountPoint));
  for (const { spec, mountPoint, options } of entries.sort(
    (a, b) => a.mountPoint.length - b.mountPoint.length,
  )) {
    const volume = names.find(spec);
    const subvolume = options.filter((option) => /^subvol(id)?=/.test(option));
    if (volume?.type)
      await mount(mountPoint, '-w', '-t', volume.type, '-o', ['rw', ...subvolume].join(), volume.device);
    else if (/^\/(boot|usr|var)$/.test(mountPoint) && !options.includes('noauto')) {
      throw morphFailed(
        `The guest mounts ${spec} on ${mountPoint}, and no disk has it. Include all of the machine's disks.`,
      );
    }
  }
  await mount('/dev', '--bind', '/dev');
  await mount('/proc', '-t', 'proc', 'proc');
  await mount('/sys', '-t', 'sysfs', '-o', 'ro', 'sysfs');
  await mount('/run', '-t', 'tmpfs', 'tmpfs');
  await mount('/tmp', '-t', 'tmpfs', 'tmpfs');
}

function obstacles(volumes: GuestVolume[]): string[] {
  const has = (type: string): boolean => volumes.some((volume) => volume.type === type);
  return [
    ...(has('crypto_LUKS') ? ['it has LUKS encryption, which is not supported'] : []),
    ...(has('linux_raid_member') ? ['it has MD RAID, which is not supported'] : []),
  ];
}

/** Runs with no signal, so that a cancelled morph still leaves nothing mounted. */
async function unmount(request: MorphRequest, folder: string, volumes: GuestVolume[]): Promise<void> {
  const commands = new Commands(request.workbench.shell, undefined);
  const options = { timeoutMs: cleanupTimeoutMs };
  const unmountScript = 'if mountpoint -q "$1"; then umount -R "$1"; fi && rmdir "$1"';
  await commands.run('unmount the guest', script(unmountScript, folder), options);
  const deactivate = lvm(volumes, 'vgchange', '--activate', 'n');
  if (deactivate) await commands.run("deactivate the guest's LVM volumes", deactivate, options);
}

/**
 * Finds a root filesystem whose system `accepts` takes, and mounts it for the length of `work`.
 *
 * @returns `undefined` if there is none.
 */
export async function withMountedGuest<T>(
  request: MorphRequest,
  { signal, accepts }: { signal: AbortSignal; accepts(os: OsRelease): boolean },
  work: (mounted: MountedGuest) => Promise<T>,
): Promise<T | undefined> {
  const commands = new Commands(request.workbench.shell, signal);
  const volumes = await probeDevices(commands, request.workbench.devices);
  const folder = (
    await commands.run('make a mount point', ['mktemp', '-d', '/run/drover-guest.XXXXXX'])
  ).trim();

  const mountAndWork = async (): Promise<T | undefined> => {
    volumes.push(...(await openLogicalVolumes(commands, volumes)));
    const trouble = obstacles(volumes);
    const roots = await findRoots(commands, volumes, folder, trouble);
    if (roots.length === 0 && trouble.length > 0) {
      throw morphFailed(
        `No root filesystem was found in ${request.vm.name}: ${trouble.join('; ')}. It can be copied without morphing.`,
      );
    }
    const isOnBootDisk = ({ volume }: Root): number =>
      Number(request.vm.disks[volume.disk ?? -1]?.boot ?? false);
    const [root, ...others] = roots
      .filter(({ os }) => accepts(os))
      .sort((a, b) => isOnBootDisk(b) - isOnBootDisk(a));
    if (!root) return undefined;
    const guest = new Guest(commands, folder);
    if (others.length > 0)
      guest.warnings.push(
        `The disks hold ${others.length + 1} systems. Only the first, on ${root.volume.uuid}, was adapted.`,
      );
    const names = new DeviceNames(
      request.vm.disks,
      volumes,
      root.volume,
      root.fstab.find(({ mountPoint }) => mountPoint === '/')?.spec,
    );
    await mountSystem(guest, root, names);
    return work({ guest, os: root.os, names });
  };

  const result = await mountAndWork().catch(async (error: unknown) => {
    await unmount(request, folder, volumes).catch(() => undefined);
    throw error;
  });
  await unmount(request, folder, volumes);
  return result;
}
