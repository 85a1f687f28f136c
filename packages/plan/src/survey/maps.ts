import { type CallOptions, type Choice, listChoices, type Maps } from '@drover/core';
import { didYouMean } from '@drover/core/toolkit';
import type { PlanPath } from '../definition.js';
import type { PlanSetup } from '../setup.js';
import { type Entry, type Machine, note, problem } from './machine.js';

/** The maps that count, with names where the plan has the source's ids. */
export async function resolveMaps(setup: PlanSetup, machines: Machine[], call: CallOptions): Promise<Maps> {
  const {
    network_map = setup.target.maps?.network_map,
    storage_mappings = setup.target.maps?.storage_mappings,
  } = setup.maps ?? {};
  const { networks, backends } = usedBy(machines);
  const backendMappings = storage_mappings?.backend_mappings ?? [];
  const areNames =
    Object.keys(network_map ?? {}).every((key) => key === '*' || networks.has(key)) &&
    backendMappings.every(({ source }) => backends.has(source));
  if (areNames || machines.every(({ hasMoved }) => hasMoved)) return { network_map, storage_mappings };
  // Without the lists, an id is reported like any name that matches nothing.
  const choices = await listChoices(setup.source, call).catch(() => call.signal?.throwIfAborted());
  const nameOf = (key: string, used: Set<string>, list: Choice[] = []): string =>
    used.has(key) ? key : (list.find(({ id }) => id === key)?.name ?? key);
  return {
    network_map:
      network_map &&
      Object.fromEntries(
        Object.entries(network_map).map(([key, to]) => [nameOf(key, networks, choices?.networks), to]),
      ),
    storage_mappings: storage_mappings && {
      ...storage_mappings,
      backend_mappings: backendMappings.map((each) => ({
        ...each,
        source: nameOf(each.source, backends, choices?.storage),
      })),
    },
  };
}

function usedBy(machines: Machine[]): Record<'networks' | 'backends' | 'disks', Set<string>> {
  return {
    networks: new Set(machines.flatMap(({ vm }) => vm.nics.flatMap(({ network }) => network ?? []))),
    backends: new Set(machines.flatMap(({ vm }) => vm.disks.flatMap(({ backend }) => backend ?? []))),
    disks: new Set(machines.flatMap(({ vm }) => vm.disks.map(({ id }) => id))),
  };
}

/** Those of its networks that the plan's own map lacks. Without such a map, the target judges. */
export function unmappedNetworks(setup: PlanSetup, { network_map = {} }: Maps, { vm }: Machine): string[] {
  if (!setup.maps?.network_map || Object.hasOwn(network_map, '*') || setup.type === 'replica') return [];
  const networks = vm.nics.flatMap(({ network }) => network ?? []);
  return [...new Set(networks)].filter((network) => !Object.hasOwn(network_map, network));
}

export function checkMaps(setup: PlanSetup, maps: Maps, machines: Machine[]): void {
  for (const machine of machines.filter(({ hasMoved }) => !hasMoved))
    for (const network of unmappedNetworks(setup, maps, machine)) {
      const message = `${machine.name} is on the network "${network}", which the network map lacks. Map it, or map it to null to leave the NIC out.`;
      note(setup, machine, problem('unmapped-network', message), ['maps', 'network_map']);
    }
}

/** Maps are for all machines together, so a mapping is unused only if none of them uses it. */
export function noteUnusedMappings(
  setup: PlanSetup,
  plan: Pick<Entry, 'concerns'>,
  { network_map = {}, storage_mappings = {} }: Maps,
  machines: Machine[],
): void {
  // The source's ids have then not been looked up.
  if (machines.every(({ hasMoved }) => hasMoved)) return;
  const unused = (
    what: string,
    used: Set<string>,
    keys: string[],
    pathTo: (index: number) => PlanPath,
  ): void => {
    for (const [index, key] of keys.entries()) {
      if (key === '*' || used.has(key)) continue;
      const hint = didYouMean(
        key,
        [...used].filter((each) => !keys.includes(each)),
      );
      const message = `No machine has the ${what} "${key}", so that mapping has no effect.${hint}`;
      note(
        setup,
        plan,
        { severity: hint ? 'warning' : 'info', code: 'unused-mapping', message },
        pathTo(index),
      );
    }
  };
  const { networks, backends, disks } = usedBy(machines);
  const { backend_mappings = [], disk_mappings = [] } = storage_mappings;
  const keys = Object.keys(network_map);
  const inStorage = (list: string) => (index: number) => ['maps', 'storage_mappings', list, index];
  unused('network', networks, keys, (index) => ['maps', 'network_map', keys[index] ?? '']);
  unused(
    'storage',
    backends,
    backend_mappings.map(({ source }) => source),
    inStorage('backend_mappings'),
  );
  unused(
    'disk',
    disks,
    disk_mappings.map(({ disk_id }) => disk_id),
    inStorage('disk_mappings'),
  );
}
