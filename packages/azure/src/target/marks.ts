import type { VirtualMachine } from '@azure/arm-compute';
import { type CallOptions, type DeployedVm, DroverError, type MarkedVm } from '@drover/core';
import { unlessRefused } from '@drover/core/http';
import { all, type Cloud, sdk } from '../api/cloud.js';
import { groupOf } from '../api/directory.js';
import { addressOf } from '../api/ids.js';
import { unlessGone } from '../api/refusals.js';
import { changeMachine, disksOf, findMachine } from '../resources/machines.js';
import { markTag } from '../resources/naming.js';
import { findIsolation } from './isolation.js';
import type { TargetSetup } from './options.js';

/** Finds it also in another resource group. Resolves to `undefined` if it is gone, though another may have its name. */
export async function findDeployed(
  cloud: Cloud,
  { id, details }: DeployedVm,
  call: CallOptions,
): Promise<VirtualMachine | undefined> {
  const vm = await findMachine(cloud, addressOf(String(details.resourceId)), call);
  // Azure Stack Hub may give no `vmId`, and the tag is then the id.
  const isIt = ({ vmId, tags }: VirtualMachine): boolean => vmId === id || (!vmId && tags?.drover === id);
  if (vm && (isIt(vm) || (details.tag && vm.tags?.drover === details.tag))) return vm;
  const { virtualMachines } = await cloud.compute();
  return (await unlessRefused(all(virtualMachines.listAll(sdk(call))), 403))?.find(isIt);
}

export async function requireDeployed(
  cloud: Cloud,
  vm: DeployedVm,
  call: CallOptions,
): Promise<VirtualMachine> {
  const found = await findDeployed(cloud, vm, call);
  if (found) return found;
  throw new DroverError('NOT_FOUND', `The machine ${vm.name} that was deployed is gone. Deploy it again.`);
}

export async function markVm(cloud: Cloud, vm: DeployedVm, mark: string, call: CallOptions): Promise<void> {
  const { id, tags } = await requireDeployed(cloud, vm, call);
  if (tags?.[markTag] !== mark)
    await changeMachine(cloud, addressOf(id), { tags: { ...tags, [markTag]: mark } }, call);
}

async function deployedOf(cloud: Cloud, vm: VirtualMachine, call: CallOptions): Promise<DeployedVm> {
  const { id: resourceId, name = '', vmId, tags, hardwareProfile, networkProfile } = vm;
  const nics = networkProfile?.networkInterfaces?.flatMap(({ id }) => id ?? []) ?? [];
  const details = {
    resourceId,
    nics,
    size: hardwareProfile?.vmSize,
    tag: tags?.drover,
    disks: disksOf(vm).flatMap(({ managedDisk, vhd }) => managedDisk?.id ?? vhd?.uri ?? []),
    isolation: await findIsolation(cloud, nics, call),
  };
  return { id: vmId ?? tags?.drover ?? '', name, details };
}

/** Looks in the target's resource group, which is where a cleanup would delete. */
export async function findMarkedVms(
  { cloud, options }: TargetSetup,
  marks: readonly string[],
  call: CallOptions,
): Promise<MarkedVm[]> {
  const { virtualMachines } = await cloud.compute();
  const found: MarkedVm[] = [];
  for (const vm of (await unlessGone(all(virtualMachines.list(groupOf(cloud, options), sdk(call))))) ?? []) {
    const mark = vm.tags?.[markTag];
    if (mark && marks.includes(mark)) found.push({ mark, vm: await deployedOf(cloud, vm, call) });
  }
  return found;
}
