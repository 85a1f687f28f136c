import { z } from 'zod';
import type { DeployedVm } from '../contracts/import-provider.js';
import type { LiveTransfer } from '../contracts/live.js';
import { DroverError } from '../errors.js';
import { vmSchema } from '../model/vm-schema.js';
import { deployedVmSchema } from '../replica/results.js';
import { type StoredDocument, storedDocument } from '../store/stored-document.js';
import type { LiveSetup } from './options.js';

/** A live migration that has succeeded. */
export interface LiveResult {
  /** The machine at the target. Absent if it only changed host. */
  vm?: DeployedVm | undefined;
  /** Where it ran before and runs now, as far as the platform says. */
  fromHost?: string | undefined;
  toHost?: string | undefined;
  /** In ISO 8601. */
  startedAt: string;
  finishedAt: string;
}

/** Written before a transfer starts. From then on the target may hold the only true copy. */
export interface LiveState {
  endpoints: string;
  transfer: LiveTransfer;
  /** `moved` and `stayed` are known and not yet tidied up after. */
  phase: 'moving' | 'moved' | 'stayed' | 'done';
  arrival?: DeployedVm | undefined;
  /** The target's, which cleanup spares unless the guest has stayed. */
  resources: string[];
  startedAt: string;
  result?: LiveResult | undefined;
}

export const liveResultSchema: z.ZodType<LiveResult> = z.object({
  vm: deployedVmSchema.optional(),
  fromHost: z.string().optional(),
  toHost: z.string().optional(),
  startedAt: z.string(),
  finishedAt: z.string(),
});

export const transferSchema: z.ZodType<LiveTransfer> = z.object({
  id: z.string(),
  vm: vmSchema,
  run: z.string(),
  leaves: z.boolean(),
  hostSelector: z.record(z.string(), z.string()).optional(),
});

export const liveDocument: StoredDocument<LiveState> = storedDocument(
  'live-migration',
  z.object({
    endpoints: z.string(),
    transfer: transferSchema,
    phase: z.enum(['moving', 'moved', 'stayed', 'done']),
    arrival: deployedVmSchema.optional(),
    resources: z.array(z.string()),
    startedAt: z.string(),
    result: liveResultSchema.optional(),
  }),
);

/** Refuses another migration's state, whose resources these providers must not touch. */
export function liveStateFrom(setup: LiveSetup, content: Uint8Array | undefined): LiveState | undefined {
  const state = content && liveDocument.decode(content);
  if (!state || state.endpoints === setup.endpoints) return state;
  throw new DroverError(
    'INVALID_STATE',
    `The state "${setup.id}" is of a live migration from ${state.endpoints}. Use those endpoints, or another id.`,
  );
}
