import type { CallOptions, Resource } from '@drover/core';
import { urlPath } from '@drover/core/http';
import { detail } from '@drover/core/toolkit';
import { runJob, settled } from '../api/jobs.js';
import type { Manager } from '../api/manager.js';
import { refTo } from '../api/models.js';
import { hasMarker } from './creation.js';

interface NewMapping {
  diskId: string;
  slot: number;
  readOnly?: boolean;
  name?: string | undefined;
}

export async function mapDisk(
  manager: Manager,
  vmId: string,
  { diskId, slot, readOnly, name }: NewMapping,
  call: CallOptions,
): Promise<void> {
  const body = {
    name,
    virtualDiskId: refTo('VirtualDisk', diskId),
    diskTarget: slot,
    diskWriteMode: readOnly ? 'READ_ONLY' : 'READ_WRITE',
  };
  const path = urlPath`/Vm/${vmId}/VmDiskMapping`;
  await runJob(manager, { action: `Attaching ${diskId}`, method: 'POST', path, body }, call);
}

/** An attachment is ours if its worker is. */
export async function deleteAttachment(
  manager: Manager,
  resource: Resource,
  call: CallOptions,
): Promise<void> {
  const [vmId = '', marker, diskId] = ['vmId', 'marker', 'diskId'].map((key) => detail(resource, key));
  const vm = await settled(manager, 'Vm', vmId, call);
  if (!vm || !hasMarker(vm, marker)) return;
  for (const { id, virtualDiskId } of await manager.partsOf(vmId, 'VmDiskMapping', call)) {
    if (virtualDiskId !== diskId) continue;
    const path = urlPath`/Vm/${vmId}/VmDiskMapping/${id}`;
    await runJob(manager, { action: `Detaching ${diskId}`, method: 'DELETE', path }, call);
  }
}
