import { z } from 'zod';
import type { SourceSnapshot } from '../contracts/export-provider.js';
import type { Volume, VolumeSnapshot } from '../contracts/import-provider.js';
import { jsonObjectSchema } from '../model/json.js';
import type { Disk } from '../model/vm.js';
import { type Records, recordsUnder } from '../store/state-store.js';
import { type StoredDocument, storedDocument } from '../store/stored-document.js';
import {
  type Deployment,
  deploymentSchema,
  type RestorePoint,
  restorePointSchema,
  snapshotSchema,
  volumeSchema,
} from './results.js';

/** Says which installation of which platform. */
export interface EndpointRef {
  provider: string;
  endpoint: string;
}

/** The target volume that mirrors one source disk at one size. */
export interface ReplicaVolume {
  /** Names its ledger, and is what restore points refer to. */
  key: string;
  diskId: string;
  diskSizeBytes: number;
  volume: Volume;
  resources: string[];
  /** The id of the lease that last opened it for writing, until that run has saved its restore point. */
  writer?: string | undefined;
  /** Whether it began as a copy of the disk's earlier volume, whose ledger it took over. */
  isFork?: boolean | undefined;
  /** The target's stamp when the ledger was last known to be true of the volume. Absent while a run writes. */
  stamp?: string | undefined;
  /** The id of the lease whose run has made sure that the ledger is true, and is now writing. */
  trustedBy?: string | undefined;
  /** Since when the target does not find it, in ISO 8601. It may come back, and its restore points with it. */
  missingSince?: string | undefined;
}

export interface StoredRestorePoint {
  point: RestorePoint;
  /** In the order of the machine's disks. */
  disks: { volumeKey: string; snapshot: VolumeSnapshot }[];
  resources: string[];
}

/**
 * Everything that a replica remembers, in one record. A journalled resource lives as long as this record
 * names it, so taking one on or letting it go is a single atomic write.
 */
export interface ReplicaState {
  source: EndpointRef;
  target: EndpointRef;
  /** As the user named it. */
  vm: string;
  /** The source's own id for it, from the first sync on. */
  vmId?: string | undefined;
  volumes: ReplicaVolume[];
  /** Oldest first. */
  restorePoints: StoredRestorePoint[];
  lastRestorePointId: number;
  /** As its owner last set it. */
  keepRestorePoints?: number | undefined;
  /** What is put on the machines that this replica hands over. That of a `revocable` cutover is replaced once it is final. */
  marks?: { cutover: string; revocable: string; deploy: string } | undefined;
  /** The ids of the last few machines that were marked and then given up on purpose. */
  discarded?: string[] | undefined;
  /** The snapshot behind the newest restore point. */
  baseline?: SourceSnapshot | undefined;
  deployments: { deployment: Deployment; resources: string[] }[];
  /** From the moment that a cutover's machine exists. Holding `resources` keeps the source off. */
  cutover?: { vmId: string; done: boolean; resources: string[] } | undefined;
}

const endpoint = z.object({ provider: z.string(), endpoint: z.string() });
const resources = z.array(z.string());
const snapshot = z.object({ id: z.string(), details: jsonObjectSchema });

export const stateDocument: StoredDocument<ReplicaState> = storedDocument(
  'replica',
  z.object({
    source: endpoint,
    target: endpoint,
    vm: z.string(),
    vmId: z.string().optional(),
    volumes: z.array(
      z.object({
        key: z.string(),
        diskId: z.string(),
        diskSizeBytes: z.int(),
        volume: volumeSchema,
        resources,
        writer: z.string().optional(),
        isFork: z.boolean().optional(),
        stamp: z.string().optional(),
        trustedBy: z.string().optional(),
        missingSince: z.string().optional(),
      }),
    ),
    restorePoints: z.array(
      z.object({
        point: restorePointSchema,
        disks: z.array(z.object({ volumeKey: z.string(), snapshot })),
        resources,
      }),
    ),
    lastRestorePointId: z.int(),
    keepRestorePoints: z.int().positive().optional(),
    marks: z.object({ cutover: z.string(), revocable: z.string(), deploy: z.string() }).optional(),
    discarded: z.array(z.string()).optional(),
    baseline: snapshotSchema.optional(),
    deployments: z.array(z.object({ deployment: deploymentSchema, resources })),
    cutover: z.object({ vmId: z.string(), done: z.boolean(), resources }).optional(),
  }),
);

/** The ids of the resources that cleanup must spare. */
export function heldResources(state: ReplicaState): string[] {
  const holders = [...state.volumes, ...state.restorePoints, ...state.deployments];
  return [
    ...holders.flatMap((holder) => holder.resources),
    ...(state.cutover?.resources ?? []),
    ...(state.baseline?.retainedResources ?? []),
  ];
}

/** A disk that changes size, or is uploaded again, gets a new volume, so that older restore points stay whole. */
export function volumeOf(state: ReplicaState, disk: Disk): ReplicaVolume | undefined {
  return state.volumes.findLast(
    ({ diskId, diskSizeBytes, missingSince }) =>
      diskId === disk.id && diskSizeBytes === disk.sizeBytes && !missingSince,
  );
}

/** The restore points whose volumes are all there, oldest first. */
export function availablePoints({ restorePoints, volumes }: ReplicaState): StoredRestorePoint[] {
  const missing = new Set(volumes.filter(({ missingSince }) => missingSince).map(({ key }) => key));
  return restorePoints.filter(({ disks }) => disks.every(({ volumeKey }) => !missing.has(volumeKey)));
}

/** The keys of the volumes that restore points need. */
export const usedVolumes = ({ restorePoints }: ReplicaState): Set<string> =>
  new Set(restorePoints.flatMap(({ disks }) => disks.map(({ volumeKey }) => volumeKey)));

export function ledgerOf(records: Records, volumeKey: string): Records {
  return recordsUnder(records, `ledger/${volumeKey}/`);
}

/** Deletes the ledgers of volumes that the state no longer has. */
export async function pruneLedgers(records: Records, state: ReplicaState): Promise<void> {
  const keys = new Set(state.volumes.map(({ key }) => key));
  const orphans = (await records.list('ledger/')).filter((name) => !keys.has(name.split('/')[1] ?? ''));
  if (orphans.length > 0) await records.delete(orphans);
}
