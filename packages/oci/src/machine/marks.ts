import type { CallOptions, DeployedVm, MarkedVm } from '@drover/core';
import { listAll } from '../api/cloud.js';
import { Directory } from '../plan/directory.js';
import { markOf, withMark } from '../resources/core-marks.js';
import { isGone } from '../resources/states.js';
import type { Setup } from '../setup.js';

export async function markVm(
  { cloud }: Setup,
  vm: DeployedVm,
  mark: string,
  call: CallOptions,
): Promise<void> {
  const { compute } = await cloud.open(call);
  const { instance } = await compute.getInstance({ instanceId: vm.id });
  if (markOf(instance) !== mark)
    await compute.updateInstance({ instanceId: vm.id, updateInstanceDetails: withMark(instance, mark) });
}

/** Looks in the target's compartment, in every availability domain. */
export async function findMarkedVms(
  setup: Setup,
  marks: readonly string[],
  call: CallOptions,
): Promise<MarkedVm[]> {
  const directory = await Directory.open(setup, call);
  const compartmentId = await directory.compartment();
  const instances = await listAll((page) => directory.api.compute.listInstances({ compartmentId, page }));
  return instances
    .filter((instance) => !isGone(instance) && marks.includes(markOf(instance)))
    .map((instance) => {
      const { id, displayName: name = id, availabilityDomain, shape } = instance;
      return {
        mark: markOf(instance),
        vm: { id, name, details: { compartmentId, availabilityDomain, shape } },
      };
    });
}
