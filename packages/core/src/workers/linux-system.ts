import type { WorkerPlatform, WorkerSystem } from '../contracts/worker.js';
import { runScript } from '../toolkit/scripts.js';
import { credentialsOf } from './cloud-init.js';
import { findDisk } from './find-disk.js';
import { workerKeys } from './keys.js';

const minutes = (count: number): number => count * 60_000;

/**
 * Keeps a worker from activating the LVM, RAID, multipath or cache devices that it finds on a guest's disks,
 * which would hold them open and write to them. Commands that activate them on purpose still work.
 */
const leaveDisksAlone = `
mkdir -p /run/udev/rules.d
# Also the rules of tools that are installed only later.
for rule in /lib/udev/rules.d/* /usr/lib/udev/rules.d/* 64-md-raid-assembly.rules 65-md-incremental.rules \\
  69-lvm.rules 69-lvm-metad.rules 69-dm-lvm.rules 69-dm-lvm-metad.rules; do
  case \${rule##*/} in
    69-*lvm*|85-lvm*|*md-raid-assembly*|*md-incremental*|*mdadm*|*multipath*|*dmraid*|*bcache*|64-btrfs.*|*udisks*)
      ln -sf /dev/null "/run/udev/rules.d/\${rule##*/}" ;;
  esac
done
if [ -d /run/systemd/system ]; then systemctl stop multipathd.socket multipathd.service 2>/dev/null || true; fi
if [ -S /run/udev/control ]; then udevadm control --reload; fi`;

/** A disk that was there at boot may have been activated before {@link leaveDisksAlone} could forbid it. */
const measureDisk = `
blockdev --getsize64 --getss "$1"
mounts=$(lsblk -nro MOUNTPOINT "$1" 2>/dev/null | grep -c . || true)
echo "$mounts"
[ "$mounts" = 0 ] || exit 0
lsblk -nrpo NAME,TYPE "$1" 2>/dev/null | tac | while read -r name type; do
  [ -e "$name" ] || continue
  case $type in
    lvm|crypt|dm) dmsetup remove --retry "$name" ;;
    raid*|linear) mdadm --stop "$name" ;;
  esac >&2
done`;

const installScript = `if command -v apt-get >/dev/null; then
  export DEBIAN_FRONTEND=noninteractive
  apt-get update -qq
  apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=300 $1
else "$(command -v dnf || command -v yum)" install -y -q $2
fi`;

const linuxSystem: Omit<WorkerSystem, 'credentials'> = {
  family: 'linux',
  async prepare(shell, { signal }) {
    await runScript(shell, leaveDisksAlone, {
      action: 'Preparing the worker',
      signal,
      timeoutMs: minutes(2),
    });
  },
  async findDisk(shell, locator, { signal }) {
    const device = await findDisk(shell, locator, { signal });
    if (!device) return undefined;
    const call = { action: `Measuring ${device}`, args: [device], signal };
    const output = await runScript(shell, measureDisk, call);
    const [sizeBytes = 0, sectorBytes = 0, mounts = 0] = output.trim().split('\n').map(Number);
    return { device, sizeBytes, sectorBytes, isMounted: mounts > 0 };
  },
  async flush(shell, devices) {
    const script = 'for disk; do dd if=/dev/null of="$disk" conv=notrunc,fsync; done';
    await runScript(shell, script, {
      action: "Flushing the guest's disks",
      args: devices,
      timeoutMs: minutes(5),
    });
  },
  installer:
    (shell) =>
    async (packages, { signal } = {}) => {
      const args = (['apt', 'dnf'] as const).map((kind) => packages.map((each) => each[kind]).join(' '));
      // The packages bring udev rules of their own.
      const script = `${installScript}\n${leaveDisksAlone}`;
      await runScript(shell, script, {
        action: 'Installing on the worker',
        args,
        signal,
        timeoutMs: minutes(20),
      });
    },
};

export const systemOf = ({ system, username }: WorkerPlatform): WorkerSystem =>
  system ?? { ...linuxSystem, credentials: async () => credentialsOf(workerKeys(), username) };
