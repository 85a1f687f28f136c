import {
  type CallOptions,
  DroverError,
  type ProviderContext,
  type SnapshotRequest,
  type SourceSnapshot,
} from '@drover/core';
import { urlPath } from '@drover/core/http';
import { Findings, toDroverError } from '@drover/core/toolkit';
import type { XmlElement } from '@drover/core/xml';
import { z } from 'zod';
import type { Engine } from '../api/engine.js';
import { powerStateOf } from '../api/power.js';
import { idOf, isAtLeast, isSet, numberAt } from '../api/xml.js';
import { type Backup, startBackup } from '../resources/backups.js';
import { createSnapshot, snapshotDisks } from '../resources/snapshots.js';
import { Inventory, type Machine } from './inventory.js';
import type { OvirtSourceOptions } from './options.js';

export interface SourceSetup {
  engine: Engine;
  options: OvirtSourceOptions;
}

/** What `connect` needs to know of a point in time. */
export const detailsSchema = z.object({
  backup: z.string().optional(),
  snapshot: z.string().optional(),
  /** The disks that one of those holds. The others are read as they are, while the machine is off. */
  held: z.array(z.string()),
  /** By disk id: the checkpoint that the backup lists its changes from. */
  since: z.record(z.string(), z.string()),
  /** When the machine was last stopped. */
  stoppedAt: z.string().optional(),
});

type Captured = Pick<SourceSnapshot, 'changeTokens' | 'retainedResources'> &
  Pick<z.infer<typeof detailsSchema>, 'backup' | 'snapshot'> & {
    disks: XmlElement[];
    since?: Record<string, string>;
  };

/** Only such a disk keeps its bitmaps from one backup to the next. */
export const isTracked = (disk: XmlElement | undefined): boolean =>
  disk?.text('backup') === 'incremental' && disk.text('format') === 'cow';

/** Why a machine can have no backup, if so. Earlier releases cannot mark one, or mix full and incremental disks. */
export async function backupObstacle(
  engine: Engine,
  { cluster }: Machine,
  call: CallOptions,
): Promise<string | undefined> {
  if (!isAtLeast(await engine.get('', call), 'product_info.version', 4, 4, 10))
    return 'the engine is older than 4.4.10';
  return isAtLeast(cluster?.xml, 'version', 4, 5)
    ? undefined
    : `the level of the cluster ${cluster?.name} is below 4.5`;
}

/** The last sync's checkpoint, if the engine still vouches for it. Restoring a snapshot makes it invalid. */
async function usableCheckpoint(
  engine: Engine,
  { vm, previous }: SnapshotRequest,
  call: CallOptions,
): Promise<string | undefined> {
  const [id] = Object.values(previous?.changeTokens ?? {});
  const checkpoint = id && (await engine.find(urlPath`/vms/${vm.id}/checkpoints/${id}`, call));
  return checkpoint && checkpoint.text('state') !== 'invalid' ? id : undefined;
}

/** Rethrows unless the engine has declined, so that a lesser way is worth trying. */
function giveUp(error: unknown, instead: string, { emit, signal }: ProviderContext): undefined {
  const { code, message, retryable } = toDroverError(error);
  if (retryable || signal.aborted || !['PLATFORM_FAILED', 'PERMISSION_DENIED', 'NOT_FOUND'].includes(code))
    throw error;
  emit({ type: 'notice', severity: 'warning', message: `${message} ${instead}` });
}

async function byBackup(
  engine: Engine,
  machine: Machine,
  diskIds: string[],
  request: SnapshotRequest,
  context: ProviderContext,
): Promise<Captured> {
  const start = (since?: string): Promise<Backup> =>
    startBackup(engine, { vmId: machine.vm.id, diskIds, since }, context);
  const last = await usableCheckpoint(engine, request, context);
  // A bitmap that was lost, as when a host crashed, shows only now.
  const incremental =
    last &&
    (await start(last).catch((error: unknown) => giveUp(error, 'A full one is made instead.', context)));
  const { id, disks, checkpoint } = incremental || (await start());
  const tracked = checkpoint ? diskIds.filter((diskId) => isTracked(machine.disks.get(diskId))) : [];
  const partial = incremental ? disks.filter((disk) => disk.text('backup_mode') === 'incremental') : [];
  return {
    backup: id,
    disks,
    since: Object.fromEntries(partial.map((disk) => [idOf(disk), last ?? ''])),
    changeTokens: Object.fromEntries(tracked.map((diskId) => [diskId, checkpoint?.id ?? ''])),
    retainedResources: checkpoint && tracked.length > 0 ? [checkpoint.resource.id] : [],
  };
}

async function hold(
  { engine, options }: SourceSetup,
  machine: Machine,
  diskIds: string[],
  request: SnapshotRequest,
  context: ProviderContext,
): Promise<Captured> {
  const { replica_export_mechanism: mechanism = 'auto' } = options;
  const { id: vmId, powerState } = machine.vm;
  if (diskIds.length === 0) return { disks: [] };
  if (mechanism === 'backup') return byBackup(engine, machine, diskIds, request, context);
  if (mechanism === 'auto' && !(await backupObstacle(engine, machine, context))) {
    const captured = await byBackup(engine, machine, diskIds, request, context).catch((error: unknown) =>
      giveUp(error, 'The disks are read in full instead.', context),
    );
    if (captured) return captured;
  }
  if (powerState === 'stopped') return { disks: [] };
  const snapshot = await createSnapshot(
    engine,
    vmId,
    diskIds.map((id) => ({ id })),
    context,
  );
  return { snapshot, disks: await snapshotDisks(engine, vmId, snapshot, context) };
}

export async function capture(
  setup: SourceSetup,
  request: SnapshotRequest,
  context: ProviderContext,
): Promise<SourceSnapshot> {
  const { engine, options } = setup;
  const machine = await new Inventory(engine, options, context).get(request.vm.id);
  const isWanted = (id: string | undefined): boolean => !request.excludedDisks?.includes(id ?? '');
  const findings = new Findings();
  findings.concerns.push(...machine.vm.concerns.filter(({ disk }) => isWanted(disk)));
  const wanted = findings.require(machine.vm.disks.filter(({ id }) => isWanted(id)));
  const held = wanted.map(({ id }) => id).filter((id) => !isSet(machine.disks.get(id), 'shareable'));
  const {
    disks: captured,
    backup,
    snapshot,
    since = {},
    ...tracking
  } = await hold(setup, machine, held, request, context);

  const after = await engine.get(urlPath`/vms/${machine.vm.id}`, context);
  const stoppedAt = machine.xml.text('stop_time');
  const wasOff = machine.vm.powerState === 'stopped';
  const disks = wanted.map((disk) => {
    const found = captured.find((each) => idOf(each) === disk.id);
    if (found) return { ...disk, sizeBytes: numberAt(found, 'provisioned_size') };
    if (wasOff) return disk;
    throw new DroverError(
      'SOURCE_CHANGED',
      `The engine left disk ${disk.id} out of the point in time. Run it again.`,
      { retryable: true },
    );
  });
  const isOff = wasOff && powerStateOf(after) === 'stopped' && after.text('stop_time') === stoppedAt;
  return {
    ...tracking,
    vm: { ...machine.vm, disks, powerState: wasOff && !isOff ? 'running' : machine.vm.powerState },
    // The engine freezes a guest that has an agent, and does not say whether that worked.
    consistency: isOff ? 'offline' : 'crash',
    details: { backup, snapshot, held: captured.map((disk) => idOf(disk)), since, stoppedAt },
  };
}
