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
import type { Engine } from '../api/engine.js';
import { idOf } from '../api/xml.js';
import { endDownloads } from '../imageio/transfers.js';

export interface Backup {
  id: string;
  /** As it has them, each with its `backup_mode`. */
  disks: XmlElement[];
  /** Absent if no disk can be tracked. */
  checkpoint: { id: string; resource: Resource } | undefined;
}

export interface BackupRequest {
  vmId: string;
  diskIds: string[];
  /** The checkpoint to list changes from. */
  since: string | undefined;
}

const phaseOf = (backup: XmlElement | undefined): string => backup?.text('phase') ?? 'gone';
const isStarting = (backup: XmlElement | undefined): boolean =>
  /^(initializing|starting)$/.test(phaseOf(backup));
const hasEnded = (backup: XmlElement | undefined): boolean =>
  /^(succeeded|failed|gone)$/.test(phaseOf(backup));

/** The backups or checkpoints of a machine that bear a resource's mark. */
async function marked(
  engine: Engine,
  list: string,
  resource: Resource,
  { signal }: CallContext,
): Promise<string[]> {
  const path = urlPath`/vms/${detail(resource, 'vmId') ?? ''}/${list}`;
  const things = (await unlessRefused(engine.list(path, { signal }), 404)) ?? [];
  return things
    .filter((each) => each.text('description')?.includes(markerOf(resource)))
    .map((each) => path + urlPath`/${idOf(each)}`);
}

/** Resolves once it can be read. If that fails, nothing is left. */
export async function startBackup(
  engine: Engine,
  { vmId, diskIds, since }: BackupRequest,
  context: ProviderContext,
): Promise<Backup> {
  const { signal, resources } = context;
  // A checkpoint takes its backup's description, and can be deleted only after that has ended.
  const checkpoint = await resources.track('checkpoint', { vmId });
  const resource = await resources.track('backup', { vmId });
  const content = {
    description: [resource, checkpoint].map(markerOf).join(' '),
    from_checkpoint_id: since,
    disks: { disk: diskIds.map((id) => ({ id })) },
  };
  const action = `The backup of the machine ${vmId}`;
  try {
    const id = idOf(
      (await engine.begin(urlPath`/vms/${vmId}/backups`, { action, body: ['backup', content], signal }))
        .reply,
    );
    const path = urlPath`/vms/${vmId}/backups/${id}`;
    const onceReady = async (): Promise<XmlElement | undefined> => {
      const backup = await engine.find(path, { signal });
      if (isStarting(backup)) return undefined;
      if (phaseOf(backup) === 'ready') return backup;
      throw new DroverError('PLATFORM_FAILED', `${action} did not start. Look at the engine's events.`);
    };
    const checkpointId = (
      await engine.until(onceReady, { signal, explain: () => `${action} is not ready` })
    ).text('to_checkpoint_id');
    return {
      id,
      disks: await engine.list(`${path}/disks`, { signal }),
      checkpoint: checkpointId ? { id: checkpointId, resource: checkpoint } : undefined,
    };
  } catch (error) {
    if (!signal.aborted) for (const each of [resource, checkpoint]) await resources.release(each);
    throw error;
  }
}

async function finalize(
  engine: Engine,
  path: string,
  action: string,
  { signal }: CallContext,
): Promise<void> {
  let wasAsked = false;
  const isOver = async (): Promise<boolean> => {
    const backup = await engine.find(path, { signal });
    const phase = phaseOf(backup);
    if (phase === 'ready' && !wasAsked)
      // It stays "ready" for a while after it has been asked, as by a run that was killed.
      await engine.begin(`${path}/finalize`, { action, signal }).catch((error: unknown) => {
        if (!/already/.test(String(error))) throw error;
      });
    wasAsked ||= phase === 'ready';
    return hasEnded(backup);
  };
  await engine.until(isOver, { signal, copiesData: true, explain: () => `${action} has had no effect` });
}

export async function endBackup(engine: Engine, resource: Resource, context: CallContext): Promise<void> {
  for (const path of await marked(engine, 'backups', resource, context))
    await finalize(engine, path, `Ending the backup ${markerOf(resource)}`, context);
}

/** Whether any run of Drover's made this snapshot or backup. */
export const isDrovers = (thing: XmlElement): boolean =>
  /^drover:[0-9a-f-]{36}/.test(thing.text('description') ?? '');

/** The backups that any run of Drover's has open on a machine. */
export async function openBackups(
  engine: Engine,
  vmId: string,
  { signal }: CallOptions,
): Promise<XmlElement[]> {
  // Engines before 4.4 have no backups.
  const backups = await unlessRefused(engine.list(urlPath`/vms/${vmId}/backups`, { signal }), 400, 403, 404);
  return backups?.filter((backup) => isDrovers(backup) && !hasEnded(backup)) ?? [];
}

/** The engine starts no machine during a backup, and a failed cutover starts its source before it tidies. */
export async function endOpenBackups(engine: Engine, vmId: string, context: CallContext): Promise<void> {
  for (const id of (await openBackups(engine, vmId, context)).map((backup) => idOf(backup))) {
    const path = urlPath`/vms/${vmId}/backups/${id}`;
    // A backup cannot end while it is read, and a transfer does not show which backup it reads.
    const diskIds = (await engine.list(`${path}/disks`, context)).map((disk) => idOf(disk));
    await endDownloads(engine, diskIds, context);
    await finalize(engine, path, `Ending the backup ${id}`, context);
  }
}

export async function deleteCheckpoint(
  engine: Engine,
  resource: Resource,
  context: CallContext,
): Promise<void> {
  const action = `Deleting the checkpoint ${markerOf(resource)}`;
  for (const path of await marked(engine, 'checkpoints', resource, context)) {
    // A backup may last for hours, and a checkpoint does no harm until the next run.
    const backups = await engine.list(urlPath`/vms/${detail(resource, 'vmId') ?? ''}/backups`, context);
    if (!backups.every(hasEnded))
      throw new DroverError(
        'PLATFORM_FAILED',
        `${action} is not allowed during a backup. Clean up once that has ended.`,
      );
    await engine.delete(path, { action, signal: context.signal });
  }
}
