import {
  type CallContext,
  type CallOptions,
  DroverError,
  type ProviderContext,
  type Resource,
} from '@drover/core';
import { unlessRefused, urlPath } from '@drover/core/http';
import { detail, markerOf } from '@drover/core/toolkit';
import type { XmlElement } from '@drover/core/xml';
import type { Call, Engine } from '../api/engine.js';
import { stopVm } from '../api/power.js';
import { type Body, idOf, isSet } from '../api/xml.js';
import { nameOf } from './disks.js';

export interface NewMachine extends Pick<Call, 'query'> {
  /** Default: a name made of the resource's id. */
  name?: string;
  fields: Body;
}

const attachmentsOf = (vmId: string): string => urlPath`/vms/${vmId}/diskattachments`;
const attachmentOf = (vmId: string, diskId: string): string => attachmentsOf(vmId) + urlPath`/${diskId}`;

/** Creates a machine. The disks that it is born with are its own, and any that are attached later outlive it. */
export async function createMachine(
  engine: Engine,
  { name, fields, query }: NewMachine,
  context: ProviderContext,
): Promise<{ id: string; resource: Resource; diskIds: string[] }> {
  const { signal, resources } = context;
  const resource = await resources.track('machine', { name });
  const content = { name: name ?? nameOf(resource), ...fields, comment: markerOf(resource) };
  const action = `Creating the machine ${content.name}`;
  const id = idOf(
    await engine.change('/vms', { action, body: ['vm', content], query, copiesData: true, signal }),
  );
  const isReady = async (): Promise<boolean> => {
    const vm = await engine.find(urlPath`/vms/${id}`, { signal });
    if (vm) return vm.text('status') === 'down';
    throw new DroverError('PLATFORM_FAILED', `${action} was undone by the engine. Look at its events.`);
  };
  await engine.until(isReady, { signal, copiesData: true, explain: () => `${action} has not ended` });
  const diskIds = (await engine.list(attachmentsOf(id), { signal })).map((each) => idOf(each));
  await resources.update(resource, { vmId: id, diskIds });
  return { id, resource, diskIds };
}

export async function attachDisk(
  engine: Engine,
  vmId: string,
  diskId: string,
  fields: Body,
  { signal }: CallOptions,
): Promise<void> {
  const content = {
    active: true,
    bootable: false,
    interface: 'virtio_scsi',
    ...fields,
    disk: { id: diskId },
  };
  await engine.change(attachmentsOf(vmId), {
    action: `Attaching the disk ${diskId}`,
    body: ['disk_attachment', content],
    signal,
  });
}

/** Before 4.4, a disk can be changed only through a machine that has it. */
export async function changeDisk(
  engine: Engine,
  vmId: string,
  diskId: string,
  disk: Body,
  { signal }: CallOptions,
): Promise<void> {
  const action = `Changing the disk ${diskId}`;
  await engine.change(attachmentOf(vmId, diskId), {
    method: 'PUT',
    action,
    body: ['disk_attachment', { disk }],
    signal,
  });
}

/** Success if it is not attached. From a machine that runs, it is unplugged first. */
export async function detachDisk(
  engine: Engine,
  vm: XmlElement,
  diskId: string,
  { signal }: CallOptions,
): Promise<void> {
  const [path, action] = [attachmentOf(idOf(vm), diskId), `Detaching the disk ${diskId}`];
  if (vm.text('status') !== 'down' && isSet(await engine.find(path, { signal }), 'active'))
    await engine.change(path, {
      method: 'PUT',
      action,
      body: ['disk_attachment', { active: false }],
      signal,
    });
  await engine.delete(path, { action, query: { detach_only: 'true' }, signal });
}

async function findOwn(
  engine: Engine,
  resource: Resource,
  context: CallContext,
): Promise<XmlElement | undefined> {
  const id = detail(resource, 'vmId');
  const candidates = id
    ? [await engine.find(urlPath`/vms/${id}`, context)]
    : await engine.search('/vms', 'name', detail(resource, 'name') ?? nameOf(resource), context);
  // A hand-over adds its mark after the marker.
  return candidates.find((vm) => vm?.text('comment')?.split(' ')[0] === markerOf(resource));
}

export async function deleteMachine(engine: Engine, resource: Resource, context: CallContext): Promise<void> {
  const vm = await findOwn(engine, resource, context);
  if (!vm) return;
  const { signal } = context;
  const [path, action] = [urlPath`/vms/${idOf(vm)}`, `Deleting the machine ${vm.text('name')}`];
  await unlessRefused(stopVm(engine, idOf(vm), context), 404);
  if (isSet(vm, 'delete_protected'))
    await engine.change(path, { method: 'PUT', action, body: ['vm', { delete_protected: false }], signal });
  // Until its own are recorded, nothing else has been attached.
  const { diskIds: own } = resource.details;
  if (Array.isArray(own))
    for (const attachment of await engine.list(attachmentsOf(idOf(vm)), context))
      if (!own.includes(idOf(attachment)))
        await engine.delete(attachmentOf(idOf(vm), idOf(attachment)), {
          action,
          query: { detach_only: 'true' },
          signal,
        });
  await engine.delete(path, { action, copiesData: true, signal });
}

/** An attachment can bear no mark, so that of its worker counts. */
export async function deleteAttachment(
  engine: Engine,
  resource: Resource,
  context: CallContext,
): Promise<void> {
  const vm = await engine.find(urlPath`/vms/${detail(resource, 'vmId') ?? ''}`, context);
  if (vm && vm.text('comment') === detail(resource, 'marker'))
    await detachDisk(engine, vm, detail(resource, 'diskId') ?? '', context);
}
