import {
  type CallContext,
  type Concern,
  type DeployedVm,
  DroverError,
  type LiveRequest,
  type LiveTarget,
  type ProviderContext,
} from '@drover/core';
import type { Findings } from '@drover/core/toolkit';
import { z } from 'zod';
import type { Cluster } from '../api/cluster.js';
import { installationOf } from '../api/installation.js';
import { complaintOf, type Migration } from '../api/objects.js';
import { checkPermissions, may, mayOwn, mayRead } from '../api/permissions.js';
import { createOwned } from '../resources.js';
import { checkNamespace, checkQuotas } from '../target/check.js';
import { bindAtOnce, createClaim, createDataVolume, untilPhase } from '../target/claims.js';
import { Planner, type TargetSetup } from '../target/planner.js';
import { planArrival, portable, restoreAnnotation } from './arrival-plan.js';
import { type Identity, identityOf, protocol, readOffer } from './offer.js';
import { currentPolicy, describeLimits, imposeLimits, liftLimits, needsFor } from './policies.js';
import { checkGate, checkNodes, isOver } from './prerequisites.js';

/** They shape a new machine, and one that moves live stays as it is. */
const shapingOptions = [
  'max_cpu_cores',
  'max_memory_mb',
  'instance_type',
  'preference',
  'disk_bus',
  'nic_model',
  'preserve_mac_addresses',
  'run_strategy',
  'set_dhcp',
] as const;

const limitsSchema = z.object({ id: z.string(), policy: z.string() }).optional();

const certificatesIn = (bundle = ''): string[] =>
  bundle.match(/-----BEGIN CERTIFICATE-----[^-]+/g)?.map((each) => each.replace(/\s/g, '')) ?? [];

function checkClusters(source: Identity, target: Identity, findings: Findings): void {
  if (source.uid && target.uid ? source.uid === target.uid : source.server === target.server) {
    if (source.namespace === target.namespace)
      findings.add(
        'error',
        'invalid-input',
        'The source and the target are one namespace. To change node, give no target.',
      );
    return;
  }
  if (source.release && target.release && target.release < source.release)
    findings.add(
      'error',
      'unsupported',
      'The target has an older KubeVirt than the source. Upgrade it first.',
    );
  for (const [side, own, other] of [
    ['source', source, target],
    ['target', target, source],
  ] as const) {
    const fix = `Add the other cluster's config map kubevirt-ca to the ${side}'s kubevirt-external-ca.`;
    if (own.trusted === undefined || other.authority === undefined)
      findings.add(
        'warning',
        'untrusted-host',
        `It cannot be seen whether the ${side} trusts the other cluster. ${fix}`,
      );
    else if (!certificatesIn(other.authority).some((each) => certificatesIn(own.trusted).includes(each)))
      findings.add('error', 'untrusted-host', `The ${side} does not trust the other cluster. ${fix}`);
  }
}

async function check(setup: TargetSetup, request: LiveRequest, context: CallContext): Promise<Concern[]> {
  const planner = new Planner(setup, context);
  const { cluster, options, findings, call } = planner;
  const { identity, machine, limits } = readOffer(request.offer);
  if (!(await checkNamespace(planner))) return findings.concerns;
  for (const option of shapingOptions)
    if (options[option] !== undefined) findings.noEffect(option, 'in a live migration');
  const installation = await installationOf(cluster, call);
  checkGate(installation, 'target', findings);
  checkClusters(identity, await identityOf(cluster, installation, call), findings);
  const own = options.node_selector ?? machine.spec.template.spec.nodeSelector;
  await checkNodes(cluster, { own, added: request.transfer.hostSelector }, findings, call);
  const { volumes = [], companions = [] } = (await findings.attempt(planArrival(planner, request))) ?? {};
  await checkQuotas(planner, volumes);
  const kinds = new Set([
    ...companions.map(({ kind }) => kind),
    ...volumes.map(({ isDataVolume }) => (isDataVolume ? 'data-volume' : 'claim')),
  ] as const);
  const needs = [
    ...mayOwn('machine', 'migration', ...kinds),
    ...may('machine', 'patch'),
    ...mayRead('instance'),
  ];
  await checkPermissions(
    cluster,
    { 'receive the machine': needs, 'set its limits': needsFor(limits) },
    findings,
    call,
  );
  const policy = await currentPolicy(
    cluster,
    { ...machine.spec.template.metadata?.labels, ...options.labels },
    call,
  );
  const bytes = request.vm.disks.reduce((sum, { sizeBytes }) => sum + sizeBytes, request.vm.memoryBytes);
  describeLimits({ installation, policy, own: limits }, bytes, findings);
  return findings.concerns;
}

async function receive(
  setup: TargetSetup,
  request: LiveRequest,
  context: ProviderContext,
): ReturnType<LiveTarget['receive']> {
  const [{ cluster }, planner, { signal }] = [setup, new Planner(setup, context), context];
  const { volumes, companions, machine } = planner.findings.require(await planArrival(planner, request));
  for (const { kind, metadata, content } of companions)
    await createOwned(
      cluster,
      kind,
      { name: metadata.name, labels: portable(metadata.labels), content, isShared: true },
      context,
    );
  for (const { name, spec, isDataVolume } of volumes)
    await (isDataVolume
      ? createDataVolume(cluster, { name, annotations: bindAtOnce }, { blank: {} }, spec, context)
      : createClaim(cluster, { name }, spec, context));
  // An importer that had to wait for the claim would blank the guest's disk when the machine first stops.
  for (const { name } of volumes.filter(({ isDataVolume }) => isDataVolume))
    await untilPhase(cluster, 'data-volume', name, ['Succeeded'], { signal });
  const { object, name } = await createOwned(cluster, 'machine', machine, context);
  await cluster.until('instance', name, (now) => now?.status?.phase === 'WaitingForSync', {
    signal,
    explain: (last) => `${name} does not wait for its guest${complaintOf(last)}`,
  });
  const { id: migrationID, hostSelector: addedNodeSelector } = request.transfer;
  const policy = await imposeLimits(
    cluster,
    { id: migrationID, instance: name, limits: readOffer(request.offer).limits },
    (content) => createOwned(cluster, 'policy', { content }, context),
    context,
  );
  const spec = { vmiName: name, receive: { migrationID }, addedNodeSelector };
  const migration = (await createOwned(cluster, 'migration', { content: { spec } }, context)).name;
  const look = (now: Migration | undefined): string | undefined => {
    if (now && !isOver(now)) return now.status?.synchronizationAddresses?.[0];
    throw new DroverError(
      'PLATFORM_FAILED',
      `The target cannot receive ${name}${complaintOf(now)}. Look at its events.`,
    );
  };
  const explain = (): string => "The target's virt-synchronization-controller has given no address";
  return {
    invitation: { address: await cluster.until('migration', migration, look, { signal, explain }) },
    vm: {
      id: object.metadata.uid ?? '',
      name,
      details: {
        namespace: cluster.namespace,
        claims: volumes.map((each) => each.name),
        migration,
        limits: policy && { id: migrationID, policy: policy.name },
      },
    },
  };
}

async function stateOf(
  cluster: Cluster,
  { id, name, details }: DeployedVm,
  context: CallContext,
): ReturnType<LiveTarget['stateOf']> {
  const machine = await cluster.find('machine', name, context);
  if (machine?.metadata.uid !== id) return 'deleted';
  const { phase, migrationState: kept } =
    (await cluster.find('migration', String(details.migration), context))?.status ?? {};
  if (machine.spec.runStrategy !== 'WaitAsReceiver' || phase === 'Succeeded') return 'arrived';
  const state = (await cluster.find('instance', name, context))?.status?.migrationState ?? kept;
  // "completed" comes only after steps that can fail while the guest runs here already.
  if (state?.targetNodeDomainReadyTimestamp) return state.failed ? 'unknown' : 'arrived';
  return state?.completed && !state.failed ? 'arrived' : 'waiting';
}

function untilFailed(
  cluster: Cluster,
  { name, details }: DeployedVm,
  { signal }: CallContext,
): Promise<string> {
  const look = (now: Migration | undefined): string | false =>
    (!now || now.status?.phase === 'Failed') && `The target has given up${complaintOf(now)}.`;
  const explain = (): string => `The migration of ${name} is not over`;
  return cluster.until('migration', String(details.migration), look, { signal, copiesData: true, explain });
}

async function complete(
  cluster: Cluster,
  { name, details }: DeployedVm,
  context: CallContext,
): Promise<void> {
  const migration = String(details.migration);
  // Deleting it any sooner would cancel it.
  const { ended } = await cluster.until(
    'migration',
    migration,
    (now) => (!now || isOver(now)) && { ended: now },
    {
      signal: context.signal,
      explain: (last) => `The target has not finished receiving ${name}${complaintOf(last)}`,
    },
  );
  await cluster.update(
    'machine',
    name,
    ({ metadata, spec }) => {
      const runStrategy = metadata.annotations?.[restoreAnnotation] ?? 'Always';
      return spec.runStrategy === 'WaitAsReceiver' ? { spec: { runStrategy } } : undefined;
    },
    context,
  );
  const limits = limitsSchema.parse(details.limits);
  if (limits) await liftLimits(cluster, { ...limits, instance: name }, context);
  if (ended) await cluster.delete('migration', ended.metadata, context);
}

export const liveTarget = (setup: TargetSetup): LiveTarget => ({
  protocol,
  check: (request, context) => check(setup, request, context),
  receive: (request, context) => receive(setup, request, context),
  stateOf: (vm, context) => stateOf(setup.cluster, vm, context),
  untilFailed: (vm, context) => untilFailed(setup.cluster, vm, context),
  complete: (vm, context) => complete(setup.cluster, vm, context),
});
