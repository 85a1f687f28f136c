import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The files of the Debian test guest. */
export interface GuestFiles {
  ova: string;
  vmdk: string;
  raw: string;
}

/** Runs a script that builds a guest, and gives the folder that holds the guests. */
function build(script: string, ...args: string[]): string {
  const runner = fileURLToPath(new URL('build.sh', import.meta.url));
  return execFileSync('bash', [runner, script, ...args], {
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 2],
  }).trimEnd();
}

/** Builds the guest of build-debian.sh, unless it is up to date. */
export function debianGuest(): GuestFiles {
  const folder = build('build-debian.sh');
  return {
    ova: join(folder, 'debian.ova'),
    vmdk: join(folder, 'debian-disk1.vmdk'),
    raw: join(folder, 'debian.raw'),
  };
}

/** Builds the guest of build-server.sh, unless it is up to date, and gives the path of its raw disk. */
export function serverGuest(): string {
  const folder = build('build-debian.sh');
  build('build-server.sh');
  return join(folder, 'server.raw');
}

/** Builds the guest of build-stock.sh, unless it is up to date, and gives the path of its OVA. */
export function stockGuest(): string {
  const folder = build('build-debian.sh');
  build('build-stock.sh');
  return join(folder, 'stock', 'debian.ova');
}

/** Builds a guest of build-estate.sh, unless it is up to date, and gives the paths of its raw disks. */
export function estateGuest(name: 'vault' | 'snapper' | 'dracut'): string[] {
  const folder = build('build-debian.sh');
  build('build-estate.sh', name);
  return (name === 'dracut' ? [0] : [0, 1]).map((disk) => join(folder, `${name}-${disk}.raw`));
}

/** The tree of build-tree.sh that has dracut, NetworkManager, rpm, dnf, zypper and SELinux's tools, as a folder. */
export function enterpriseTree(): string {
  const folder = build('build-debian.sh');
  build('build-tree.sh', 'enterprise');
  return join(folder, 'tree-enterprise');
}

/** Builds the cloud image of build-variant.sh, unless it is up to date, and gives the path of its raw disk. */
export function workerImage(): string {
  const folder = build('build-debian.sh');
  build('build-variant.sh', 'worker');
  return join(folder, 'worker.raw');
}

/** Builds the recorder of build-variant.sh, unless it is up to date, and gives the paths of its raw disks. */
export function recorderGuest(): string[] {
  const folder = build('build-debian.sh');
  build('build-variant.sh', 'recorder');
  return ['recorder.raw', 'recorder-data.raw'].map((name) => join(folder, name));
}
