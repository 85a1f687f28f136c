import {
  type CallContext,
  type CallOptions,
  DroverError,
  type PowerState,
  type ProviderContext,
  type Resource,
} from '@drover/core';
import { detail, markerOf } from '@drover/core/toolkit';
import { runJob, settled, update } from '../api/jobs.js';
import { type Manager, pathOf } from '../api/manager.js';
import { type Models, refTo } from '../api/models.js';
import { create, marked, unclaimed } from './creation.js';
import { removeDisk } from './disks.js';

type Vm = Models['Vm'];

const workerNameOf = ({ id }: Resource): string => `drover-worker-${id}`;

/** A machine without disks or NICs. Deleting it spares the disks that it gets. */
export async function createMachine(
  manager: Manager,
  fields: { name: string; description: string },
  context: ProviderContext,
): Promise<string> {
  const resource = await context.resources.track('machine', { name: fields.name });
  const body = { ...fields, description: `${fields.description} ${markerOf(resource)}`.trim() };
  const action = `Creating ${fields.name}`;
  return create(manager, resource, { action, method: 'POST', path: '/Vm', body }, context);
}

/** Marks a new clone, and first the disks that were copied for it. Its ISOs and shared disks are the template's own. */
async function claimWorker(
  manager: Manager,
  id: string,
  resource: Resource,
  fields: object,
  call: CallOptions,
): Promise<void> {
  const label = { name: workerNameOf(resource), description: `Drover's worker ${markerOf(resource)}` };
  for (const { virtualDiskId } of await manager.partsOf(id, 'VmDiskMapping', call)) {
    const disk = virtualDiskId ? await manager.get('VirtualDisk', virtualDiskId, call) : undefined;
    if (disk?.diskType === 'VIRTUAL_DISK' && !disk.shareable && disk.vmDiskMappingIds.length === 1)
      await update(manager, 'VirtualDisk', disk.id, label, call);
  }
  await update(manager, 'Vm', id, { ...fields, ...label }, call);
}

/** @param repository Gets the configuration. The disks are copied beside the template's. */
export async function cloneWorker(
  manager: Manager,
  { template, pool, repository, fields }: { template: Vm; pool: string; repository: string; fields: object },
  context: ProviderContext,
): Promise<{ id: string; marker: string }> {
  const details = { original: template.name, diskCount: template.vmDiskMappingIds.length };
  const resource = await context.resources.track('worker', details);
  await context.resources.update(resource, { name: workerNameOf(resource) });
  const query = new URLSearchParams({
    serverPoolId: pool,
    repositoryId: repository,
    createTemplate: 'false',
  });
  const path = `${pathOf('Vm', template.id)}/clone?${query}`;
  const id = await create(
    manager,
    resource,
    { action: `Cloning ${template.name}`, method: 'PUT', path, copiesData: true },
    context,
    (clone) => claimWorker(manager, clone, resource, fields, context),
  );
  return { id, marker: markerOf(resource) };
}

export async function addNic(
  manager: Manager,
  vmId: string,
  { network, ...fields }: { network: string; macAddress?: string; name?: string | undefined },
  call: CallOptions,
): Promise<void> {
  const [path, body] = [
    `${pathOf('Vm', vmId)}/VirtualNic`,
    { ...fields, networkId: refTo('Network', network) },
  ];
  await runJob(manager, { action: 'Adding a NIC', method: 'POST', path, body }, call);
}

async function power(manager: Manager, vm: Vm, verb: 'start' | 'kill', call: CallOptions): Promise<void> {
  const action = `${verb === 'start' ? 'Starting' : 'Stopping'} ${vm.name}`;
  await runJob(manager, { action, method: 'PUT', path: `${pathOf('Vm', vm.id)}/${verb}` }, call);
}

const powerStates: Record<string, PowerState> = {
  STARTING: 'running',
  RUNNING: 'running',
  STOPPING: 'running',
  STOPPED: 'stopped',
  SUSPENDED: 'suspended',
};

export async function powerStateOf(
  manager: Manager,
  id: string,
  call: CallOptions,
): Promise<PowerState | undefined> {
  const vm = await manager.find('Vm', id, call);
  if (!vm) return undefined;
  // The job that holds it may be a start.
  return vm.locked && vm.vmRunState === 'STOPPED' ? 'unknown' : (powerStates[vm.vmRunState] ?? 'unknown');
}

/** Cuts the power. Success if it is off or gone. */
export function stopMachine(manager: Manager, id: string, call: CallOptions): Promise<void> {
  const stop = async (): Promise<void> => {
    const vm = await settled(manager, 'Vm', id, call);
    if (vm && vm.vmRunState !== 'STOPPED') await power(manager, vm, 'kill', call);
  };
  return manager.repeat(stop, call);
}

/** Success if it runs already. After a failure it is off, lest it run beside its source. */
export async function startMachine(manager: Manager, id: string, call: CallOptions): Promise<void> {
  const vm = await settled(manager, 'Vm', id, call);
  if (!vm) throw new DroverError('NOT_FOUND', `The machine ${id} has been deleted. Deploy again.`);
  if (vm.vmRunState === 'RUNNING') return;
  try {
    await power(manager, vm, 'start', call);
  } catch (error) {
    // One that is suspended holds its owner's work.
    if (vm.vmRunState === 'STOPPED') await stopMachine(manager, id, {}).catch(() => undefined);
    throw error;
  }
}

/** A worker goes with its own disks, which have its name and its marker. */
export async function deleteMachine(manager: Manager, resource: Resource, call: CallContext): Promise<void> {
  const isUntouched = ({ vmRunState, vmDiskMappingIds }: Vm): boolean =>
    vmRunState === 'STOPPED' && vmDiskMappingIds.length === resource.details.diskCount;
  const clone = await unclaimed(manager, 'Vm', resource, call, isUntouched);
  // Once the clone is gone, only the marker leads to its disks.
  if (clone) await claimWorker(manager, clone.id, resource, {}, call);
  for (const vm of await marked(manager, 'Vm', resource, call, detail(resource, 'id'))) {
    if (vm.vmRunState !== 'STOPPED') await power(manager, vm, 'kill', call);
    await runJob(
      manager,
      { action: `Deleting ${vm.name}`, method: 'DELETE', path: pathOf('Vm', vm.id) },
      call,
    );
  }
  if (resource.kind !== 'worker') return;
  for (const disk of await marked(manager, 'VirtualDisk', resource, call, undefined))
    await removeDisk(manager, disk, call);
}
