import {
  type CallOptions,
  type ExportProvider,
  listReplicas,
  type Provider,
  type ReplicaStatus,
  type StateStore,
  type Vm,
} from '@drover/core';
import { findVm } from '@drover/core/toolkit';

/** The machines that `--vm` names, or all of them. */
export async function selectVms(
  source: ExportProvider,
  names: string[] | undefined,
  options: CallOptions,
): Promise<Vm[]> {
  const vms = new Map<string, Vm>();
  for (const name of names ?? []) {
    const vm = await source.getVm(name, options);
    vms.set(vm.id, vm);
  }
  if (!names) for await (const vm of source.listVms(options)) vms.set(vm.id, vm);
  return [...vms.values()];
}

export const nameOf = (status: ReplicaStatus): string => status.restorePoints.at(-1)?.vm.name ?? status.vm;

/** The stored replicas between two endpoints that `--vm` names, or all of them. It does not contact the source. */
export async function selectReplicas(
  store: StateStore,
  { source, target }: { source?: Provider | undefined; target?: Provider | undefined },
  names?: string[],
): Promise<ReplicaStatus[]> {
  const matches = (stored: ReplicaStatus['source'], provider: Provider | undefined): boolean =>
    !provider || (stored.provider === provider.name && stored.endpoint === provider.endpoint);
  const all = (await listReplicas(store)).filter(
    (each) => matches(each.source, source) && matches(each.target, target),
  );
  return pickReplicas(all, names);
}

/** The replicas of the machines that `names` picks, or all of them. A machine may have several. */
export function pickReplicas(all: ReplicaStatus[], names: string[] | undefined): ReplicaStatus[] {
  if (!names) return all;
  const machineOf = ({ source, target, vm }: ReplicaStatus): string => JSON.stringify([source, target, vm]);
  // Only a replica with a restore point knows its machine's name.
  const sorted = all.toSorted((one, other) => one.restorePoints.length - other.restorePoints.length);
  const candidates = [...new Map(sorted.map((status) => [machineOf(status), status])).values()].map(
    (status) => ({
      id: status.vm,
      name: nameOf(status),
      machine: machineOf(status),
    }),
  );
  const chosen = new Set(names.map((name) => findVm(candidates, name, 'The stored state').machine));
  return [...chosen].flatMap((machine) => all.filter((status) => machineOf(status) === machine));
}
