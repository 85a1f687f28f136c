import { OSMorpher } from '../core/index.js';

/**
 * Makes a Linux guest boot on its new platform.
 *
 * @module @drover/morph-linux
 */

/**
 * Adapts guests of the Debian, Red Hat and SUSE families: device names, boot loader, drivers, software and network.
 *
 * It runs the guest's own programs on the workbench, which needs a POSIX shell, coreutils and util-linux, and also
 * lvm2, mdadm, cryptsetup or Clevis for guests that use them.
 */
declare function linuxMorpher(): OSMorpher;

export { linuxMorpher };
