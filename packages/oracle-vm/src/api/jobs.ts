import { type CallOptions, DroverError, isDroverError } from '@drover/core';
import { hasStatus, summaryOf } from '@drover/core/http';
import { z } from 'zod';
import { type Manager, pathOf } from './manager.js';
import { type Entity, type Kind, type Models, schemas } from './models.js';

type Job = Models['Job'];

/** A call that changes something, and so starts a job. */
export interface Change {
  /** Such as `Starting web`. */
  action: string;
  method: 'POST' | 'PUT' | 'DELETE';
  path: string;
  body?: object;
  /** Whether it lasts as long as copying a disk does. */
  copiesData?: boolean;
}

/** Told of each try, so that what it makes can be found after a crash. */
export interface Witness {
  sending(): Promise<void>;
  refused(): Promise<void>;
  started(jobId: string): Promise<void>;
}

/** The manager does not undo a job whose child has failed. A repeat has to wait until what it made is deleted. */
class HalfDone extends DroverError {}

const saysLocked = (error: unknown): error is DroverError =>
  isDroverError(error) &&
  !(error instanceof HalfDone) &&
  error.code === 'PLATFORM_FAILED' &&
  /\b(is|was|are|already|be) locked\b/i.test(error.message);

/** Waits for a job and its children, however they end. */
export async function endOf(
  manager: Manager,
  job: Job,
  { action, copiesData }: Pick<Change, 'action' | 'copiesData'>,
  { signal }: CallOptions,
): Promise<Job> {
  if (job.summaryDone) return job;
  const look = async (): Promise<Job | false> => {
    const now = await manager.get('Job', job.id, { signal });
    return now.summaryDone && now;
  };
  return manager.until(look, {
    signal,
    copiesData,
    explain: () => `${action} (job ${job.id}) has not ended`,
  });
}

/** A job whose child failed may have no message of its own. */
async function reasonOf(manager: Manager, job: Job, call: CallOptions): Promise<string | undefined> {
  if (job.abortedByUser) return `${job.abortedByUser} aborted it`;
  if (job.error?.message) return summaryOf(job.error.message);
  for (const id of job.childJobIds) {
    const reason = await reasonOf(manager, await manager.get('Job', id, call), call);
    if (reason) return reason;
  }
  return undefined;
}

async function runOnce(manager: Manager, change: Change, call: CallOptions, witness?: Witness): Promise<Job> {
  const { action, method, path, body } = change;
  const submit = async (): Promise<Job> => {
    await witness?.sending();
    // It is not cancelled on its way, so that it cannot land after its own cleanup.
    return manager.send(method, path, schemas.Job, { body }).catch(async (error: unknown) => {
      if (hasStatus(error, 400, 401, 403, 404, 409, 429, 503) || saysLocked(error)) await witness?.refused();
      throw error;
    });
  };
  const mayRepeat = (error: DroverError): boolean => hasStatus(error, 429, 503);
  const started = await manager.repeat(submit, { signal: call.signal, mayRepeat });
  await witness?.started(started.id);
  const job = await endOf(manager, started, change, call);
  if (job.jobRunState === 'SUCCESS' && !['FAILURE', 'ABORTED'].includes(job.jobSummaryState)) return job;
  const reason = (await reasonOf(manager, job, call)) ?? 'the manager gives no reason';
  const isFull = /no space left|(not enough|insufficient) (free |disk )?space/i.test(reason);
  const failure = new DroverError(
    isFull ? 'NO_SPACE' : 'PLATFORM_FAILED',
    `${action} failed: ${reason}. See job ${job.id} in Oracle VM Manager.`,
  );
  const hasCreated = job.resultId && (method === 'POST' || witness);
  throw hasCreated && saysLocked(failure)
    ? new HalfDone(failure.code, failure.message, { retryable: true })
    : failure;
}

/**
 * Runs a job to its successful end. While another job holds an object that it needs, it waits and tries again.
 *
 * @returns The id of what it made, if anything.
 */
export async function runJob(
  manager: Manager,
  change: Change,
  { signal }: CallOptions,
  witness?: Witness,
): Promise<string | undefined> {
  const subject = /^\/\w+\/[^/?]+/.exec(change.path)?.[0];
  let obstacle: DroverError | undefined;
  const attempt = async (): Promise<Job | undefined> => {
    // Looking spares the manager's log a failed job for each try.
    if (obstacle && subject && (await manager.read(subject, lockSchema, { signal })).locked) return undefined;
    return runOnce(manager, change, { signal }, witness).catch((error: unknown) => {
      if (!saysLocked(error)) throw error;
      obstacle = error;
      return undefined;
    });
  };
  const explain = (): string => `${obstacle?.message} ${change.action} still waits for that lock`;
  return (await manager.until(attempt, { signal, copiesData: change.copiesData, explain })).resultId?.value;
}

const lockSchema = z.looseObject({ locked: z.boolean(), generation: z.number() });

/** Changes some fields. The manager takes only a whole object, as it was read while unlocked, and in its latest generation. */
export async function update(
  manager: Manager,
  kind: Kind,
  id: string,
  fields: object | ((now: Record<string, unknown>) => object),
  { signal }: CallOptions,
): Promise<void> {
  const [path, action] = [pathOf(kind, id), `Changing the ${kind} ${id}`];
  const attempt = async (): Promise<boolean> => {
    const read = await manager.read(path, lockSchema, { signal });
    if (read.locked) return false;
    const body = { ...read, ...(typeof fields === 'function' ? fields(read) : fields) };
    try {
      await runOnce(manager, { action, method: 'PUT', path, body }, { signal });
      return true;
    } catch (error) {
      const now = await manager.read(path, lockSchema, { signal });
      if (saysLocked(error) || now.locked || now.generation !== read.generation) return false;
      throw error;
    }
  };
  await manager.until(attempt, { signal, explain: () => `The ${kind} ${id} is still held by other jobs` });
}

const isBusy = (object: Entity & { vmRunState?: string }): boolean =>
  object.locked || ['STARTING', 'STOPPING'].includes(object.vmRunState ?? '');

/** Gives an object once no job holds it and its power is steady, or `undefined` if it is gone. */
export async function settled<K extends Kind>(
  manager: Manager,
  kind: K,
  id: string,
  { signal }: CallOptions,
): Promise<Models[K] | undefined> {
  const look = async (): Promise<{ found: Models[K] | undefined } | false> => {
    const found = await manager.find(kind, id, { signal });
    return !(found && isBusy(found)) && { found };
  };
  return (await manager.until(look, { signal, explain: () => `The ${kind} ${id} is still locked or busy` }))
    .found;
}
