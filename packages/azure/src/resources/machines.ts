import type { DataDisk, OSDisk, VirtualMachine } from '@azure/arm-compute';
import type { CallOptions, PowerState } from '@drover/core';
import { type Cloud, sdk } from '../api/cloud.js';
import { type Address, addressOf, isSame } from '../api/ids.js';
import { unlessGone } from '../api/refusals.js';

/** The system disk, and then the others by LUN. */
export function disksOf({ storageProfile = {} }: VirtualMachine): (OSDisk | DataDisk)[] {
  const { osDisk, dataDisks = [] } = storageProfile;
  return [...(osDisk ? [osDisk] : []), ...dataDisks.toSorted((a, b) => a.lun - b.lun)];
}

/** How a machine names a volume, whose id is that of a managed disk or the URL of a blob. */
export function diskReference(id: string): Pick<DataDisk, 'createOption' | 'managedDisk' | 'vhd' | 'name'> {
  if (id.startsWith('/')) return { createOption: 'Attach', managedDisk: { id } };
  return {
    createOption: 'Attach',
    name: id.slice(id.lastIndexOf('/') + 1, -'.vhd'.length),
    vhd: { uri: id },
  };
}

export async function findMachine(
  cloud: Cloud,
  address: Address,
  call: CallOptions,
): Promise<VirtualMachine | undefined> {
  return unlessGone((await cloud.compute()).virtualMachines.get(...address, sdk(call)));
}

/** The machine once no operation is under way on it, or `undefined` once it is gone. */
export async function settledMachine(
  cloud: Cloud,
  address: Address,
  call: CallOptions,
): Promise<VirtualMachine | undefined> {
  const look = async (): Promise<{ vm: VirtualMachine | undefined } | false> => {
    const vm = await findMachine(cloud, address, call);
    return !/^(Creating|Updating|Deleting|Migrating)$/.test(vm?.provisioningState ?? '') && { vm };
  };
  return (
    await cloud.until(look, { signal: call.signal, explain: () => `${address[1]} is still being changed` })
  ).vm;
}

export async function powerStateOf(cloud: Cloud, address: Address, call: CallOptions): Promise<PowerState> {
  const { statuses = [] } = await (await cloud.compute()).virtualMachines.instanceView(...address, sdk(call));
  const has = (pattern: RegExp): boolean => statuses.some(({ code = '' }) => pattern.test(code));
  if (has(/^HibernationState\/Hibernated$/i)) return 'suspended';
  if (has(/^PowerState\/(stopped|deallocated)$/i)) return 'stopped';
  return has(/^PowerState\/(running|starting|stopping|deallocating)$/i) ? 'running' : 'unknown';
}

export async function startMachine(cloud: Cloud, address: Address, call: CallOptions): Promise<void> {
  const { virtualMachines } = await cloud.compute();
  await cloud.run(
    `Starting ${address[1]}`,
    (options) => virtualMachines.beginStart(...address, options),
    call,
  );
}

export async function deallocateMachine(cloud: Cloud, address: Address, call: CallOptions): Promise<void> {
  const { virtualMachines } = await cloud.compute();
  await cloud.run(
    `Stopping ${address[1]}`,
    (options) => virtualMachines.beginDeallocate(...address, options),
    call,
  );
}

/** Replaces the tags or the data disks, each as a whole. */
export async function changeMachine(
  cloud: Cloud,
  address: Address,
  change: Pick<VirtualMachine, 'tags' | 'storageProfile'>,
  call: CallOptions,
): Promise<void> {
  const { virtualMachines } = await cloud.compute();
  const action = `Changing the ${change.tags ? 'tags' : 'disks'} of ${address[1]}`;
  if (cloud.features.managedDisks) {
    await cloud.run(action, (options) => virtualMachines.beginUpdate(...address, change, options), call);
    return;
  }
  // The versions before managed disks have no PATCH.
  const vm = await virtualMachines.get(...address, sdk(call));
  const body = { ...vm, ...change, storageProfile: { ...vm.storageProfile, ...change.storageProfile } };
  await cloud.run(action, (options) => virtualMachines.beginCreateOrUpdate(...address, body, options), call);
}

const setDataDisks = (
  cloud: Cloud,
  address: Address,
  dataDisks: DataDisk[],
  call: CallOptions,
): Promise<void> => changeMachine(cloud, address, { storageProfile: { dataDisks } }, call);

/** The list of disks is replaced as a whole, so changes take turns, by the disk as well as by the machine. */
const inTurns = <T>(cloud: Cloud, workerId: string, volumeId: string, work: () => Promise<T>): Promise<T> =>
  cloud.inTurn(volumeId, () => cloud.inTurn(workerId, work));

/** Resolves to the LUN, the first that is free from `firstLun` on. */
export function attachDisk(
  cloud: Cloud,
  { workerId, volumeId, firstLun }: { workerId: string; volumeId: string; firstLun: number },
  call: CallOptions,
): Promise<number> {
  return inTurns(cloud, workerId, volumeId, async () => {
    const address = addressOf(workerId);
    const attached = (await settledMachine(cloud, address, call))?.storageProfile?.dataDisks ?? [];
    let lun = firstLun;
    while (attached.some((each) => each.lun === lun)) lun++;
    // A cache on the host could hold back what the worker has flushed.
    await setDataDisks(
      cloud,
      address,
      [...attached, { ...diskReference(volumeId), lun, caching: 'None' }],
      call,
    );
    return lun;
  });
}

export function detachDisk(
  cloud: Cloud,
  workerId: string,
  volumeId: string,
  call: CallOptions,
): Promise<void> {
  return inTurns(cloud, workerId, volumeId, async () => {
    const address = addressOf(workerId);
    const attached = (await settledMachine(cloud, address, call))?.storageProfile?.dataDisks ?? [];
    const others = attached.filter(({ managedDisk, vhd }) => !isSame(managedDisk?.id ?? vhd?.uri, volumeId));
    if (others.length < attached.length) await setDataDisks(cloud, address, others, call);
  });
}
