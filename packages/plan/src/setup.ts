import { createHash } from 'node:crypto';
import type { CallOptions, StateStore } from '@drover/core';
import { createRedactor, mapsShape, parseDocument, type Redactor } from '@drover/core/toolkit';
import { z } from 'zod';
import type { PlanDefinition } from './definition.js';
import type { PlanEvent } from './results.js';

/** Options of {@link createPlan}. */
export interface PlanOptions extends PlanDefinition {
  store: StateStore;
  /** Errors that it throws are ignored. */
  onEvent?: ((event: PlanEvent) => void) | undefined;
  /** How often a run looks in the store for orders from another process. Default 1,000. */
  pollIntervalMs?: number | undefined;
  /**
   * A limit beyond the plan's own, such as one that several processes share. A machine that has its turn in the plan
   * waits for this too, and calls the result when that turn ends.
   */
  takeTurn?: ((options: CallOptions) => Promise<() => void>) | undefined;
}

export interface PlanSetup extends PlanOptions {
  /** Its key in the store. */
  id: string;
  type: NonNullable<PlanDefinition['type']>;
  /** For what the providers say outside a replica. */
  redact: Redactor;
}

const maxVms = 100_000;
const [text, flag, count] = [z.string().min(1), z.boolean().optional(), z.int().positive().optional()];
const given = z.custom((value) => typeof value === 'object' && value !== null, 'must be an object');
const callback = z.custom((value) => typeof value === 'function', 'must be a function').optional();

const settings = {
  rootDisk: z.string().optional(),
  instanceType: text.optional(),
  targetPowerState: z.enum(['on', 'off', 'auto']).optional(),
  luks: z.array(text).optional(),
  nbdeClevis: flag,
  deleteVmOnFailMigration: flag,
  hooks: z.array(z.strictObject({ step: z.enum(['PreHook', 'PostHook']), hook: given })).optional(),
  skipGuestConversion: flag,
  useCompatibilityMode: flag,
  preserveStaticIPs: flag,
  migrateSharedDisks: flag,
  scripts: z.array(given).optional(),
  pvcNameTemplate: z.string().optional(),
  volumeNameTemplate: z.string().optional(),
  networkNameTemplate: z.string().optional(),
  pvcNameTemplateUseGenerateName: flag,
  cutover: z.date().optional(),
};

const vm = z
  .strictObject({
    ...settings,
    id: text.optional(),
    name: text.optional(),
    targetName: z.string().optional(),
    excludeDisks: z.array(text).optional(),
    dependsOn: z.array(text).optional(),
    cancelled: flag,
  })
  .refine(({ id, name }) => id ?? name, 'needs a name or an id');

const optionsSchema = z.strictObject({
  ...settings,
  name: text,
  type: z.enum(['cold', 'warm', 'live', 'replica']).optional(),
  source: given,
  target: given,
  store: given,
  vms: z.array(vm).max(maxVms),
  maps: z.strictObject(mapsShape).optional(),
  intervalMs: z.number().nonnegative().optional(),
  schedule: text.optional(),
  timeZone: text.optional(),
  verify: z.enum(['before-start', 'after-start', 'never']).optional(),
  limits: z
    .strictObject({
      vms: count,
      disks: count,
      vmsPerHost: count,
      disksPerHost: count,
      bytesPerSecond: z.number().positive().optional(),
    })
    .optional(),
  manifest: given.optional(),
  concerns: z.array(given).optional(),
  locate: callback,
  onEvent: callback,
  takeTurn: callback,
  pollIntervalMs: z.number().positive().max(3_600_000).optional(),
});

export const digestOf = (...parts: string[]): string =>
  createHash('sha256').update(JSON.stringify(parts)).digest('hex');

export function resolveSetup(options: PlanOptions): PlanSetup {
  parseDocument(optionsSchema, options, 'plan');
  const { name, source, target, type = 'cold' } = options;
  const digest = digestOf(name, source.name, source.endpoint, target.name, target.endpoint);
  return {
    ...options,
    type,
    redact: createRedactor([source, target]),
    id: `plan-${name.replace(/[^\w-]+/g, '_').slice(0, 40)}-${digest.slice(0, 12)}`,
  };
}
