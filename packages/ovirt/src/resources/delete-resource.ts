import { type CallContext, DroverError, type Resource } from '@drover/core';
import type { Engine } from '../api/engine.js';
import { endTransfers } from '../imageio/transfers.js';
import { deleteCheckpoint, endBackup } from './backups.js';
import { deleteCopy, deleteDisk } from './disks.js';
import { deleteAttachment, deleteMachine } from './machines.js';
import { deleteSnapshot } from './snapshots.js';

const deleters = new Map([
  ['attachment', deleteAttachment],
  ['backup', endBackup],
  ['checkpoint', deleteCheckpoint],
  ['copy', deleteCopy],
  ['disk', deleteDisk],
  ['machine', deleteMachine],
  ['snapshot', deleteSnapshot],
  ['transfer', endTransfers],
]);

export async function deleteResource(
  engine: Engine,
  resource: Resource,
  context: CallContext,
): Promise<void> {
  const deleter = deleters.get(resource.kind);
  if (deleter) return deleter(engine, resource, context);
  throw new DroverError(
    'INVALID_STATE',
    `ovirt knows no resource "${resource.kind}". Upgrade @drover/ovirt.`,
  );
}
