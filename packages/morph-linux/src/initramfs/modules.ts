import type { DiskBus, DriverSet, GuestNeeds } from '@drover/core';
import type { Volume } from '../storage/volume.js';

const modulesOfSet: Record<DriverSet, { disk: string[]; network: string[]; other?: string[] }> = {
  virtio: {
    disk: ['virtio_pci', 'virtio_blk', 'virtio_scsi', 'sd_mod'],
    network: ['virtio_pci', 'virtio_net'],
  },
  sata: { disk: ['ahci', 'sd_mod'], network: ['e1000', 'e1000e'] },
  ide: { disk: ['ata_piix', 'sd_mod'], network: ['e1000'], other: ['sym53c8xx'] },
  hyperv: {
    disk: ['hv_vmbus', 'hv_storvsc', 'sd_mod'],
    network: ['hv_vmbus', 'hv_netvsc'],
    other: ['hyperv_keyboard'],
  },
  xen: { disk: ['xen_blkfront'], network: ['xen_netfront'] },
  iscsi: { disk: ['iscsi_tcp', 'iscsi_ibft', 'sd_mod'], network: [] },
};

const modulesOfBus: Partial<Record<DiskBus, string[]>> = {
  virtio: ['virtio_pci', 'virtio_blk'],
  scsi: ['virtio_pci', 'virtio_scsi', 'hv_vmbus', 'hv_storvsc', 'iscsi_tcp', 'iscsi_ibft', 'sd_mod'],
  sata: ['ahci', 'sd_mod'],
  xen: ['xen_blkfront'],
};

export interface Modules {
  /** A kernel that has none of one of these cannot boot. */
  essential: string[];
  /** Must be in the initramfs too, if the kernel has them as modules. Their names differ between versions. */
  needed: string[];
  /** Go into any initramfs that is rebuilt. They include the others. */
  wanted: string[];
}

/** A CPU with AES instructions does without these, and the target's may have none. */
function cipherModules(cipher: string): string[] {
  const parts = cipher.split(/[-:]/).filter((name) => /^\w+$/.test(name));
  return ['dm_crypt', 'ecb', ...parts.flatMap((name) => [name, `${name}_generic`])];
}

/** @param stack The volumes that the root rests on. */
export function modulesFor(
  { drivers, diskBus }: Pick<GuestNeeds, 'drivers' | 'diskBus'>,
  stack: Volume[] = [],
): Modules {
  const of = (kind: 'disk' | 'network' | 'other'): string[] =>
    drivers.flatMap((set) => modulesOfSet[set][kind] ?? []);
  const essential = [...new Set(of('disk'))].filter((name) => modulesOfBus[diskBus]?.includes(name) ?? true);
  const bootsByNetwork = drivers.includes('iscsi') || stack.some(({ needsNetwork }) => needsNetwork);
  const ciphers = stack.flatMap(({ cipher }) => (cipher ? cipherModules(cipher) : []));
  const needed = [...new Set([...essential, ...ciphers, ...(bootsByNetwork ? of('network') : [])])];
  const filesystems = stack.flatMap(({ type = '' }) => /^(ext4|xfs|btrfs)$/.exec(type)?.[0] ?? []);
  return {
    essential,
    needed,
    wanted: [...new Set([...of('disk'), ...of('network'), ...of('other'), ...needed, ...filesystems])],
  };
}

/** The kernel modules that a listing holds, with a path at the end of each line or before a colon. */
export function moduleNames(listing: string): Set<string> {
  const matches = listing.matchAll(/\/([\w-]+)\.ko(?:\.\w+)?(?::|$)/gm);
  return new Set([...matches].map(([, name = '']) => name.replaceAll('-', '_')));
}
