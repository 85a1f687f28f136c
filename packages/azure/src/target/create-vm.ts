import type { StorageProfile, VirtualMachine } from '@azure/arm-compute';
import {
  type CallContext,
  type CallOptions,
  type DeployedVm,
  DroverError,
  type ProviderContext,
  type VmRequest,
} from '@drover/core';
import { unlessRefused } from '@drover/core/http';
import { Findings, toDroverError } from '@drover/core/toolkit';
import { z } from 'zod';
import { type Cloud, sdk } from '../api/cloud.js';
import { type Address, addressOf, isSame, type Place } from '../api/ids.js';
import { unlessGone } from '../api/refusals.js';
import { deleteAt } from '../resources/delete-resource.js';
import {
  deallocateMachine,
  diskReference,
  findMachine,
  settledMachine,
  startMachine,
} from '../resources/machines.js';
import { tagsOf } from '../resources/naming.js';
import { createNic, createSecurityGroup, rule } from '../resources/networking.js';
import { layoutOf } from './layout.js';
import { bootIndexOf, type MachinePlan, planMachine } from './machine-plan.js';
import type { TargetSetup } from './options.js';
import { osTypeOf } from './volumes.js';

const detailsSchema = z.object({
  resourceId: z.string(),
  nics: z.array(z.string()),
  isolation: z.string().optional(),
});

const denyAll = (['Inbound', 'Outbound'] as const).map((direction) =>
  rule({ name: direction, priority: 100, direction, access: 'Deny' }),
);

async function createNics(
  cloud: Cloud,
  place: Place,
  plan: MachinePlan,
  isolation: string,
  context: ProviderContext,
) {
  const created: { id: string; ipAddress: string | undefined }[] = [];
  for (const [index, { subnet, addresses }] of plan.nics.entries()) {
    const ipConfigurations = (addresses.length > 0 ? addresses : [undefined]).map((privateIPAddress, at) => ({
      name: `ipconfig${at + 1}`,
      subnet: { id: subnet.id },
      privateIPAddress,
      privateIPAllocationMethod: privateIPAddress ? 'Static' : 'Dynamic',
      primary: addresses.length > 1 ? at === 0 : undefined,
    }));
    const nic = { ipConfigurations, networkSecurityGroup: { id: isolation } };
    created.push(await createNic(cloud, { ...place, label: `${plan.name}-nic${index}` }, nic, context));
  }
  return created;
}

async function storageOf(
  cloud: Cloud,
  { vm, volumes }: VmRequest,
  call: CallOptions,
): Promise<StorageProfile> {
  const [boot, osType] = [volumes[bootIndexOf(vm)], osTypeOf(vm)];
  if (!boot) throw new DroverError('CONTRACT_VIOLATION', `${vm.name} has no volume to boot from.`);
  // Morphing has found another system than the source said.
  if (boot.details.osType && boot.details.osType !== osType) {
    const { disks } = await cloud.compute();
    await cloud.run(
      'Marking the boot disk',
      (options) => disks.beginUpdate(...addressOf(boot.id), { osType }, options),
      call,
    );
  }
  return {
    osDisk: { ...diskReference(boot.id), osType },
    dataDisks: volumes.filter((each) => each !== boot).map(({ id }, lun) => ({ ...diskReference(id), lun })),
  };
}

/** A PUT would change a machine of that name. Where one is refused for that, it may be ours, whose reply was lost. */
async function putMachine(
  cloud: Cloud,
  address: Address,
  body: VirtualMachine,
  call: CallOptions,
): Promise<VirtualMachine> {
  const { virtualMachines } = await cloud.compute();
  const creating = cloud.run(
    `Creating ${address[1]}`,
    (options) => virtualMachines.beginCreateOrUpdate(...address, body, { ...options, ifNoneMatch: '*' }),
    call,
  );
  const vm = (await unlessRefused(creating, 412)) ?? (await settledMachine(cloud, address, call));
  if (!vm || vm.tags?.drover !== body.tags?.drover)
    throw new DroverError(
      'ALREADY_EXISTS',
      `${address[0]} has a machine named ${address[1]} already. Deploy under another name.`,
    );
  if (vm.provisioningState !== 'Failed') return vm;
  throw new DroverError(
    'PLATFORM_FAILED',
    `Azure could not create ${address[1]}. Its activity log says why.`,
  );
}

/** Takes our security group off the NICs, and leaves any that their owner has put there. */
async function endIsolation(
  cloud: Cloud,
  nics: string[],
  isolation: string,
  call: CallOptions,
): Promise<void> {
  const { networkInterfaces } = await cloud.network();
  for (const address of nics.map(addressOf)) {
    const nic = await unlessGone(networkInterfaces.get(...address, sdk(call)));
    if (!nic || !isSame(nic.networkSecurityGroup?.id, isolation)) continue;
    const open = { ...nic, networkSecurityGroup: undefined };
    await cloud.run(
      'Connecting a NIC',
      (options) => networkInterfaces.beginCreateOrUpdate(...address, open, options),
      call,
    );
  }
}

/** Azure boots whatever it creates, so the NICs start behind a security group that lets nothing through. */
export async function createVm(
  setup: TargetSetup,
  request: VmRequest,
  context: ProviderContext,
): Promise<DeployedVm> {
  const { cloud } = setup;
  const [layout, findings] = [await layoutOf(setup, context), new Findings()];
  const plan = findings.require(await planMachine(setup, layout, request.vm, findings, context));
  const { name } = plan;
  const storageProfile = await storageOf(cloud, request, context);
  const isolation = await createSecurityGroup(
    cloud,
    { ...layout, label: 'drover-isolation' },
    denyAll,
    context,
  );
  const created = await createNics(cloud, layout, plan, isolation, context);
  const nics = created.map(({ id }) => id);
  const resource = await context.resources.track('machine', { group: layout.group, name });
  const address: Address = [layout.group, name];
  const body = {
    location: layout.location,
    tags: tagsOf(resource),
    hardwareProfile: { vmSize: plan.size },
    storageProfile,
    networkProfile: { networkInterfaces: nics.map((id, index) => ({ id, primary: index === 0 })) },
  };
  const { id: resourceId, vmId = resource.id } = await putMachine(cloud, address, body, context);
  if (!request.start) {
    // Its owner may start it in the portal, and must find it connected.
    await deallocateMachine(cloud, address, context);
    await endIsolation(cloud, nics, isolation, context);
    await deleteAt(cloud, (await cloud.network()).networkSecurityGroups, addressOf(isolation), context);
  }
  const details = {
    ...{ resourceId, nics, size: plan.size, tag: resource.id },
    disks: request.volumes.map(({ id }) => id),
    addresses: created.flatMap(({ ipAddress }) => ipAddress ?? []),
    isolation: request.start ? isolation : undefined,
  };
  return { id: vmId, name, details };
}

/** `undefined` where it is gone, and another may have its name. */
async function addressIfOurs(
  cloud: Cloud,
  { id, details }: DeployedVm,
  call: CallOptions,
): Promise<Address | undefined> {
  const address = addressOf(detailsSchema.parse(details).resourceId);
  const vm = await findMachine(cloud, address, call);
  return vm && (vm.vmId === id || vm.tags?.drover === details.tag) ? address : undefined;
}

export async function stopVm(cloud: Cloud, vm: DeployedVm, call: CallOptions): Promise<void> {
  const address = await addressIfOurs(cloud, vm, call);
  if (address) await deallocateMachine(cloud, address, call);
}

export async function startVm(cloud: Cloud, vm: DeployedVm, context: CallContext): Promise<void> {
  const [{ name }, { nics, isolation }] = [vm, detailsSchema.parse(vm.details)];
  try {
    const address = await addressIfOurs(cloud, vm, context);
    if (!address)
      throw new DroverError('NOT_FOUND', `The machine ${name} that was deployed is gone. Deploy it again.`);
    await startMachine(cloud, address, context);
    if (isolation) await endIsolation(cloud, nics, isolation, context);
  } catch (error) {
    // The source may be started again now, and two must not run. This goes on after a cancellation.
    await stopVm(cloud, vm, {}).catch((failure: unknown) => {
      const message = `${name} may be running: ${toDroverError(failure).message} Stop it before the source runs.`;
      context.emit({ type: 'notice', severity: 'warning', message });
    });
    throw error;
  }
  if (!isolation) return;
  await deleteAt(cloud, (await cloud.network()).networkSecurityGroups, addressOf(isolation), {}).catch(
    (failure: unknown) => {
      const message = `The security group ${isolation} is unused, and can be deleted: ${toDroverError(failure).message}`;
      context.emit({ type: 'notice', severity: 'warning', message });
    },
  );
}
