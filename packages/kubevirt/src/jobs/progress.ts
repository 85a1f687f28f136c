import { type CallOptions, DroverError } from '@drover/core';
import { summaryOf } from '@drover/core/http';
import { type Cluster, ifVisible } from '../api/cluster.js';
import { complaintOf, conditionOf, type Metadata, type Pod, type Thing } from '../api/objects.js';
import { containerName } from './manifests.js';

/** How far a Job has come. */
export type Progress = { pod?: Pod | undefined } & (
  | {
      stage: 'waiting';
      /** For the end of a sentence. */
      complaint: string;
      /** What keeps it from starting, other than a busy cluster. */
      obstacle?: DroverError | undefined;
    }
  | { stage: 'running' }
  | { stage: 'ended'; failure?: DroverError | undefined }
);

const words = (...parts: (string | undefined)[]): string => summaryOf(parts.filter(Boolean).join(': '));

function obstacleOf({ name }: Metadata, reason: string): DroverError {
  const start = `The pod of the Job ${name} cannot start: ${reason}.`;
  if (/(exceeded|failed) quota/.test(reason))
    return new DroverError('QUOTA_EXCEEDED', `${start} Free some, or have the quota raised.`);
  if (/serviceaccount .* not found/.test(reason))
    return new DroverError('NOT_FOUND', `${start} Create the account, or name another.`);
  const fix = /^\w*Image/.test(reason)
    ? "Check the image's name, and the account's pull secrets."
    : 'Remove the cause.';
  return new DroverError('PLATFORM_FAILED', `${start} ${fix}`);
}

/** Why the cluster gave up on it, if it has. */
function failureOf(
  { name }: Metadata,
  job: Thing | undefined,
  pod: Pod | undefined,
): DroverError | undefined {
  if (!job) return new DroverError('PLATFORM_FAILED', `The Job ${name} was deleted before it ended.`);
  const failed = conditionOf(job, 'Failed');
  const verdict = pod?.status?.reason ? pod.status : failed?.status === 'True' ? failed : undefined;
  if (!verdict) return undefined;
  const code = verdict.reason === 'DeadlineExceeded' ? 'TIMEOUT' : 'PLATFORM_FAILED';
  return new DroverError(
    code,
    `The cluster ended the Job ${name}: ${words(verdict.reason, verdict.message)}.`,
  );
}

export async function progressOf(
  cluster: Cluster,
  metadata: Metadata,
  { signal }: CallOptions,
): Promise<Progress> {
  const { name, namespace, uid } = metadata;
  const place = { namespace, signal };
  // The Job comes first, so that the pod is at least as far as the Job says.
  const found = await cluster.find('job', name, place);
  const job = found?.metadata.uid === uid ? found : undefined;
  const [pod] = await cluster.list('pod', { ...place, labelSelector: `controller-uid=${uid}` });
  // The container decides, since a sidecar that was injected may keep the Job from ever completing.
  const { terminated, running, waiting } =
    pod?.status?.containerStatuses?.find((each) => each.name === containerName)?.state ?? {};
  if (terminated?.exitCode === 0 || conditionOf(job, 'Complete')?.status === 'True')
    return { stage: 'ended', pod };

  const failure = failureOf(metadata, job, pod);
  if (terminated && !pod?.status?.reason && failure?.code !== 'TIMEOUT') {
    const said = words(terminated.reason === 'Error' ? undefined : terminated.reason, terminated.message);
    const message = `The Job ${name} exited with status ${terminated.exitCode}${said && ` (${said})`}.`;
    return { stage: 'ended', pod, failure: new DroverError('PLATFORM_FAILED', message) };
  }
  if (failure) return { stage: 'ended', pod, failure };
  if (running) return { stage: 'running', pod };

  // Only an event tells why a pod could not be created.
  const events = pod
    ? []
    : await ifVisible(cluster.list('event', { ...place, fieldSelector: `involvedObject.uid=${uid}` }));
  const reason = /Err|BackOff|Invalid/.test(waiting?.reason ?? '')
    ? words(waiting?.reason, waiting?.message)
    : words(events?.findLast((each) => each.reason === 'FailedCreate')?.message);
  return {
    stage: 'waiting',
    pod,
    complaint: reason ? ` (${reason})` : complaintOf(pod),
    obstacle: reason ? obstacleOf(metadata, reason) : undefined,
  };
}
