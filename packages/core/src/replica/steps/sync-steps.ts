import { z } from 'zod';
import type { ChunkSource, DiskReader } from '../../contracts/disk.js';
import type { SourceSnapshot } from '../../contracts/export-provider.js';
import { type CopyStats, copyDisk } from '../../copy/copy-disk.js';
import { detectFirmware } from '../../model/firmware.js';
import type { Disk, Firmware, TargetDisk, TargetVm } from '../../model/vm.js';
import { defineStep, type Step, type StepContext } from '../../steps/step.js';
import { closing } from '../../toolkit/closing.js';
import { createMutex } from '../../toolkit/mutex.js';
import { mapConcurrently } from '../../toolkit/pool.js';
import {
  copiedDisksSchema,
  type RestorePoint,
  restorePointSchema,
  type SyncResult,
  snapshotSchema,
} from '../results.js';
import { addRestorePoint } from '../retention.js';
import { callContext, loadState, type ReplicaSetup, targetVmOf, updateState } from '../setup.js';
import { ledgerOf, pruneLedgers, usedVolumes } from '../state.js';
import { claimVolumes, sightWritten, stampAfterFailure } from '../volumes/claim.js';
import { keepStamps } from '../volumes/drift.js';
import { lookForVolumes } from '../volumes/missing.js';
import { adoptVolume, provideVolumes, requireVolume } from '../volumes/provide.js';
import { withConnections, withSource, withSourceDisk } from './connect.js';
import { type Upload, uploadDisk } from './upload-disk.js';

/** The steps that bring the replica up to date. */
export interface SyncSteps {
  /** Creates a volume for each disk that is new or has changed size, or whose volume is gone or may have another writer. */
  prepareVolumes: Step<{ snapshot: SourceSnapshot }>;
  /** Copies what differs, and settles unknown firmware from the partition tables. */
  copyDisks: Step<{ snapshot: SourceSnapshot }, { copied: SyncResult['disks']; firmware: Firmware }>;
  /** Snapshots the volumes, and lets go of restore points and volumes that are no longer needed. */
  saveRestorePoint: Step<
    { snapshot: SourceSnapshot; takenAt: string; firmware: Firmware },
    { restorePoint: RestorePoint }
  >;
}

/** Shared among the disks being copied, so that memory does not grow with their number. */
const chunksInFlight = 16;

type CopyOne = (reader: DiskReader, disk: TargetDisk, signal: AbortSignal) => Promise<CopyStats>;
type Copied = { copied: SyncResult['disks']; firmware: Firmware };

async function eachDisk(
  setup: ReplicaSetup,
  vm: TargetVm,
  from: ChunkSource,
  { signal, emit }: StepContext,
  copyOne: CopyOne,
): Promise<Copied> {
  const copy = (disk: TargetDisk, signal: AbortSignal) =>
    withSourceDisk(from, disk, signal, async (reader) => {
      const firmware = vm.firmware === 'unknown' ? await detectFirmware(reader, { signal }) : vm.firmware;
      const stats = await copyOne(reader, disk, signal);
      emit({ type: 'disk-finish', disk: disk.id, ...stats });
      return { firmware, copied: { id: disk.id, ...stats } };
    });
  const results = await mapConcurrently(vm.disks, setup.parallelDisks, copy, signal);
  const firmware = results.find((each) => each.firmware !== 'unknown')?.firmware ?? vm.firmware;
  return { copied: results.map(({ copied }) => copied), firmware };
}

async function updateVolumes(
  setup: ReplicaSetup,
  snapshot: SourceSnapshot,
  context: StepContext,
): Promise<Copied> {
  const vm = targetVmOf(setup, snapshot.vm);
  const { state, reconcile } = await claimVolumes(setup, vm.disks, context);
  const volumes = vm.disks.map((disk) => requireVolume(state, disk));
  const concurrency = Math.ceil(chunksInFlight / Math.min(vm.disks.length, setup.parallelDisks));
  return withConnections(setup, { snapshot, volumes }, context, async ({ from, to }) => {
    await reconcile(to);
    return eachDisk(setup, vm, from, context, async (reader, disk, signal) => {
      const { key, volume, isFork } = requireVolume(state, disk);
      const hadVolume =
        isFork || state.restorePoints.at(-1)?.disks.some(({ volumeKey }) => volumeKey === key);
      return closing(await to.openWriter(volume.id, { signal }), (writer) =>
        copyDisk(reader, writer, {
          ledger: ledgerOf(context.records, key),
          changeToken: snapshot.changeTokens?.[disk.id],
          since: hadVolume ? state.baseline?.changeTokens?.[disk.id] : undefined,
          bandwidth: setup.bandwidth,
          concurrency,
          progress: { subject: disk.id },
          onEvent: context.emit,
          signal,
        }),
      );
    });
  });
}

function uploadVolumes(
  setup: ReplicaSetup,
  upload: Upload,
  snapshot: SourceSnapshot,
  context: StepContext,
): Promise<Copied> {
  const vm = targetVmOf(setup, snapshot.vm);
  const inTurn = createMutex();
  return withSource(setup, snapshot, context, (from) =>
    eachDisk(setup, vm, from, context, async (reader, disk, signal) => {
      const call = callContext(setup, context, 'target', signal);
      const { volume, stats } = await uploadDisk(upload, { vm, disk, reader }, setup.bandwidth, call);
      await inTurn(() => adoptVolume(setup, disk, { ...volume, zeroed: false }, { ...context, ...call }));
      return stats;
    }),
  );
}

export function syncSteps(setup: ReplicaSetup): SyncSteps {
  return {
    prepareVolumes: defineStep({
      name: 'prepare-volumes',
      input: z.object({ snapshot: snapshotSchema }),
      output: z.object({}),
      async run({ snapshot }, context) {
        const state = await lookForVolumes(setup, context);
        if (!setup.target.uploadVolume)
          await provideVolumes(setup, targetVmOf(setup, snapshot.vm), state, context);
        return {};
      },
    }),

    copyDisks: defineStep({
      name: 'copy-disks',
      input: z.object({ snapshot: snapshotSchema }),
      output: z.object({ copied: copiedDisksSchema, firmware: z.enum(['bios', 'uefi', 'unknown']) }),
      async run({ snapshot }, context) {
        const upload = setup.target.uploadVolume?.bind(setup.target);
        if (upload) return uploadVolumes(setup, upload, snapshot, context);
        return updateVolumes(setup, snapshot, context).catch(async (error: unknown) => {
          // A source that a cutover has shut down must not wait for it.
          if (!setup.attempts.has(context.records)) await stampAfterFailure(setup, context);
          throw error;
        });
      },
    }),

    saveRestorePoint: defineStep({
      name: 'save-restore-point',
      input: z.object({
        snapshot: snapshotSchema,
        takenAt: z.string(),
        firmware: z.enum(['bios', 'uefi', 'unknown']),
      }),
      output: z.object({ restorePoint: restorePointSchema }),
      async run({ snapshot, takenAt, firmware }, context) {
        const before = await loadState(setup, context.records);
        const call = callContext(setup, context, 'target');
        const snapshotDisk = async (disk: Disk) => {
          const { key, volume } = requireVolume(before, disk);
          return { volumeKey: key, snapshot: await setup.target.snapshotVolume(volume, call) };
        };
        const disks = await mapConcurrently(
          snapshot.vm.disks,
          setup.parallelDisks,
          snapshotDisk,
          context.signal,
        );
        const sightings = await sightWritten(setup, before, context);
        const vm = { ...snapshot.vm, firmware };
        const point = {
          id: before.lastRestorePointId + 1,
          takenAt,
          consistency: snapshot.consistency,
          vm,
          suspect: false,
        };
        let dropped = 0;
        const after = await updateState(setup, context.records, (state) => {
          dropped = addRestorePoint(setup, state, { point, disks, resources: call.resources.ids() });
          keepStamps(state.volumes, sightings);
          state.baseline = snapshot;
          for (const each of state.volumes) if (each.writer === context.lease.id) each.writer = undefined;
          const used = usedVolumes(state);
          state.volumes = state.volumes.filter(({ key }) => used.has(key));
        });
        if (dropped > 1) {
          const message = `The replica now keeps fewer restore points, so the oldest ${dropped} are deleted.`;
          context.emit({ type: 'notice', severity: 'info', message });
        }
        await pruneLedgers(context.records, after);
        return { restorePoint: point };
      },
    }),
  };
}
