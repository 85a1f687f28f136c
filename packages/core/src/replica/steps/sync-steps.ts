import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { ChunkSource, DiskReader } from '../../contracts/disk.js';
import type { SourceSnapshot } from '../../contracts/export-provider.js';
import type { NewVolume } from '../../contracts/import-provider.js';
import { type CopyStats, copyDisk } from '../../copy/copy-disk.js';
import { resetLedger } from '../../copy/ledger.js';
import { DroverError } from '../../errors.js';
import { detectFirmware } from '../../model/firmware.js';
import type { Disk, Firmware, TargetDisk, TargetVm } from '../../model/vm.js';
import { defineStep, type ResourceScope, type Step, type StepContext } from '../../steps/step.js';
import type { Records } from '../../store/state-store.js';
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
import { callContext, loadState, type ReplicaSetup, targetVmOf, updateState } from '../setup.js';
import { ledgerOf, pruneLedgers, type ReplicaState, type ReplicaVolume, volumeOf } from '../state.js';
import { withConnections, withSource, withSourceDisk } from './connect.js';
import { type Upload, uploadDisk } from './upload-disk.js';

/** The steps that bring the replica up to date. */
export interface SyncSteps {
  /** Creates a volume for each disk that is new, has changed size, or has lost its volume. */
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

const usedVolumes = ({ restorePoints }: ReplicaState): Set<string> =>
  new Set(restorePoints.flatMap(({ disks }) => disks.map(({ volumeKey }) => volumeKey)));

function requireVolume(state: ReplicaState, disk: Disk): ReplicaVolume {
  const volume = volumeOf(state, disk);
  if (volume) return volume;
  throw new DroverError('CONTRACT_VIOLATION', `Disk ${disk.id} has no volume. Run prepare-volumes first.`);
}

async function dropVanishedVolumes(setup: ReplicaSetup, context: StepContext): Promise<ReplicaState> {
  let state = await loadState(setup, context.records);
  for (const { key, diskId, volume } of state.volumes) {
    if ((await setup.target.hasVolume?.(volume, context)) ?? true) continue;
    const message = `The replica volume of disk ${diskId} is gone, and its restore points with it. It is copied again.`;
    context.emit({ type: 'notice', severity: 'warning', message });
    state = await updateState(setup, context.records, (stored) => {
      stored.volumes = stored.volumes.filter((each) => each.key !== key);
      stored.restorePoints = stored.restorePoints.filter(({ disks }) =>
        disks.every((each) => each.volumeKey !== key),
      );
    });
  }
  return state;
}

/** Makes a volume the disk's own. Any earlier one goes, unless a restore point needs it. */
async function adoptVolume(
  setup: ReplicaSetup,
  disk: Disk,
  { zeroed, ...volume }: NewVolume,
  { resources, records }: { resources: ResourceScope; records: Records },
): Promise<void> {
  if (volume.sizeBytes < disk.sizeBytes) {
    throw new DroverError(
      'NO_SPACE',
      `${setup.target.name} made a volume of ${volume.sizeBytes} bytes for a disk of ${disk.sizeBytes}. It must round up.`,
    );
  }
  const key = randomUUID();
  await resetLedger(ledgerOf(records, key), { sizeBytes: disk.sizeBytes, zeroed });
  await updateState(setup, records, (state) => {
    const used = usedVolumes(state);
    state.volumes = [
      ...state.volumes.filter((each) => each.diskId !== disk.id || used.has(each.key)),
      { key, diskId: disk.id, diskSizeBytes: disk.sizeBytes, volume, resources: resources.ids() },
    ];
  });
}

type CopyOne = (reader: DiskReader, disk: TargetDisk, signal: AbortSignal) => Promise<CopyStats>;
type Copied = { copied: SyncResult['disks']; firmware: Firmware };

async function eachDisk(
  setup: ReplicaSetup,
  vm: TargetVm,
  { from, signal }: { from: ChunkSource; signal: AbortSignal },
  copyOne: CopyOne,
): Promise<Copied> {
  const copy = (disk: TargetDisk, signal: AbortSignal) =>
    withSourceDisk(from, disk, signal, async (reader) => ({
      firmware: vm.firmware === 'unknown' ? await detectFirmware(reader, { signal }) : vm.firmware,
      copied: { id: disk.id, ...(await copyOne(reader, disk, signal)) },
    }));
  const results = await mapConcurrently(vm.disks, setup.parallelDisks, copy, signal);
  const firmware = results.find((each) => each.firmware !== 'unknown')?.firmware ?? vm.firmware;
  return { copied: results.map(({ copied }) => copied), firmware };
}

async function updateVolumes(
  setup: ReplicaSetup,
  snapshot: SourceSnapshot,
  context: StepContext,
): Promise<Copied> {
  const state = await loadState(setup, context.records);
  const vm = targetVmOf(setup, snapshot.vm);
  const volumes = vm.disks.map((disk) => requireVolume(state, disk));
  const concurrency = Math.ceil(chunksInFlight / Math.min(vm.disks.length, setup.parallelDisks));
  return withConnections(setup, { snapshot, volumes }, context, ({ from, to }) =>
    eachDisk(setup, vm, { from, signal: context.signal }, async (reader, disk, signal) => {
      const { key, volume } = requireVolume(state, disk);
      const hadVolume = state.restorePoints.at(-1)?.disks.some(({ volumeKey }) => volumeKey === key);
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
    }),
  );
}

function uploadVolumes(
  setup: ReplicaSetup,
  upload: Upload,
  snapshot: SourceSnapshot,
  context: StepContext,
): Promise<Copied> {
  const [vm, inTurn] = [targetVmOf(setup, snapshot.vm), createMutex()];
  return withSource(setup, snapshot, context, (from) =>
    eachDisk(setup, vm, { from, signal: context.signal }, async (reader, disk, signal) => {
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
        const state = await dropVanishedVolumes(setup, context);
        if (setup.target.uploadVolume) return {};
        const vm = targetVmOf(setup, snapshot.vm);
        for (const disk of vm.disks.filter((each) => !volumeOf(state, each))) {
          if (state.volumes.some(({ diskId }) => diskId === disk.id)) {
            const message = `Disk ${disk.id} changed size, so it is copied in full to a new volume.`;
            context.emit({ type: 'notice', severity: 'info', message });
          }
          const call = callContext(setup, context, 'target');
          await adoptVolume(setup, disk, await setup.target.createVolume({ vm, disk }, call), {
            ...context,
            ...call,
          });
        }
        return {};
      },
    }),

    copyDisks: defineStep({
      name: 'copy-disks',
      input: z.object({ snapshot: snapshotSchema }),
      output: z.object({ copied: copiedDisksSchema, firmware: z.enum(['bios', 'uefi', 'unknown']) }),
      async run({ snapshot }, context) {
        const upload = setup.target.uploadVolume?.bind(setup.target);
        return upload
          ? uploadVolumes(setup, upload, snapshot, context)
          : updateVolumes(setup, snapshot, context);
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
        const vm = { ...snapshot.vm, firmware };
        const point = {
          id: before.lastRestorePointId + 1,
          takenAt,
          consistency: snapshot.consistency,
          vm,
          suspect: false,
        };
        const after = await updateState(setup, context.records, (state) => {
          const points = [...state.restorePoints, { point, disks, resources: call.resources.ids() }];
          state.restorePoints = points.slice(-setup.keepRestorePoints);
          state.lastRestorePointId = point.id;
          state.baseline = snapshot;
          const used = usedVolumes(state);
          state.volumes = state.volumes.filter(({ key }) => used.has(key));
        });
        await pruneLedgers(context.records, after);
        return { restorePoint: point };
      },
    }),
  };
}
