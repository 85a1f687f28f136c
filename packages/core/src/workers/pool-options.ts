import { createHash, randomBytes } from 'node:crypto';
import { z } from 'zod';
import type { Provider } from '../contracts/provider.js';
import type { WorkerPlatform } from '../contracts/worker.js';
import { DroverError } from '../errors.js';
import type { EventListener } from '../events.js';
import type { StateStore } from '../store/state-store.js';
import { parseDocument } from '../toolkit/documents.js';

/** Options of {@link createWorkerPool}. */
export interface WorkerPoolOptions {
  /** A source or target that has `workers`. */
  provider: Provider;
  /** Processes that share a store and an `id` share the pool. */
  store: StateStore;
  /** Names its state. Default: derived from the provider's endpoint. */
  id?: string;
  /** How many workers `maintain` keeps, busy or idle. Default 0. */
  minWorkers?: number;
  /** Borrowers beyond this many wait. Default 4, or `minWorkers` if that is more. At most 256. */
  maxWorkers?: number;
  /** `maintain` deletes workers above the minimum that were idle for this long. Default 10 minutes. */
  idleMs?: number;
  /** How long a borrower waits for a worker to come free. Default one hour. */
  waitMs?: number;
  /**
   * At least 32 random characters, from which the workers' keys are derived, so that none is stored. Give every
   * process the same one. Default: a new one, with which workers left by another process are replaced.
   */
  secret?: string;
  /**
   * Whether a worker in which a guest's programs have run as root may be lent again. Turn it on only if you
   * trust every guest with the disks of the others. Default `false`.
   */
  reuseAfterMorphing?: boolean;
  /** For what `maintain` and `drain` do. A borrower gets its own events. Errors that it throws are ignored. */
  onEvent?: EventListener;
}

export interface PoolSetup extends Required<Omit<WorkerPoolOptions, 'onEvent'>> {
  platform: WorkerPlatform;
}

const given = z.custom((value) => typeof value === 'object' && value !== null, 'must be an object');
const workerCount = z.int().nonnegative().max(256);
const schema = z
  .strictObject({
    provider: given,
    store: given,
    id: z.string().optional(),
    minWorkers: workerCount.optional(),
    maxWorkers: workerCount.positive().optional(),
    idleMs: z.number().nonnegative().optional(),
    waitMs: z.number().nonnegative().optional(),
    secret: z.string().min(32).optional(),
    reuseAfterMorphing: z.boolean().optional(),
    onEvent: z.custom((value) => typeof value === 'function', 'must be a function').optional(),
  })
  .refine(
    ({ minWorkers = 0, maxWorkers = minWorkers }) => minWorkers <= maxWorkers,
    'minWorkers is above maxWorkers',
  );

export function resolvePoolSetup(options: WorkerPoolOptions): PoolSetup {
  parseDocument(schema, options, 'worker pool options');
  const { provider, store, minWorkers = 0 } = options;
  if (!provider.workers) {
    throw new DroverError(
      'UNSUPPORTED',
      `${provider.name} uses no workers with these options, so it can have no pool. Give it a worker image, or use no pool.`,
    );
  }
  const digest = createHash('sha256').update(`${provider.name} ${provider.endpoint}`).digest('hex');
  return {
    provider,
    store,
    platform: provider.workers,
    id: options.id ?? `pool-${digest.slice(0, 12)}`,
    minWorkers,
    maxWorkers: options.maxWorkers ?? Math.max(4, minWorkers),
    idleMs: options.idleMs ?? 10 * 60_000,
    waitMs: options.waitMs ?? 60 * 60_000,
    secret: options.secret ?? randomBytes(32).toString('hex'),
    reuseAfterMorphing: options.reuseAfterMorphing ?? false,
  };
}
