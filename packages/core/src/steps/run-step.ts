import type { z } from 'zod';
import { DroverError, toDroverError } from '../errors.js';
import type { EventListener } from '../events.js';
import type { Lease, Records } from '../store/state-store.js';
import { describeIssues } from '../toolkit/documents.js';
import { retry } from '../toolkit/retry.js';
import { withDeadline } from './deadline.js';
import type { Journal } from './journal.js';
import type { ResourceScope, Step } from './step.js';

/** What the steps of one run share. */
export interface RunEnvironment {
  records: Records;
  lease: Pick<Lease, 'id' | 'ousted'>;
  journal: Journal;
  signal: AbortSignal;
  emit: EventListener;
  graceMs: number;
  /** Deletes everything that is not held. Returns a line for each failure. */
  sweepAll(): Promise<string[]>;
  /** Deletes what a failed attempt tracked, and says whether another attempt is worth making. */
  clearAttempt(tracked: ReadonlySet<string>): Promise<boolean>;
}

export interface StepResult {
  output: object;
  /** What the step tracked and left in the journal. */
  resources: string[];
}

function validate<T>(schema: z.ZodType<T>, value: unknown, what: string): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  throw new DroverError('CONTRACT_VIOLATION', `${what}:${describeIssues(result.error)}`);
}

function createScope(
  journal: Journal,
  owner: string,
  signal: AbortSignal,
  tracked: Set<string>,
): ResourceScope {
  const own: string[] = [];
  return {
    async track(kind, details = {}) {
      // Keeps a cancelled or abandoned step from creating anything after its cleanup.
      signal.throwIfAborted();
      const resource = await journal.track(owner, kind, details);
      own.push(resource.id);
      tracked.add(resource.id);
      return resource;
    },
    update: ({ id }, details) => journal.update(id, details),
    release: ({ id }) => journal.release(id),
    handOver: ({ id }) => journal.forget(id),
    ids: () => own.filter((id) => journal.has(id)),
    async releaseAll() {
      for (const id of own.toReversed()) await journal.release(id);
    },
  };
}

async function attemptStep(
  step: Step,
  input: object,
  { attempt, tracked }: { attempt: number; tracked: Set<string> },
  run: RunEnvironment,
): Promise<StepResult> {
  const { journal, emit, records, lease, graceMs } = run;
  const cleanUp = async (): Promise<void> => {
    const failures = await run.sweepAll();
    if (failures.length === 0) return;
    const message = `${failures.join('\n')}\nThey stay in the journal. Remove the cause and clean up again.`;
    throw new DroverError('CLEANUP_FAILED', message);
  };
  const deadline = { what: `Step ${step.name}`, timeoutMs: step.timeoutMs, signal: run.signal, graceMs };
  const returned = await withDeadline(deadline, (signal) => {
    const resources = (owner: string): ResourceScope => createScope(journal, owner, signal, tracked);
    return step.run(input, { signal, emit, attempt, records, lease, resources, cleanUp });
  });
  const output = validate(step.output, returned, `Step ${step.name} returned a wrong output`);
  return { output, resources: [...tracked].filter((id) => journal.has(id)) };
}

/** What the last attempt leaves is deleted when the run ends, after whatever is more urgent. */
function attemptRepeatedly(step: Step, input: object, run: RunEnvironment): Promise<StepResult> {
  const { emit, signal } = run;
  const policy = { attempts: 1, ...step.retry };
  let isWorthRepeating = true;
  const attemptOnce = async (attempt: number): Promise<StepResult> => {
    const tracked = new Set<string>();
    try {
      return await attemptStep(step, input, { attempt, tracked }, run);
    } catch (error) {
      if (toDroverError(error).retryable && attempt < policy.attempts && !signal.aborted)
        isWorthRepeating = await run.clearAttempt(tracked).catch(() => true);
      throw error;
    }
  };
  return retry(attemptOnce, {
    ...policy,
    signal,
    mayRepeat: () => isWorthRepeating,
    onRetry: ({ code, message }, attempt, delayMs) =>
      emit({ type: 'step-retry', step: step.name, attempt, delayMs, code, message }),
  });
}

/** Runs one step with its checks, deadline, retries and events. */
export async function runStep(step: Step, values: object, run: RunEnvironment): Promise<StepResult> {
  const { emit } = run;
  const startedAt = performance.now();
  emit({ type: 'step-start', step: step.name });
  try {
    const input = validate(step.input, values, `Step ${step.name} lacks its input`);
    const result = await attemptRepeatedly(step, input, run);
    emit({ type: 'step-finish', step: step.name, durationMs: Math.round(performance.now() - startedAt) });
    return result;
  } catch (thrown) {
    const error = toDroverError(thrown);
    emit({ type: 'step-fail', step: step.name, code: error.code, message: error.message });
    throw error;
  }
}
