import { type CallOptions, DroverError, type ProviderContext, type Resource } from '@drover/core';
import { unlessRefused } from '@drover/core/http';
import type { Backup, Checkpoint } from '../api/kinds.js';
import { complaintOf, conditionOf } from '../api/objects.js';
import { GiB, quantityOf } from '../api/quantity.js';
import { createToken, lifetimeOf, referenceTo } from '../exports/export.js';
import { createOwned } from '../resources.js';
import { devicesOf } from './describe.js';
import type { Found } from './inventory.js';
import type { SourceSetup } from './setup.js';

/** The tracker of an earlier sync, and the checkpoint that this sync's changes must count from. */
export interface Baseline {
  tracker: string;
  checkpoint: string;
}

export interface StartedBackup {
  backup: Backup;
  secret: string;
  tracker: { name: string; resource: Resource };
  isIncremental: boolean;
}

/** Why the disks of a running machine can have no backup, if so. */
export function backupObstacle({ instance, spec }: Found, diskIds: string[]): string | undefined {
  const state = instance?.status?.changedBlockTracking?.state;
  if (state !== 'Enabled') return `changed block tracking is ${state ?? 'off'} for it`;
  const untracked = devicesOf(spec).find(
    ({ name, changedBlockTracking }) => diskIds.includes(name) && !changedBlockTracking,
  );
  return untracked && `its disk ${untracked.name} lacks changedBlockTracking`;
}

/** After a restart, KubeVirt first finds out whether the checkpoint has survived. */
async function checkpointOf(
  { cluster }: SourceSetup,
  { tracker, checkpoint }: Baseline,
  { signal }: CallOptions,
): Promise<Checkpoint | undefined> {
  const { latestCheckpoint: latest } = await cluster.until(
    'tracker',
    tracker,
    (now) => !now?.status?.checkpointRedefinitionRequired && (now?.status ?? {}),
    { signal, explain: () => `The checkpoint of ${tracker} is not redefined` },
  );
  return latest?.name === checkpoint ? latest : undefined;
}

/**
 * A tracker moves on with every backup, also that of a verification or of a sync that fails. So each backup gets a
 * tracker of its own, which starts from the last complete sync's checkpoint.
 */
export async function startBackup(
  setup: SourceSetup,
  { vm }: Found,
  baseline: Baseline | undefined,
  context: ProviderContext,
): Promise<StartedBackup> {
  const { cluster, options } = setup;
  const latestCheckpoint = baseline && (await checkpointOf(setup, baseline, context));
  const tracker = await createOwned(
    cluster,
    'tracker',
    { content: { spec: { source: referenceTo('machine', vm.name) } } },
    context,
  );
  if (latestCheckpoint)
    await unlessRefused(
      cluster.update('tracker', tracker.name, () => ({ status: { latestCheckpoint } }), context),
      403,
    );

  const diskBytes = vm.disks.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
  const storage = quantityOf((diskBytes * (options.backup_scratch_percent ?? 25)) / 100 + GiB);
  const claim = {
    storageClassName: options.backup_storage_class,
    volumeMode: 'Filesystem',
    accessModes: ['ReadWriteOnce'],
  };
  const scratch = await createOwned(
    cluster,
    'claim',
    { content: { spec: { ...claim, resources: { requests: { storage } } } } },
    context,
  );
  const secret = await createToken(cluster, context);
  const spec = {
    ...{ source: referenceTo('tracker', tracker.name), mode: 'Pull', pvcName: scratch.name },
    ...{ tokenSecretRef: secret, ttlDuration: lifetimeOf(cluster) },
  };
  const { name } = await createOwned(cluster, 'backup', { content: { spec } }, context);
  const look = (now: Backup | undefined): Backup | false => {
    if (!now || ['Failed', 'Complete'].some((type) => conditionOf(now, type)?.status === 'True'))
      throw new DroverError('PLATFORM_FAILED', `The backup of ${vm.name} failed${complaintOf(now)}.`);
    return Boolean(now.status?.includedVolumes?.some(({ dataEndpoint }) => dataEndpoint)) && now;
  };
  const backup = await cluster.until('backup', name, look, {
    signal: context.signal,
    explain: (last) => `The backup of ${vm.name} is not ready${complaintOf(last)}`,
  });
  return {
    backup,
    secret,
    tracker,
    isIncremental: latestCheckpoint !== undefined && backup.status?.type === 'Incremental',
  };
}
