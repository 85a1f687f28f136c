import { execFileSync } from 'node:child_process';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The files of the Debian test guest. */
export interface GuestFiles {
  ova: string;
  vmdk: string;
  raw: string;
}

/** Builds the guest unless it is cached, outside the checkout so that every clone shares it. */
export function debianGuest(): GuestFiles {
  const folder = process.env.DROVER_GUEST_FOLDER ?? join(homedir(), '.cache', 'drover-tests', 'guest');
  execFileSync('bash', [fileURLToPath(new URL('build-debian.sh', import.meta.url)), folder], {
    stdio: ['ignore', 2, 2],
  });
  return {
    ova: join(folder, 'debian.ova'),
    vmdk: join(folder, 'debian-disk1.vmdk'),
    raw: join(folder, 'debian.raw'),
  };
}
