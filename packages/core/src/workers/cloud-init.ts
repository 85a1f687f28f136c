import type { WorkerRequest } from '../contracts/worker.js';
import type { WorkerKeys } from './keys.js';

export const workerUser = 'drover';

/**
 * Keeps a worker from activating the LVM, RAID, multipath or cache devices that it finds on a guest's disks,
 * which would hold them open and write to them. Commands that activate them on purpose still work.
 */
export const leaveDisksAlone = `
mkdir -p /run/udev/rules.d
for rule in /lib/udev/rules.d/* /usr/lib/udev/rules.d/*; do
  case \${rule##*/} in
    69-*lvm*|85-lvm*|*md-raid-assembly*|*md-incremental*|*mdadm*|*multipath*|*dmraid*|*bcache*|64-btrfs.*|*udisks*)
      ln -sf /dev/null "/run/udev/rules.d/\${rule##*/}" ;;
  esac
done
if [ -d /run/systemd/system ]; then systemctl stop multipathd.socket multipathd.service 2>/dev/null || true; fi
if [ -S /run/udev/control ]; then udevadm control --reload; fi`;

/** The host key is ours as well, so the very first connection is verified. */
export function workerRequest({ user, host }: WorkerKeys): WorkerRequest {
  const config = {
    users: [
      {
        name: workerUser,
        shell: '/bin/sh',
        sudo: 'ALL=(ALL) NOPASSWD:ALL',
        ssh_authorized_keys: [user.publicKey],
      },
    ],
    ssh_pwauth: false,
    ssh_keys: { ed25519_private: host.privateKey, ed25519_public: host.publicKey },
    package_update: false,
    package_upgrade: false,
  };
  // JSON is YAML.
  const cloudInit = `#cloud-config\n${JSON.stringify(config, null, 2)}\n`;
  return { cloudInit, username: workerUser, publicKey: user.publicKey };
}
