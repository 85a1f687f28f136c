import { createHash } from 'node:crypto';
import { lstat, readdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { CallContext, Resource } from '@drover/core';
import { endMoment } from './end-moment.js';
import type { Hypervisor, Moment } from './hypervisor.js';
import { isOwnerAlive, momentAt, momentFolder } from './moment-folder.js';
import { hasOlderRunEnded, isUnused } from './older-runs.js';

/** A moment whose run has ended. */
export interface Leftover extends Moment {
  /** Release 1.0 noted a freeze nowhere but in its state. */
  mayBeFrozen: boolean;
}

function labelOf({ endpoint }: Hypervisor, vmId: string): string {
  return `machine-${createHash('sha256')
    .update(JSON.stringify([endpoint, vmId]))
    .digest('hex')
    .slice(0, 32)}`;
}

/** Says whose the folder is, for when QEMU no longer does. */
export function labelFolder(hypervisor: Hypervisor, { folder, vmId }: Moment): Promise<void> {
  return writeFile(join(folder, labelOf(hypervisor, vmId)), '', { flag: 'wx' });
}

/** The folders that are ours or QEMU's. Anyone can make one of such a name in `/var/tmp`. */
async function foldersIn(hypervisor: Hypervisor, scratch: string, vmId: string): Promise<Moment[]> {
  const names = await readdir(scratch).catch(() => []);
  const trusted: Moment[] = [];
  for (const moment of names.flatMap((name) => momentAt(join(scratch, name), vmId) ?? [])) {
    const found = await lstat(moment.folder).catch(() => undefined);
    if (!found?.isDirectory()) continue;
    if (found.uid === process.getuid?.() || found.uid === (await hypervisor.ownerOf(vmId))?.uid)
      trusted.push(moment);
  }
  return trusted;
}

/**
 * Change tracking is never among them, since only a replica's state says whether it is needed.
 *
 * @param withStrays Whether to add the folders of release 1.0 that nothing uses, which name no machine.
 */
export async function findLeftovers(
  hypervisor: Hypervisor,
  { scratch, vmId, withStrays = false }: { scratch: string; vmId: string; withStrays?: boolean },
): Promise<Leftover[]> {
  const attached = await hypervisor.findMoments(vmId);
  const others = (await foldersIn(hypervisor, scratch, vmId)).filter(({ id }) =>
    attached.every((each) => each.id !== id),
  );
  const leftovers: Leftover[] = [];
  for (const moment of [...attached, ...others]) {
    const isAlive = await isOwnerAlive(moment);
    if (isAlive) continue;
    const names = await readdir(moment.folder).catch((): string[] => []);
    const isLabelled = names.some((name) => name.startsWith('machine-'));
    const isOfMachine =
      attached.includes(moment) ||
      names.includes(labelOf(hypervisor, vmId)) ||
      (!isLabelled && (await hypervisor.recognises(moment)));
    if (!isOfMachine && (isLabelled || !withStrays || !(await isUnused(moment.folder)))) continue;
    if (isAlive === false || (await hasOlderRunEnded(moment.folder)))
      leftovers.push({ ...moment, mayBeFrozen: isOfMachine && !isLabelled });
  }
  return leftovers;
}

export function resourceOf({ id, vmId, folder, mayBeFrozen }: Leftover): Resource {
  return {
    id,
    kind: 'snapshot',
    details: { vmId, scratch: dirname(folder), ...(mayBeFrozen && { mayBeFrozen }) },
  };
}

/** Deletes a resource of the kind `snapshot`, from the journal or from {@link resourceOf}. */
export async function deleteSnapshot(
  hypervisor: Hypervisor,
  { id, details }: Resource,
  context: CallContext,
): Promise<void> {
  const vmId = String(details.vmId);
  // There may be no agent at all.
  if (details.mayBeFrozen)
    await hypervisor
      .agent(vmId)
      .thaw()
      .catch(() => undefined);
  await endMoment(hypervisor, { id, vmId, folder: momentFolder(String(details.scratch), id) }, context);
}
