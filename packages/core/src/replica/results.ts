import { z } from 'zod';
import type { SourceSnapshot } from '../contracts/export-provider.js';
import type { DeployedVm, Volume } from '../contracts/import-provider.js';
import type { MorphReport } from '../contracts/morpher.js';
import type { Comparison } from '../copy/compare-disks.js';
import type { CopyStats } from '../copy/copy-disk.js';
import type { Concern } from '../model/concern.js';
import { jsonObjectSchema } from '../model/json.js';
import type { Vm } from '../model/vm.js';
import { vmSchema } from '../model/vm-schema.js';

/** Every problem that a check found. */
export interface CheckReport {
  /** Whether no concern is an error. */
  ok: boolean;
  concerns: Concern[];
  /** What morphing would find and do. Present after `inspectGuest`, if it would succeed. */
  guest?: MorphReport;
}

/** A complete copy of a machine at one time, which can be deployed with the source gone. */
export interface RestorePoint {
  /** Counts from 1 and is never used twice. */
  id: number;
  /** When the source snapshot was taken, in ISO 8601. */
  takenAt: string;
  consistency: SourceSnapshot['consistency'];
  vm: Vm;
  /** Whether the replica was found altered while this point existed. It is then deployed only by id. */
  suspect: boolean;
}

/** What a sync did. */
export interface SyncResult {
  restorePoint: RestorePoint;
  disks: (CopyStats & { id: string })[];
}

/** How the replica compares with the source as it is now. */
export interface VerifyResult {
  identical: boolean;
  /** A disk that only one side has, or whose size changed, differs in full. */
  disks: (Comparison & { id: string })[];
}

/** A machine made from a restore point. It is its owner's: `remove` leaves it. */
export interface Deployment {
  vm: DeployedVm;
  /** The name that was asked for, which the target may have adjusted. */
  requestedName: string;
  /** That of the request, if it had one. */
  requestId?: string;
  /** The id of the restore point. */
  restorePoint: number;
  /** In ISO 8601. */
  createdAt: string;
  /** Whether the source was running when it was copied, so that its later writes are missing. */
  pointInTime: boolean;
  /** Whether Drover powered it on. */
  started: boolean;
  /**
   * From when the source was asked to shut down until this machine was powered on, or created if it was not to
   * start. The guest's own boot comes on top. Absent unless a cutover shut the source down.
   */
  downtimeMs?: number;
  /** Absent for a plain copy. */
  morph?: MorphReport;
  /** By disk id: the volumes of the `sharedDisks` that were asked for. */
  sharedVolumes?: Record<string, Volume>;
}

const consistency = z.enum(['offline', 'quiesced', 'crash']);

export const snapshotSchema: z.ZodType<SourceSnapshot> = z.object({
  vm: vmSchema,
  consistency,
  changeTokens: z.record(z.string(), z.string()).optional(),
  retainedResources: z.array(z.string()).optional(),
  details: jsonObjectSchema,
});

/** Validates a {@link Volume}, for a step's input or output. */
export const volumeSchema: z.ZodType<Volume> = z.object({
  id: z.string(),
  sizeBytes: z.int(),
  details: jsonObjectSchema,
});

export const restorePointSchema: z.ZodType<RestorePoint> = z.object({
  id: z.int(),
  takenAt: z.string(),
  consistency,
  vm: vmSchema,
  suspect: z.boolean(),
});

export const copiedDisksSchema: z.ZodType<SyncResult['disks']> = z.array(
  z.object({
    id: z.string(),
    bytesRead: z.int(),
    bytesSent: z.int(),
    bytesWritten: z.int(),
    bytesZeroed: z.int(),
    tracked: z.boolean(),
  }),
);

export const verifyResultSchema: z.ZodType<VerifyResult> = z.object({
  identical: z.boolean(),
  disks: z.array(
    z.object({
      id: z.string(),
      identical: z.boolean(),
      differingBytes: z.int(),
      damagedBytes: z.int(),
      differences: z.array(z.object({ offset: z.int(), length: z.int() })),
    }),
  ),
});

export const morphReportSchema: z.ZodType<MorphReport> = z.object({
  os: z.object({ family: z.enum(['linux', 'windows', 'other', 'unknown']), name: z.string().optional() }),
  found: z.array(z.string()).default([]),
  changes: z.array(z.string()),
  deferred: z.array(z.string()).default([]),
  warnings: z.array(z.string()),
  bootDisk: z.string().optional(),
  emulatedDevices: z.boolean().optional(),
});

/** Validates a {@link DeployedVm}, for a step's input or output. */
export const deployedVmSchema: z.ZodType<DeployedVm> = z.object({
  id: z.string(),
  name: z.string(),
  details: jsonObjectSchema,
});

export const deploymentSchema: z.ZodType<Deployment> = z.object({
  vm: deployedVmSchema,
  requestedName: z.string(),
  requestId: z.string().optional(),
  restorePoint: z.int(),
  createdAt: z.string(),
  pointInTime: z.boolean(),
  started: z.boolean(),
  downtimeMs: z.number().optional(),
  morph: morphReportSchema.optional(),
  sharedVolumes: z.record(z.string(), volumeSchema).optional(),
});
