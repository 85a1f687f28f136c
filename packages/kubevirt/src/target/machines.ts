import {
  type CallContext,
  type CallOptions,
  type DeployedVm,
  DroverError,
  type PowerState,
  type ProviderContext,
  type VmRequest,
} from '@drover/core';
import { hasRequest, powerStateOf, untilRunning, untilStopped } from '../api/instances.js';
import type { Machine, Metadata } from '../api/objects.js';
import { runStrategyOf } from '../api/objects.js';
import { createOwned } from '../resources.js';
import { planMachine } from './machine-plan.js';
import { Planner, type TargetSetup } from './planner.js';

export async function createVm(
  setup: TargetSetup,
  request: VmRequest,
  context: ProviderContext,
): Promise<DeployedVm> {
  const [planner, claims] = [new Planner(setup, context), request.volumes.map(({ id }) => id)];
  const plan = planner.findings.require(
    await planMachine(planner, request.vm, claims, request.emulatedDevices),
  );
  const { object, name } = await createOwned(setup.cluster, 'machine', plan, context);
  return { id: object.metadata.uid ?? '', name, details: { namespace: setup.cluster.namespace, claims } };
}

export function requireSame(
  { metadata }: { metadata: Metadata },
  { id, name }: Pick<DeployedVm, 'id' | 'name'>,
): void {
  if (metadata.uid !== id)
    throw new DroverError('NOT_FOUND', `${name} was replaced by another machine. Deploy again.`);
}

export async function deployedPowerState(
  { cluster }: TargetSetup,
  { id, name }: DeployedVm,
  context: CallContext,
): Promise<PowerState | undefined> {
  const machine = await cluster.findListed('machine', name, context);
  if (machine && machine.metadata.uid !== id) return undefined;
  const state = powerStateOf(await cluster.findListed('instance', name, context));
  if (state !== 'stopped') return state;
  if (!machine || machine.metadata.deletionTimestamp) return undefined;
  // Between two instances it is off only for a moment.
  return runStrategyOf(machine) === 'Always' || hasRequest(machine, 'Start') ? 'unknown' : 'stopped';
}

const haltAttempts = 3;

/** Success if it is deleted, once its instance has gone too. */
export async function stopVm({ cluster }: TargetSetup, vm: DeployedVm, call: CallOptions): Promise<void> {
  const { name } = vm;
  const halt = (machine: Machine): { spec: object } => {
    requireSame(machine, vm);
    return { spec: { runStrategy: 'Halted' } };
  };
  let machine = await cluster.findListed('machine', name, call);
  for (let attempt = 0; attempt < haltAttempts; attempt++) {
    if (machine) await cluster.update('machine', name, halt, call);
    await untilStopped(cluster, name, machine?.spec.template.spec, call);
    // KubeVirt queues a start when an instance fails, and one that is still queued turns Halted into Always.
    ({ machine } = await cluster.until(
      'machine',
      name,
      (now) => !hasRequest(now, 'Start') && { machine: now },
      {
        signal: call.signal,
        explain: () => `KubeVirt is still to start ${name}`,
      },
    ));
    if (!machine || runStrategyOf(machine) === 'Halted') return;
  }
  throw new DroverError('PLATFORM_FAILED', `Something keeps starting ${name} again. Stop it yourself.`);
}

export async function startVm(setup: TargetSetup, vm: DeployedVm, context: CallContext): Promise<void> {
  const { cluster, options } = setup;
  const { name } = vm;
  let wasHalted = false;
  const run = (machine: Machine): { spec: object } | undefined => {
    requireSame(machine, vm);
    wasHalted ||= runStrategyOf(machine) === 'Halted';
    return wasHalted ? { spec: { runStrategy: options.run_strategy ?? 'Always' } } : undefined;
  };
  try {
    await cluster.update('machine', name, run, context);
    await untilRunning(cluster, name, context);
  } catch (error) {
    // KubeVirt would go on trying, and might succeed while the source runs again.
    if (wasHalted) await stopVm(setup, vm, {});
    throw error;
  }
}
