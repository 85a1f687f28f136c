import { createHash } from 'node:crypto';
import { z } from 'zod';
import type { ReportingOptions } from '../contracts/call.js';
import { DroverError, toDroverError } from '../errors.js';
import type { Lease, Records, StateStore } from '../store/state-store.js';
import { storedDocument } from '../store/stored-document.js';
import { takeLease } from '../store/take-lease.js';
import { Cleanup } from './cleanup.js';
import { abortError } from './deadline.js';
import { Journal, type ResourceDeleter } from './journal.js';
import type { RunGuard } from './run-guard.js';
import { type RunEnvironment, runStep, type StepResult } from './run-step.js';
import type { InOrder, Step, ValuesAfter } from './step.js';
import { Strays } from './strays.js';

/** Options of {@link runSteps}. */
export interface RunStepsOptions<Input extends object> extends ReportingOptions {
  store: StateStore;
  /** The state key, whose lease the run holds. */
  key: string;
  /** The first values, as JSON. Only a digest of them is stored. */
  input: Input;
  /** By owner. Resources of an owner that is not listed stay in the journal for a later run. */
  deleters?: Readonly<Record<string, ResourceDeleter>>;
  /** The ids of resources that stored state still needs. Cleanup spares them. */
  held?(records: Records): Promise<Iterable<string>>;
  /**
   * Owners whose resources a later run may safely delete if this run loses its lease. Default: none.
   */
  lateOwners?: readonly string[];
  /** How long a step may take to stop after a cancellation or deadline. Default 30,000. */
  graceMs?: number;
}

const progressDocument = storedDocument(
  'run',
  z.object({
    fingerprint: z.string(),
    finished: z.array(z.object({ output: z.looseObject({}), resources: z.array(z.string()) })),
  }),
);

/** A listener's bug must not interrupt a half-written disk or its cleanup. */
export function shielded<Event>(listener: ((event: Event) => void) | undefined): (event: Event) => void {
  return (event) => {
    try {
      listener?.(event);
    } catch {
      // There is nobody else to tell.
    }
  };
}

/** The results of the same, interrupted run that still hold. */
async function resumable(
  steps: readonly Step[],
  fingerprint: string,
  records: Records,
  held: Set<string>,
): Promise<StepResult[]> {
  const earlier = await progressDocument.load(records);
  if (!earlier) return [];
  const finished = earlier.fingerprint === fingerprint ? earlier.finished : [];
  const stale = finished.findIndex(
    ({ resources }, index) => steps[index]?.volatile || resources.some((id) => !held.has(id)),
  );
  const valid = stale < 0 ? finished : finished.slice(0, stale);
  if (valid.length === 0) await records.delete([progressDocument.name]);
  return valid;
}

async function runUnderLease(
  steps: readonly Step[],
  options: RunStepsOptions<object>,
  lease: Lease,
  guard: RunGuard | undefined,
): Promise<object> {
  const emit = shielded(options.onEvent);
  const signal = AbortSignal.any([lease.signal, ...(options.signal ? [options.signal] : [])]);
  // Read from the store each time: a write that reported failure may still have landed.
  const held = async (): Promise<Set<string>> => new Set(await options.held?.(lease));
  const strays = new Strays(options.store, options.key);
  const records = strays.watching(lease);
  const journal = await Journal.open(lease, options.deleters ?? {}, (event) => {
    if (event.type === 'resource-track') strays.noteTracked(event.id);
    emit(event);
  });
  await strays.collect((resources) => journal.adopt(resources));
  const cleanup = new Cleanup({ records, journal, emit, leaseSignal: lease.signal }, held, guard);
  const { id, ousted } = lease;
  const run: RunEnvironment = {
    records,
    lease: { id, ousted },
    journal,
    signal,
    emit,
    sweepAll: () => cleanup.sweepAll({ at: 'step' }),
    clearAttempt: (tracked) => cleanup.clearAttempt(tracked),
    graceMs: options.graceMs ?? 30_000,
  };

  const fingerprint = createHash('sha256')
    .update(JSON.stringify([steps.map(({ name }) => name), options.input]))
    .digest('hex');
  const finished = await resumable(steps, fingerprint, lease, await held());
  const firstVolatile = steps.findIndex((step) => step.volatile);
  await cleanup.sweepOrWarn({ at: 'start' });
  let failure: DroverError | undefined;
  try {
    let values = options.input;
    for (const [index, step] of steps.entries()) {
      if (signal.aborted) throw abortError(signal);
      let result = finished[index];
      if (result) emit({ type: 'step-skip', step: step.name });
      else {
        result = await runStep(step, values, run);
        finished.push(result);
        if (firstVolatile < 0 || index < firstVolatile) {
          const saved = finished.map(({ output, resources }) => ({ output: { ...output }, resources }));
          await progressDocument.save(records, { fingerprint, finished: saved });
        }
      }
      values = { ...values, ...result.output };
    }
    if (firstVolatile !== 0) await lease.delete([progressDocument.name]);
    return values;
  } catch (error) {
    failure = toDroverError(error);
    throw error;
  } finally {
    await cleanup.sweepOrWarn({ at: 'end', error: failure });
    // Without a store to tell, they are as they would be after a kill.
    if (lease.signal.aborted)
      await strays.report(journal.ownedBy(options.lateOwners ?? [])).catch(() => undefined);
  }
}

/**
 * Runs steps in order under one lease, and resolves to the input merged with every output.
 *
 * Journalled resources that are not held are deleted when the run ends, however it ends, and before it
 * begins, in case the last run was killed. After a failure or a crash, a run with the same steps and input
 * skips those that had finished, up to the first that is volatile or whose resources were deleted.
 *
 * @throws `LEASE_HELD`, `ABORTED`, `TIMEOUT`, `CONTRACT_VIOLATION`, or the error of the step that failed.
 */
export async function runSteps<Input extends object, const Steps extends readonly Step[]>(
  steps: Steps & InOrder<Input, Steps>,
  options: RunStepsOptions<Input>,
): Promise<ValuesAfter<Input, Steps>> {
  // Each output was validated against the schema that its type comes from.
  return (await runGuardedSteps(steps, options)) as ValuesAfter<Input, Steps>;
}

/** {@link runSteps}, with a guard that has its say before each cleanup. */
export async function runGuardedSteps(
  steps: readonly Step[],
  options: RunStepsOptions<object>,
  guard?: RunGuard,
): Promise<object> {
  const repeated = steps.find(({ name }, index) => steps.findIndex((other) => other.name === name) < index);
  if (repeated) {
    throw new DroverError('INVALID_INPUT', `Two steps are named "${repeated.name}". Rename one of them.`);
  }
  if (options.signal?.aborted) throw abortError(options.signal);
  const lease = await takeLease(options.store, options.key, options);
  try {
    return await runUnderLease(steps, options, lease, guard);
  } finally {
    await lease.release();
  }
}
