import type { CallContext, CallOptions, PowerControl } from '@drover/core';
import type { Cluster } from '../api/cluster.js';
import { complaintOf, type Instance, isAlive, type Machine } from '../api/objects.js';
import type { SourceSetup } from './setup.js';

export const runStrategyOf = ({ spec }: Machine): string =>
  spec.runStrategy ?? (spec.running ? 'Always' : 'Halted');

/** The launcher's own limit was fixed when the machine started, and no stop request extends it. */
export const longestShutdownSeconds = (instance: Instance | undefined): number =>
  (instance?.spec.terminationGracePeriodSeconds ?? 30) + 15;

export function untilStopped(cluster: Cluster, name: string, { signal }: CallOptions): Promise<true> {
  // A guest takes as long as its grace period lets it.
  return cluster.until('instance', name, (now) => !isAlive(now), {
    signal,
    copiesData: true,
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

async function shutdown(
  { cluster, inventory, options }: SourceSetup,
  vmId: string,
  context: CallContext,
): Promise<void> {
  const { name } = (await inventory.machine(vmId, context)).metadata;
  const longest = longestShutdownSeconds(await cluster.find('instance', name, context));
  const gracePeriod = Math.min(Math.ceil(options.shutdown_timeout_seconds ?? 600), longest);
  const askedAt = performance.now();
  await cluster.act('machine', name, 'stop', { gracePeriod }, context);
  await untilStopped(cluster, name, context);
  if (performance.now() - askedAt < gracePeriod * 1000) return;
  const message = `${name} did not shut down in ${gracePeriod} s, so KubeVirt has cut its power.`;
  context.emit({ type: 'notice', severity: 'warning', message });
}

async function start({ cluster, inventory }: SourceSetup, vmId: string, context: CallContext): Promise<void> {
  const machine = await inventory.machine(vmId, context);
  const { name } = machine.metadata;
  const instance = await cluster.find('instance', name, context);
  const isAskedToStop =
    runStrategyOf(machine) === 'Halted' ||
    machine.status?.stateChangeRequests?.some(({ action }) => action === 'Stop');
  // A shutdown cannot be taken back.
  const isStopping = isAlive(instance) && Boolean(isAskedToStop || instance.metadata.deletionTimestamp);
  if (isStopping) await untilStopped(cluster, name, context);
  if (isStopping || !isAlive(instance)) await cluster.act('machine', name, 'start', {}, context);
  await untilRunning(cluster, name, context);
}

export const powerControl = (setup: SourceSetup): PowerControl => ({
  shutdown: (vmId, context) => shutdown(setup, vmId, context),
  start: (vmId, context) => start(setup, vmId, context),
});
