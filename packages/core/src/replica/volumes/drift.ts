import { randomUUID } from 'node:crypto';
import type { ChunkSource } from '../../contracts/disk.js';
import type { VolumeStamp } from '../../contracts/import-provider.js';
import type { CallContext } from '../../contracts/provider.js';
import { countBytes } from '../../copy/allocation.js';
import { Ledger } from '../../copy/ledger.js';
import { readBack } from '../../copy/read-back.js';
import { toDroverError } from '../../errors.js';
import type { StepContext } from '../../steps/step.js';
import { closing } from '../../toolkit/closing.js';
import { formatBytes } from '../../toolkit/format-bytes.js';
import { mapConcurrently } from '../../toolkit/pool.js';
import { callContext, type ReplicaSetup, updateState } from '../setup.js';
import { ledgerOf, type ReplicaVolume } from '../state.js';

/** A replica volume, and what its target says of it now. */
export interface Sighting {
  entry: ReplicaVolume;
  /** Absent where the target has no stamps, or did not give one. */
  now: VolumeStamp | undefined;
  /** Whether the stamp gives a reason to doubt the ledger. */
  hasDrifted: boolean;
}

/** A target that refuses for good, as for want of a permission, costs a reading of the volume and not the run. */
async function unlessRefused<T>(call: Promise<T> | undefined, context: CallContext): Promise<T | undefined> {
  try {
    return await call;
  } catch (thrown) {
    const error = toDroverError(thrown);
    if (error.retryable || context.signal.aborted) throw thrown;
    const message = `A replica volume cannot be stamped, so it is read back before it is trusted: ${error.message}`;
    context.emit({ type: 'notice', severity: 'warning', message });
    return undefined;
  }
}

export function sightVolumes(
  { target, parallelDisks }: ReplicaSetup,
  entries: ReplicaVolume[],
  context: CallContext,
): Promise<Sighting[]> {
  const sight = async (entry: ReplicaVolume, signal: AbortSignal): Promise<Sighting> => {
    if (!target.stampOf) return { entry, now: undefined, hasDrifted: false };
    const now = await unlessRefused(target.stampOf(entry.volume, { ...context, signal }), context);
    return { entry, now, hasDrifted: !now || now.stamp !== entry.stamp };
  };
  return mapConcurrently(entries, parallelDisks, sight, context.signal);
}

/** Makes the stamps in every earlier copy of the state wrong. Resolves to whether that worked. */
export async function markVolume(
  { target }: ReplicaSetup,
  { volume }: ReplicaVolume,
  context: CallContext,
): Promise<boolean> {
  if (!target.markVolume) return true;
  const marking = target.markVolume(volume, randomUUID(), context).then(() => true);
  return (await unlessRefused(marking, context)) ?? false;
}

/** Stores the stamps, as part of a change of the state. */
export function keepStamps(volumes: ReplicaVolume[], sightings: Sighting[]): void {
  for (const volume of volumes) {
    const sighting = sightings.find(({ entry }) => entry.key === volume.key);
    if (sighting) Object.assign(volume, { stamp: sighting.now?.stamp, trustedBy: undefined });
  }
}

async function readVolume(setup: ReplicaSetup, sighting: Sighting, to: ChunkSource, context: StepContext) {
  const { key, volume, diskId: subject, diskSizeBytes: sizeBytes } = sighting.entry;
  const { signal, emit } = context;
  const ledger = await Ledger.open(ledgerOf(context.records, key), sizeBytes);
  const found = await closing(await to.openReader(volume.id, { signal }), (reader) =>
    readBack(reader, ledger, { signal, emit, sizeBytes, subject, bandwidth: setup.bandwidth }),
  );
  return { ...sighting, ...found, ledger, wrongBytes: countBytes(found.wrong, sizeBytes) };
}

/** Reads volumes back, and has the next sync copy every block that is not as their ledgers say. */
export async function reconcile(
  setup: ReplicaSetup,
  sightings: Sighting[],
  to: ChunkSource,
  context: StepContext,
): Promise<void> {
  const read = (sighting: Sighting, signal: AbortSignal) =>
    readVolume(setup, sighting, to, { ...context, signal });
  const results = await mapConcurrently(sightings, setup.parallelDisks, read, context.signal);
  for (const { entry, now, hasDrifted, wrong, unproven, ledger, wrongBytes } of results) {
    if (wrongBytes > 0) {
      // A change that no stamp showed may be older than any snapshot.
      if (!hasDrifted || now?.hasTouchedSnapshots)
        await updateState(setup, context.records, ({ restorePoints }) => {
          for (const { point, disks } of restorePoints)
            if (disks.some(({ volumeKey }) => volumeKey === entry.key)) point.suspect = true;
        });
      const message =
        `${formatBytes(wrongBytes)} of the replica of disk ${entry.diskId} is not what the state says. Something else ` +
        'has written to it, or one of the two was restored. A sync copies that part again.';
      context.emit({ type: 'notice', severity: 'warning', message });
      await ledger.forget(wrong);
    }
    if (hasDrifted || wrongBytes > 0) await ledger.forget(unproven);
  }
}

/** Connects to the target in order to {@link reconcile} these volumes, if there are any. */
export async function connectAndReconcile(
  setup: ReplicaSetup,
  sightings: Sighting[],
  context: StepContext,
): Promise<void> {
  if (sightings.length === 0) return;
  const call = callContext(setup, context, 'target');
  const volumes = sightings.map(({ entry }) => entry.volume);
  await closing(await setup.target.connect(volumes, call), (to) => reconcile(setup, sightings, to, context));
  await call.resources.releaseAll();
}
