import {
  bandwidthLimit,
  createReplica,
  DroverError,
  type Replica,
  type StateStore,
  sourcePower,
} from '@drover/core';
import { abortError, isInterruption } from '@drover/core/toolkit';
import { createPlan, type Plan, type PlanEvent, type PlanOptions, type PlanReport } from '@drover/plan';
import type { JobRequest, ReplicaRef } from '../request.js';
import type { Catalog, CatalogContext } from './catalog.js';

/** What carrying a request out needs of its job. */
export interface Performance extends CatalogContext {
  id: string;
  store: StateStore;
  catalog: Catalog;
  onEvent(event: PlanEvent): void;
  takeTurn: PlanOptions['takeTurn'];
}

type PlanRequest = Extract<JobRequest, { verb: 'plan' }>;
type ReplicaRequest = Exclude<JobRequest, PlanRequest>;

const lacking = (kind: string, name: string): DroverError =>
  new DroverError('NOT_FOUND', `This worker has no ${kind} "${name}". Give its catalog a "${kind}" method.`);

async function openReplica(reference: ReplicaRef, job: Performance): Promise<Replica> {
  const { source, target, guest, bytesPerSecond, ...options } = reference;
  const { catalog, store, signal, defer } = job;
  const context = { signal, defer };
  if (guest !== undefined && !catalog.guest) throw lacking('guest', guest);
  return createReplica({
    ...catalog.replicaOptions?.(reference),
    ...options,
    ...(bytesPerSecond && { bandwidth: bandwidthLimit(bytesPerSecond) }),
    source: await catalog.source(source, context),
    target: await catalog.target(target, context),
    guest: guest === undefined ? undefined : await catalog.guest?.(guest, context),
    store,
    onEvent: (event) => job.onEvent({ ...event, vm: reference.vm }),
  });
}

async function openPlan(request: PlanRequest, job: Performance): Promise<Plan> {
  const { catalog, store, signal, defer, onEvent, takeTurn } = job;
  if (!catalog.plan) throw lacking('plan', request.plan);
  const context = { signal, defer };
  const endpoints = {
    ...(request.source && { source: await catalog.source(request.source, context) }),
    ...(request.target && { target: await catalog.target(request.target, context) }),
  };
  const definition = await catalog.plan(request.plan, { ...context, ...endpoints });
  return createPlan({ ...definition, ...endpoints, store, onEvent, takeTurn });
}

async function runVerb(replica: Replica, request: ReplicaRequest, job: Performance): Promise<unknown> {
  const { id: requestId, signal } = job;
  if (request.verb === 'deploy') return replica.deploy({ ...request.machine, requestId, signal });
  if (request.verb === 'cutover') return replica.cutover({ ...request.machine, signal });
  return (await replica[request.verb]({ signal })) ?? null;
}

async function runPlan(plan: Plan, { id, signal }: Performance): Promise<PlanReport> {
  const report = await plan.run({ id, signal });
  const unfinished = report.vms.find(
    ({ state, error }) => state === 'stopped' || (state === 'failed' && error && isInterruption(error)),
  );
  if (!unfinished) return report;
  if (signal.aborted) {
    // A machine that was stopped has an error only if its source may be off.
    const stop = abortError(signal);
    const off = report.vms.flatMap(
      ({ state, error }) => (state === 'stopped' && error?.message.split('\n')[0]) || [],
    );
    throw off.length > 0 ? new DroverError(stop.code, `${off.join(' ')}\n${stop.message}`) : stop;
  }
  const reason = unfinished.error?.message ?? 'The plan lost its lease.';
  throw new DroverError('LEASE_LOST', `${unfinished.name} was interrupted: ${reason}`, { retryable: true });
}

export async function perform(request: JobRequest, job: Performance): Promise<unknown> {
  if (request.verb === 'plan') return runPlan(await openPlan(request, job), job);
  return runVerb(await openReplica(request.replica, job), request, job);
}

/**
 * Ends a cancelled job whose earlier attempt may have been killed halfway.
 *
 * @returns Its result, if it had come too far to be cancelled.
 * @throws `reason` otherwise.
 */
export async function windUp(request: JobRequest, job: Performance, reason: DroverError): Promise<unknown> {
  if (request.verb === 'plan') throw reason;
  const { signal, id } = job;
  const replica = await openReplica(request.replica, job);
  await replica.cleanup({ signal });
  const { cutover, deployments } = await replica.status();
  const hasMachine =
    request.verb === 'cutover' ? cutover !== 'none' : deployments.some(({ requestId }) => requestId === id);
  if (hasMachine) return runVerb(replica, request, job);
  throw reason;
}

/** Powers on the sources that a job which has come to nothing has left off. It rejects while one may still be. */
export async function restoreSources(request: JobRequest, job: Performance): Promise<void> {
  const { signal } = job;
  if (request.verb === 'plan') return (await openPlan(request, job)).cleanup({ signal });
  if (request.verb !== 'cutover') return;
  const replica = await openReplica(request.replica, job);
  const isOwed = async (): Promise<boolean> =>
    (await replica.status()).temporaryResources.some(({ owner }) => owner === sourcePower);
  if (!(await isOwed())) return;
  await replica.cleanup({ signal }).catch(async (error: unknown) => {
    if (await isOwed()) throw error;
  });
}
