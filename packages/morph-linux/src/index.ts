/**
 * Makes a Linux guest boot on its new platform.
 *
 * @module @drover/morph-linux
 */
import type { OSMorpher } from '@drover/core';
import { isDebianFamily, morphDebian } from './debian/morph-debian.js';
import { withMountedGuest } from './storage/mount-guest.js';

/**
 * Adapts Debian and Ubuntu guests: device names, drivers, guest tools and network.
 *
 * It runs the guest's own programs on the workbench, which needs a POSIX shell, coreutils, util-linux and, for
 * guests on LVM, lvm2 2.03.12 or later.
 */
export function linuxMorpher(): OSMorpher {
  return {
    contractVersion: 1,
    name: 'linux',
    supports: 'Debian and Ubuntu',
    family: 'linux',
    morph: (request, { signal }) =>
      withMountedGuest(request, { signal, accepts: isDebianFamily }, (mounted) =>
        morphDebian(mounted, request),
      ),
  };
}
