import type { ChunkSource } from '../../contracts/disk.js';
import { DroverError } from '../../errors.js';
import type { Disk } from '../../model/vm.js';
import { withDeadline } from '../../steps/deadline.js';
import type { StepContext } from '../../steps/step.js';
import { forEachConcurrently } from '../../toolkit/pool.js';
import { loadState, type ReplicaSetup, updateState } from '../setup.js';
import type { ReplicaState, ReplicaVolume } from '../state.js';
import { keepStamps, markVolume, reconcile, type Sighting, sightVolumes } from './drift.js';
import { isContested, requireVolume } from './provide.js';

/** A run's right to write to some volumes. */
export interface Claim {
  state: ReplicaState;
  /** Reads back those whose ledgers are in doubt. Call it before the first write. */
  reconcile(to: ChunkSource): Promise<void>;
}

/** A stamp is worth only a short wait after a failure: without it, the next run reads the volume back. */
const lateStampTimeoutMs = 10_000;

/** Records, before any of them is opened, that this run is going to write to the disks' volumes. */
export async function claimVolumes(setup: ReplicaSetup, disks: Disk[], context: StepContext): Promise<Claim> {
  const { lease, records, signal } = context;
  const before = await loadState(setup, records);
  const entries = disks.map((disk) => requireVolume(before, disk));
  const contested = entries.find((each) => isContested(each, context));
  if (contested)
    throw new DroverError(
      'CONTRACT_VIOLATION',
      `An earlier run may still write to the volume of disk ${contested.diskId}. Run prepare-volumes first.`,
    );
  const unchecked = entries.filter(({ trustedBy }) => trustedBy !== lease.id);
  const doubted = (await sightVolumes(setup, unchecked, context)).filter(({ hasDrifted }) => hasDrifted);
  const marked = new Set<string>();
  const mark = async (entry: ReplicaVolume): Promise<void> => {
    if (await markVolume(setup, entry, context)) marked.add(entry.key);
  };
  await forEachConcurrently(entries, setup.parallelDisks, mark, signal);
  const record = (stillDoubted: Sighting[]): Promise<ReplicaState> =>
    updateState(setup, records, (state) => {
      for (const disk of disks) {
        const volume = requireVolume(state, disk);
        const isTrusted =
          marked.has(volume.key) && !stillDoubted.some(({ entry }) => entry.key === volume.key);
        Object.assign(volume, {
          writer: lease.id,
          stamp: undefined,
          trustedBy: isTrusted ? lease.id : undefined,
        });
      }
    });
  return {
    state: await record(doubted),
    async reconcile(to) {
      if (doubted.length === 0) return;
      await reconcile(setup, doubted, to, context);
      await record([]);
    },
  };
}

/** The stamps of the volumes that this run has written to, with ledgers that it has kept true. */
export function sightWritten(
  setup: ReplicaSetup,
  state: ReplicaState,
  context: StepContext,
): Promise<Sighting[]> {
  const written = state.volumes.filter(
    ({ trustedBy, writer }) => trustedBy === context.lease.id && writer === trustedBy,
  );
  return sightVolumes(setup, written, context);
}

/** After a copy that failed or was cancelled, spares the next one a reading of the volumes. It never rejects. */
export async function stampAfterFailure(setup: ReplicaSetup, context: StepContext): Promise<void> {
  if (!setup.target.stampOf) return;
  const deadline = { what: 'Stamping the volumes', timeoutMs: lateStampTimeoutMs, graceMs: 0 };
  try {
    const state = await loadState(setup, context.records);
    const quiet = { ...context, emit: () => undefined };
    const sightings = await withDeadline(deadline, (signal) =>
      sightWritten(setup, state, { ...quiet, signal }),
    );
    await updateState(setup, context.records, ({ volumes }) => keepStamps(volumes, sightings));
  } catch {
    // The copy's own error is the one to report.
  }
}
