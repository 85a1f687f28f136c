import { StringDecoder } from 'node:string_decoder';
import type { JobContext } from '@drover/core';
import { pollIntervalMs, timeLimitOf, urlPath, waitAtMost } from '@drover/core/http';
import { toDroverError, waitFor } from '@drover/core/toolkit';
import type { Cluster } from '../api/cluster.js';
import type { Metadata, Pod } from '../api/objects.js';
import { containerName } from './manifests.js';
import { type Progress, progressOf } from './progress.js';

/** The cluster itself tries again meanwhile: for about a minute, at the default poll interval. */
const obstacleLooks = 35;
/** How long a cancellation waits for the log. */
const lastLogMs = 10_000;

/** A log that cannot be read does not change how the Job ended. */
async function copyLog(
  { session }: Cluster,
  { metadata }: Pod,
  { signal, write }: JobContext,
): Promise<void> {
  const call = {
    query: { container: containerName },
    signal: signal.aborted ? AbortSignal.timeout(lastLogMs) : signal,
  };
  const path = urlPath`/api/v1/namespaces/${metadata.namespace ?? ''}/pods/${metadata.name}/log`;
  const decoder = new StringDecoder();
  try {
    const reply = await session.retrying(() => session.send(path, call), call);
    for await (const chunk of reply.body) write(decoder.write(chunk));
    write(decoder.end());
  } catch (error) {
    write(`\n[The log of the pod ${metadata.name} could not be read: ${toDroverError(error).message}]\n`);
  }
}

/** Waits for a Job to end, and hands over its log whether or not it does. */
export async function followJob(cluster: Cluster, job: Metadata, context: JobContext): Promise<void> {
  const [{ connection }, { signal }] = [cluster.session, context];
  let [complaint, obstacles, answeredAt] = ['', 0, performance.now()];
  let started: Pod | undefined;

  const look = async (): Promise<Progress | undefined> => {
    try {
      const progress = await progressOf(cluster, job, { signal });
      answeredAt = performance.now();
      if (progress.stage !== 'waiting') started = progress.pod;
      return progress;
    } catch (error) {
      // The container runs on while the API server is away, and giving up would end it.
      const isBrief = performance.now() - answeredAt < timeLimitOf(connection, {}).seconds * 1000;
      if (toDroverError(error).retryable && isBrief) return undefined;
      throw error;
    }
  };
  const hasStarted = async (): Promise<boolean> => {
    const progress = await look();
    if (progress?.stage !== 'waiting') return progress !== undefined;
    complaint = progress.complaint;
    if (progress.obstacle && ++obstacles >= obstacleLooks) throw progress.obstacle;
    return false;
  };
  const hasEnded = async (): Promise<boolean> => {
    const progress = await look();
    if (progress?.stage !== 'ended') return false;
    if (progress.failure) throw progress.failure;
    return true;
  };

  try {
    const explain = (): string => `The pod of the Job ${job.name} has not started${complaint}`;
    await waitAtMost(connection, 'the cluster', hasStarted, { signal, explain });
    await waitFor(hasEnded, { signal, timeoutMs: Infinity, intervalMs: pollIntervalMs(connection), explain });
  } finally {
    if (started) await copyLog(cluster, started, context);
  }
}
