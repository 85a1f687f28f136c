import { createHash } from 'node:crypto';
import { normalizeMac } from '../toolkit/mac.js';
import { didYouMean } from '../toolkit/suggest.js';
import type { Concern } from './concern.js';
import type { Maps, StorageMap } from './maps.js';
import type { Disk, Nic, TargetNic, TargetVm, Vm } from './vm.js';

function storageFor(disk: Disk, map: StorageMap = {}): string | undefined {
  return (
    map.disk_mappings?.find((each) => each.disk_id === disk.id)?.destination ??
    map.backend_mappings?.find((each) => each.source === disk.backend)?.destination ??
    map.default
  );
}

/** The same on every run, and locally administered, so that it can be no vendor's. */
function generatedMac(seed: string): string {
  return `52${createHash('sha256').update(seed).digest('hex').slice(0, 10).replace(/../g, ':$&')}`;
}

function mapNic(nic: Nic, networks: Map<string, string | null>, seed: string): TargetNic[] {
  const targetNetwork = networks.get(
    nic.network !== undefined && networks.has(nic.network) ? nic.network : '*',
  );
  if (targetNetwork === null) return [];
  return [{ ...nic, targetNetwork, mac: normalizeMac(nic.mac) ?? generatedMac(`${seed}\n${nic.id}`) }];
}

/**
 * Gives each disk its storage and each NIC its network, and a MAC if it has none.
 *
 * @param macSeed Tells this machine from other copies of the same source, so that generated MACs differ.
 */
export function applyMaps(vm: Vm, maps: Maps, macSeed: string): TargetVm {
  const networks = new Map(Object.entries(maps.network_map ?? {}));
  return {
    ...vm,
    disks: vm.disks.map((disk) => ({ ...disk, storage: storageFor(disk, maps.storage_mappings) })),
    nics: vm.nics.flatMap((nic) => mapNic(nic, networks, macSeed)),
  };
}

/** Notes mappings that match nothing. Maps are shared between machines, so only a near miss is a warning. */
export function unusedMappings(vm: Vm, { network_map = {}, storage_mappings = {} }: Maps): Concern[] {
  const unused = (what: string, mapped: string[], present: (string | undefined)[]): Concern[] => {
    const unmapped = present.filter((name) => name !== undefined).filter((name) => !mapped.includes(name));
    return mapped
      .filter((name) => name !== '*' && !present.includes(name))
      .map((name) => {
        const hint = didYouMean(name, unmapped);
        const message = `${vm.name} has no ${what} "${name}", so that mapping has no effect.${hint}`;
        return { severity: hint ? 'warning' : 'info', code: 'unused-mapping', message };
      });
  };
  const { disk_mappings = [], backend_mappings = [] } = storage_mappings;
  return [
    ...unused(
      'network',
      Object.keys(network_map),
      vm.nics.map((nic) => nic.network),
    ),
    ...unused(
      'disk',
      disk_mappings.map((each) => each.disk_id),
      vm.disks.map((disk) => disk.id),
    ),
    ...unused(
      'storage backend',
      backend_mappings.map((each) => each.source),
      vm.disks.map((disk) => disk.backend),
    ),
  ];
}
