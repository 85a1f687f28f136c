import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Resource } from '@drover/core';
import { virsh } from '../../control/virsh.js';
import { removeStoredBitmaps } from '../tracking.js';
import { findDomain } from './domain.js';

/** Takes a disk out of a checkpoint, and says whether it was in it. */
async function dropDisk(
  uri: string,
  [domain, checkpoint]: [string, string],
  diskId: string,
): Promise<boolean> {
  const before = await virsh(uri, 'checkpoint-dumpxml', domain, checkpoint);
  const after = before.replace(new RegExp(`(<disk name='${diskId}' checkpoint=)'bitmap'[^>]*/>`), "$1'no'/>");
  const folder = await mkdtemp(join(tmpdir(), 'drover-checkpoint-'));
  try {
    await writeFile(join(folder, 'checkpoint.xml'), after);
    await virsh(
      uri,
      'checkpoint-create',
      domain,
      '--redefine',
      `--xmlfile=${join(folder, 'checkpoint.xml')}`,
    );
    return after !== before;
  } finally {
    await rm(folder, { recursive: true });
  }
}

export async function deleteCheckpoint(uri: string, resource: Resource): Promise<void> {
  const { id, details } = resource;
  const found = await findDomain(uri, String(details.vmId));
  const names: [string, string] = [`--domain=${details.vmId}`, `--checkpointname=drover-${id}`];
  // libvirt reaches bitmaps only through a running QEMU.
  if (!found?.isActive) await removeStoredBitmaps(details.paths, id);
  if (!found || !(await virsh(uri, 'checkpoint-list', names[0], '--name')).includes(id)) return;
  await virsh(uri, 'checkpoint-delete', ...names, ...(found.isActive ? [] : ['--metadata'])).catch(
    async (error: Error) => {
      // If one disk has lost its bitmap, libvirt deletes those of none.
      const [, diskId] = /not found in backing chain of '(\w+)'/.exec(error.message) ?? [];
      if (!diskId || !(await dropDisk(uri, names, diskId))) throw error;
      await deleteCheckpoint(uri, resource);
    },
  );
}
