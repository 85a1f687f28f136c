import type { CallOptions, PowerState } from '@drover/core';
import type { Cluster } from './cluster.js';
import {
  complaintOf,
  conditionOf,
  type Instance,
  type InstanceSpec,
  isAlive,
  type Machine,
} from './objects.js';

/** An instance that is being deleted runs until its guest has shut down. */
export function powerStateOf(instance: Instance | undefined): PowerState {
  if (!isAlive(instance)) return 'stopped';
  if (conditionOf(instance, 'Paused')?.status === 'True') return 'suspended';
  return instance.status?.phase === 'Running' ? 'running' : 'unknown';
}

/** Whether KubeVirt's controller has yet to finish such a request. */
export const hasRequest = (machine: Machine | undefined, action: 'Start' | 'Stop'): boolean =>
  machine?.status?.stateChangeRequests?.some((each) => each.action === action) ?? false;

/** The launcher's own limit was fixed when the machine started, and no stop request extends it. */
export const longestShutdownSeconds = (spec: InstanceSpec | undefined): number =>
  (spec?.terminationGracePeriodSeconds ?? 30) + 15;

/** @param spec The instance's, for the time that its guest may take. */
export function untilStopped(
  cluster: Cluster,
  name: string,
  spec: InstanceSpec | undefined,
  { signal }: CallOptions,
): Promise<true> {
  return cluster.until('instance', name, (now) => !isAlive(now), {
    signal,
    graceSeconds: longestShutdownSeconds(spec),
    explain: () => `${name} still runs`,
  });
}

export function untilRunning(cluster: Cluster, name: string, { signal }: CallOptions): Promise<true> {
  return cluster.until(
    'instance',
    name,
    (now) => now?.status?.phase === 'Running' && !now.metadata.deletionTimestamp,
    {
      signal,
      explain: (last) => `${name} does not run${complaintOf(last)}`,
    },
  );
}
