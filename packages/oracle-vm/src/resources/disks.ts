import {
  type CallContext,
  type CallOptions,
  DroverError,
  type ProviderContext,
  type Resource,
} from '@drover/core';
import { urlPath } from '@drover/core/http';
import { detail, markerOf } from '@drover/core/toolkit';
import { runJob, update } from '../api/jobs.js';
import { type Manager, pathOf } from '../api/manager.js';
import { type Models, refTo } from '../api/models.js';
import type { OracleVmTargetOptions } from '../options.js';
import { create, marked, unclaimed } from './creation.js';

export type CloneType = NonNullable<OracleVmTargetOptions['virtual_disk_clone_type']>;

export interface Label {
  /** Given the resource's id. */
  name(id: string): string;
  /** For people. The marker follows it. */
  description: string;
}

interface NewDisk extends Label {
  repository: string;
}

async function trackDisk(
  disk: NewDisk,
  { resources }: ProviderContext,
  details: { original?: string } = {},
): Promise<{ resource: Resource; label: { name: string; description: string } }> {
  const resource = await resources.track('disk', details);
  const name = disk.name(resource.id);
  await resources.update(resource, { name });
  return { resource, label: { name, description: `${disk.description} ${markerOf(resource)}` } };
}

/** A sparse file, which reads as zeroes. */
export async function createDisk(
  manager: Manager,
  disk: NewDisk & { sizeBytes: number },
  context: ProviderContext,
): Promise<string> {
  const { resource, label } = await trackDisk(disk, context);
  const path = `${pathOf('Repository', disk.repository)}/VirtualDisk?sparse=true`;
  const body = { ...label, diskType: 'VIRTUAL_DISK', size: disk.sizeBytes, shareable: false };
  return create(manager, resource, { action: `Creating ${label.name}`, method: 'POST', path, body }, context);
}

export async function cloneDisk(
  manager: Manager,
  original: Models['VirtualDisk'],
  disk: NewDisk & { type: CloneType },
  context: ProviderContext,
): Promise<string> {
  const { resource, label } = await trackDisk(disk, context, { original: original.name });
  return create(
    manager,
    resource,
    {
      action: `Cloning ${original.name}`,
      method: 'PUT',
      path: `${pathOf('VirtualDisk', original.id)}/clone?cloneType=${disk.type}`,
      body: refTo('Repository', disk.repository),
      copiesData: true,
    },
    context,
    (id) => update(manager, 'VirtualDisk', id, label, context),
  );
}

/** It stays sparse. */
export async function growDisk(
  manager: Manager,
  id: string,
  sizeBytes: number,
  call: CallOptions,
): Promise<void> {
  const path = `${pathOf('VirtualDisk', id)}/resize?size=${sizeBytes}&sparse=true`;
  await runJob(manager, { action: `Resizing ${id}`, method: 'PUT', path }, call);
}

/** Whatever of Drover's had the disk is gone by now, so a machine that has it is someone else's. */
export async function removeDisk(
  manager: Manager,
  { id, name, repositoryId = '', vmDiskMappingIds }: Models['VirtualDisk'],
  call: CallOptions,
): Promise<void> {
  if (vmDiskMappingIds.length > 0)
    throw new DroverError(
      'PLATFORM_FAILED',
      `The virtual disk ${name} is mapped to a machine. Unmap it, or keep it by clearing its description.`,
    );
  const path = urlPath`/Repository/${repositoryId}/VirtualDisk/${id}`;
  await runJob(manager, { action: `Deleting ${name}`, method: 'DELETE', path }, call);
}

export async function deleteDisk(manager: Manager, resource: Resource, call: CallContext): Promise<void> {
  const isUnused = ({ vmDiskMappingIds }: Models['VirtualDisk']): boolean => vmDiskMappingIds.length === 0;
  const clone = await unclaimed(manager, 'VirtualDisk', resource, call, isUnused);
  const disks = clone
    ? [clone]
    : await marked(manager, 'VirtualDisk', resource, call, detail(resource, 'id'));
  for (const disk of disks) await removeDisk(manager, disk, call);
}
