import type { DeployedVm, DroverEvent, PartNames } from '@drover/core';
import type { PlanConcern } from './definition.js';
import type { HookStep } from './hooks/hook.js';

/** What a check found of one machine. */
export interface VmCheck {
  name: string;
  /** Absent if the source has no such machine. */
  id?: string | undefined;
  /** Whether no concern is an error. */
  ok: boolean;
  /** As earlier runs have left it. */
  state: VmState;
  /** The name that it will have. */
  targetName?: string | undefined;
  /** What the templates give. */
  names: PartNames;
  /** The size of the disks that are copied with it. Only what they hold is moved. */
  sizeBytes: number;
  concerns: PlanConcern[];
}

/** Every problem of a plan, and what it is going to do. */
export interface PlanCheck {
  /** Whether no concern of the plan or of a machine is an error. */
  ok: boolean;
  /** Those of the plan as a whole. An error here keeps every machine from running. */
  concerns: PlanConcern[];
  /** In the plan's order. */
  vms: VmCheck[];
  /** Of the machines that have yet to be migrated. */
  sizeBytes: number;
}

/**
 * `skipped` means that a machine which it depends on was not migrated, and `stopped` that the run was. A run that was
 * killed leaves `running`. The next run takes up all but `succeeded`.
 */
export type VmState = 'pending' | 'running' | 'succeeded' | 'failed' | 'cancelled' | 'skipped' | 'stopped';

/** The last run of one hook. */
export interface HookReport {
  step: HookStep;
  name: string;
  ok: boolean;
  durationMs: number;
}

/** How one machine has fared, over all runs. Times are in ISO 8601. */
export interface VmReport {
  name: string;
  state: VmState;
  startedAt?: string | undefined;
  endedAt?: string | undefined;
  /** Like the bytes, this counts those that were completed. */
  syncs: number;
  lastSyncAt?: string | undefined;
  bytesRead: number;
  bytesSent: number;
  /** From its shutdown until the new machine was powered on. Absent if it was off, or moved live. */
  downtimeMs?: number | undefined;
  /** How the copy compares with the stopped source, by content. */
  verification: 'identical' | 'different' | 'none';
  /** The new machine, once there is one. */
  deployed?: DeployedVm | undefined;
  hooks: HookReport[];
  /** The first 100. */
  warnings: string[];
  /** What ended it, or in a standing replica its last sync. */
  error?: { code: string; message: string } | undefined;
}

/** How a plan has fared. */
export interface PlanReport {
  name: string;
  /** Whether all that were not cancelled have succeeded, or in a standing replica their last syncs. */
  ok: boolean;
  /** In the plan's order. */
  vms: VmReport[];
  /** Those of the plan as a whole, which only a run finds. */
  warnings: string[];
}

/** What a machine is busy with. `waiting` is for its turn, its next sync, its cutover or another machine. */
export type VmPhase =
  | 'waiting'
  | 'checking'
  | 'pre-hooks'
  | 'syncing'
  | 'cutting-over'
  | 'post-hooks'
  | 'verifying'
  | 'cleaning-up';

/** An event of one machine, which `vm` names. Later releases may add types. */
export type PlanEvent = { vm: string } & (
  | DroverEvent
  | { type: 'vm-phase'; phase: VmPhase }
  | { type: 'vm-end'; report: VmReport }
);
