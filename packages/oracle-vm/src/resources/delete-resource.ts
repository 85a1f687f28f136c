import { type CallContext, DroverError, type Resource } from '@drover/core';
import type { Manager } from '../api/manager.js';
import { deleteDisk } from './disks.js';
import { deleteMachine } from './machines.js';
import { deleteAttachment } from './mappings.js';

const deleters = new Map([
  ['disk', deleteDisk],
  ['machine', deleteMachine],
  ['worker', deleteMachine],
  ['attachment', deleteAttachment],
]);

export async function deleteResource(manager: Manager, resource: Resource, call: CallContext): Promise<void> {
  const remove = deleters.get(resource.kind);
  if (!remove)
    throw new DroverError(
      'INVALID_STATE',
      `The oracle-vm provider knows no resource of the kind "${resource.kind}". Use the release that made it.`,
    );
  await manager.ready(call);
  await remove(manager, resource, call);
}
