import type { CallContext, PowerControl } from '@drover/core';
import { unlessRefused } from '@drover/core/http';
import type { Cluster } from '../api/cluster.js';
import { hasRequest, longestShutdownSeconds, untilRunning, untilStopped } from '../api/instances.js';
import { type Instance, isAlive, type Machine, runStrategyOf } from '../api/objects.js';
import type { SourceSetup } from './setup.js';

/**
 * KubeVirt's stop turns the run strategy `Once` into `Halted`, and its start turns that into `Always`. This annotation
 * lets any later process put `Once` back. Every other strategy comes back by itself.
 */
const ranOnceKey = 'drover-run-strategy';

const ranOnce = ({ metadata }: Machine): boolean => metadata.annotations?.[ranOnceKey] === 'Once';

const isAskedToStop = (machine: Machine, instance: Instance): boolean =>
  runStrategyOf(machine) === 'Halted' ||
  hasRequest(machine, 'Stop') ||
  instance.metadata.deletionTimestamp !== undefined;

async function noteRunStrategy(cluster: Cluster, machine: Machine, context: CallContext): Promise<void> {
  const { name } = machine.metadata;
  const isOnce = runStrategyOf(machine) === 'Once';
  if (runStrategyOf(machine) === 'Halted' || isOnce === ranOnce(machine)) return;
  const note = () => ({ metadata: { annotations: { [ranOnceKey]: isOnce ? 'Once' : null } } });
  const noting = cluster.update('machine', name, note, context).then(() => true);
  if ((await unlessRefused(noting, 403)) || !isOnce) return;
  const message = `The account may not patch ${name}, so if it is started again its run strategy is Always, not Once.`;
  context.emit({ type: 'notice', severity: 'warning', message });
}

async function shutdown(
  { cluster, inventory, options }: SourceSetup,
  vmId: string,
  context: CallContext,
): Promise<void> {
  const before = await inventory.machine(vmId, context);
  const { name } = before.metadata;
  const spec = (await cluster.find('instance', name, context))?.spec;
  const gracePeriod = Math.min(
    Math.ceil(options.shutdown_timeout_seconds ?? 600),
    longestShutdownSeconds(spec),
  );
  await noteRunStrategy(cluster, before, context);
  const askedAt = performance.now();
  const refused = await cluster.act('machine', name, 'stop', { gracePeriod }, context);
  if (refused) {
    const machine = await cluster.get('machine', name, context);
    const instance = await cluster.find('instance', name, context);
    if (isAlive(instance) && !isAskedToStop(machine, instance)) throw refused;
  }
  await untilStopped(cluster, name, spec, context);
  if (performance.now() - askedAt < gracePeriod * 1000) return;
  const message = `${name} did not shut down in ${gracePeriod} s, so KubeVirt has cut its power.`;
  context.emit({ type: 'notice', severity: 'warning', message });
}

/** Resolves to whether that has started it. */
async function restoreOnce(cluster: Cluster, machine: Machine, context: CallContext): Promise<boolean> {
  if (!ranOnce(machine) || runStrategyOf(machine) !== 'Halted') return false;
  const { name } = machine.metadata;
  // Under Once, an instance that has ended is never replaced.
  await cluster.until('instance', name, (now) => !now, {
    signal: context.signal,
    explain: () => `The stopped instance of ${name} is still there`,
  });
  const restore = () => ({
    metadata: { annotations: { [ranOnceKey]: null } },
    spec: { runStrategy: 'Once' },
  });
  const restoring = cluster.update('machine', name, restore, context).then(() => true);
  return (await unlessRefused(restoring, 403)) ?? false;
}

async function requestStart(cluster: Cluster, machine: Machine, context: CallContext): Promise<void> {
  const { name } = machine.metadata;
  // A stop request outlasts its guest for a moment, and KubeVirt refuses a start until it is gone.
  if (hasRequest(machine, 'Stop'))
    await cluster.until('machine', name, (now) => !hasRequest(now, 'Stop'), {
      signal: context.signal,
      explain: () => `KubeVirt is still stopping ${name}`,
    });
  if (hasRequest(machine, 'Start') || (await restoreOnce(cluster, machine, context))) return;
  const refused = await cluster.act('machine', name, 'start', {}, context);
  if (!refused) return;
  const now = await cluster.get('machine', name, context);
  const isComing =
    /^(Always|Once)$/.test(runStrategyOf(now)) ||
    hasRequest(now, 'Start') ||
    isAlive(await cluster.find('instance', name, context));
  if (!isComing) throw refused;
}

async function start({ cluster, inventory }: SourceSetup, vmId: string, context: CallContext): Promise<void> {
  const machine = await inventory.machine(vmId, context);
  const { name } = machine.metadata;
  const instance = await cluster.find('instance', name, context);
  // A shutdown cannot be taken back.
  const isStopping = isAlive(instance) && isAskedToStop(machine, instance);
  if (isStopping) await untilStopped(cluster, name, instance.spec, context);
  if (isStopping || !isAlive(instance)) await requestStart(cluster, machine, context);
  await untilRunning(cluster, name, context);
}

export const powerControl = (setup: SourceSetup): PowerControl => ({
  shutdown: (vmId, context) => shutdown(setup, vmId, context),
  start: (vmId, context) => start(setup, vmId, context),
});
