import type { DiskBus, Vm } from '@drover/core';
import { diskLetters } from '@drover/core/toolkit';
import type { CinderVolume } from '../api/cinder.js';
import type { Server } from '../api/nova.js';

/** A server's volumes as its guest has them. */
export interface Layout {
  /** Whether a disk on the hypervisor comes before them. */
  hasLocalRoot: boolean;
  volumes: CinderVolume[];
}

const firstDevices: Record<string, string> = { virtio: '/dev/vda', ide: '/dev/hda', xen: '/dev/xvda' };

/** What Nova calls the root disk of a server with these image properties. */
const rootDeviceOf = ({ hw_disk_bus = 'virtio' }: Record<string, unknown>): string =>
  firstDevices[String(hw_disk_bus)] ?? '/dev/sda';

const deviceOn = (server: Server, { attachments }: CinderVolume): string =>
  attachments.find(({ server_id }) => server_id === server.id)?.device ?? '';

/**
 * Nova tells a member neither which disk is the root nor whether that is a volume: a server that boots from one still shows
 * any image that it was created with. But the root has the first device of its bus.
 */
export function layoutOf(
  server: Server,
  volumes: CinderVolume[],
  image: Record<string, unknown> | undefined,
): Layout {
  const deviceOf = (volume: CinderVolume): string => deviceOn(server, volume);
  const isRoot = (volume: CinderVolume): boolean =>
    volume.bootable && deviceOf(volume) === rootDeviceOf(image ?? volume.volume_image_metadata);
  // vda, vdb, and after vdz, vdaa.
  const place = (volume: CinderVolume): string =>
    `${isRoot(volume) ? 0 : 1}${deviceOf(volume)
      .replace(/^.*?d(?=[a-z]+$)/, '')
      .padStart(4)}${volume.bootable ? 0 : 1}`;
  return {
    hasLocalRoot: server.image !== undefined && !volumes.some(isRoot),
    volumes: volumes.toSorted((a, b) => (place(a) < place(b) ? -1 : Number(place(a) > place(b)))),
  };
}

/** A flavor's ephemeral and swap disks come right after the root, unless a volume has that device. */
export function localDisksOf(server: Server, { volumes }: Layout, bus: DiskBus): Pick<Vm, 'omittedDisks'> {
  const isFree = (position: number): boolean =>
    !volumes.some((volume) => deviceOn(server, volume).endsWith(`d${diskLetters(position)}`));
  const omittedDisks = (['ephemeral', 'swap'] as const)
    .filter((id) => server.flavor[id] > 0)
    .map((id, index) => ({ id, bus, position: index + 1 }))
    .filter(({ position }) => isFree(position));
  return omittedDisks.length > 0 ? { omittedDisks } : {};
}
