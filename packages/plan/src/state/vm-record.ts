import {
  deployedVmSchema,
  type StateStore,
  type Vm,
  type Volume,
  vmSchema,
  volumeSchema,
} from '@drover/core';
import { type StoredDocument, storedDocument } from '@drover/core/toolkit';
import { z } from 'zod';
import type { PlanVm } from '../definition.js';
import type { HookStep } from '../hooks/hook.js';
import type { VmReport } from '../results.js';
import { digestOf } from '../setup.js';

/** What a plan remembers of one machine. Its copy is in the state of its replica. */
export interface VmRecord {
  report: VmReport;
  /** As it was before its migration. Present once a run has taken it up. */
  vm?: Vm | undefined;
  /** Whether it had a replica already when a run first took it up. */
  foundReplica?: boolean | undefined;
  /** When the cutover of a machine that it shares a disk with shut it down, in milliseconds since 1970. */
  stoppedAt?: number | undefined;
  /** Those that need not run again, each as its step, place and name. */
  passedHooks?: string[] | undefined;
  /** Orders up to this time were for a try that failed or was cancelled. */
  ordersUsedUpAt?: number | undefined;
  /** The `id` of the run in which it failed or was cancelled. */
  givenUpIn?: string | undefined;
  /** Whether its post hooks have passed, so that those which depend on it may go. */
  isInService?: boolean | undefined;
  /** Whether a rerun may migrate it again if its new machine is gone. Release 1.0 let owners move that away. */
  isWatched?: boolean | undefined;
  /** By `sharedId`: the disks that were copied with it, and their volumes where others can attach them. */
  sharedDisks?: Record<string, Volume | null> | undefined;
}

const [text, number] = [z.string().optional(), z.number().optional()];

const schema: z.ZodType<VmRecord> = z.object({
  report: z.object({
    name: z.string(),
    state: z.enum(['pending', 'running', 'succeeded', 'failed', 'cancelled', 'skipped', 'stopped']),
    startedAt: text,
    endedAt: text,
    syncs: z.int(),
    lastSyncAt: text,
    bytesRead: z.number(),
    bytesSent: z.number(),
    downtimeMs: number,
    verification: z.enum(['identical', 'different', 'none']),
    deployed: deployedVmSchema.optional(),
    hooks: z.array(
      z.object({
        step: z.enum(['PreHook', 'PostHook']),
        name: z.string(),
        ok: z.boolean(),
        durationMs: z.number(),
      }),
    ),
    warnings: z.array(z.string()),
    error: z.object({ code: z.string(), message: z.string() }).optional(),
  }),
  vm: vmSchema.optional(),
  foundReplica: z.boolean().optional(),
  stoppedAt: number,
  passedHooks: z.array(z.string()).optional(),
  ordersUsedUpAt: number,
  givenUpIn: text,
  isInService: z.boolean().optional(),
  isWatched: z.boolean().optional(),
  sharedDisks: z.record(z.string(), volumeSchema.nullable()).optional(),
});

export const recordPrefix = 'vm/';

/** From what the plan says, so that its state can be read without the source. */
export const keyOf = ({ id, name = '' }: PlanVm): string => digestOf(id ?? name).slice(0, 24);

export const recordOf = (key: string): StoredDocument<VmRecord> => storedDocument(recordPrefix + key, schema);

/** Where the output of a hook is. `index` counts those of its step. */
export const outputName = (key: string, step: HookStep, index: number): string =>
  `output/${key}/${step}/${index}`;

export async function peekRecord(
  { store, id }: { store: StateStore; id: string },
  vm: PlanVm,
): Promise<VmRecord> {
  const document = recordOf(keyOf(vm));
  const content = await store.peek(id, document.name);
  if (content) return document.decode(content);
  const totals = { syncs: 0, bytesRead: 0, bytesSent: 0 };
  const name = vm.name ?? vm.id ?? '';
  return { report: { name, state: 'pending', ...totals, verification: 'none', hooks: [], warnings: [] } };
}

/** For a machine whose cutover was revoked. */
export function forgetArrival(record: VmRecord): void {
  if (!record.report.deployed) return;
  Object.assign(record.report, { deployed: undefined, downtimeMs: undefined, verification: 'none' });
  record.sharedDisks = undefined;
  forgetHooks(record, 'PostHook');
}

/** Makes the hooks of a step run again. */
export function forgetHooks(record: VmRecord, step: HookStep): void {
  record.passedHooks = record.passedHooks?.filter((mark) => !mark.startsWith(step));
}
