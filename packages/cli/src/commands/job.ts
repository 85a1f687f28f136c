import type {
  DroverEvent,
  ExportProvider,
  ImportProvider,
  MachineOptions,
  Replica,
  SyncSchedule,
} from '@drover/core';
import type { OwnReplica } from '@drover/core/toolkit';
import type { Flags, Outcome } from '../flags.js';
import type { Receipts } from '../receipts.js';

/** One machine's share of a command. */
export interface Job {
  /** Its id at the source. */
  vm: string;
  name: string;
  source: ExportProvider;
  target: ImportProvider;
  replica: Replica;
  /** Present if a migration began the replica. */
  ofMigration: OwnReplica | undefined;
  receipts: Receipts;
  machine: MachineOptions & { name: string };
  flags: Flags;
  /** Present if syncs are to be repeated. */
  schedule: SyncSchedule | undefined;
  signal: AbortSignal;
  /** What the replica has deleted so far. */
  released: Extract<DroverEvent, { kind: string; owner: string }>[];
  /** Tells the user something while the work goes on. */
  note(message: string, severity?: 'info' | 'warning'): void;
}

export type JobOutcome = Outcome & { json: object };
