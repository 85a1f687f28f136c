import type { CallOptions, Concern, LiveTransfer } from '@drover/core';
import { Findings } from '@drover/core/toolkit';
import { type Cluster, ifVisible } from '../api/cluster.js';
import { installationOf, lacksGate } from '../api/installation.js';
import { conditionOf, type Installation, type Labels, type Migration } from '../api/objects.js';
import { checkPermissions, may, mayOwn, mayRead } from '../api/permissions.js';
import type { SourceSetup } from '../source/setup.js';
import { currentPolicy, describeLimits, limitsOf, matches, needsFor } from './policies.js';

export const isOver = (migration: Migration | undefined): boolean =>
  /^(Succeeded|Failed)$/.test(migration?.status?.phase ?? '');

export function checkGate(installation: Installation | undefined, side: string, findings: Findings): void {
  if (lacksGate(installation, 'DecentralizedLiveMigration'))
    findings.add(
      'error',
      'unsupported',
      `KubeVirt's feature gate DecentralizedLiveMigration is off at the ${side}. Turn it on.`,
    );
}

/** @param avoid The node that it must leave. */
export async function checkNodes(
  cluster: Cluster,
  {
    own = {},
    added = {},
    avoid,
  }: { own?: Labels | undefined; added?: Labels | undefined; avoid?: string | undefined },
  findings: Findings,
  call: CallOptions,
): Promise<void> {
  for (const [key, value] of Object.entries(added))
    if ((own[key] ?? value) !== value)
      findings.add(
        'error',
        'invalid-input',
        `The machine is tied to nodes with ${key}=${own[key]}, so KubeVirt would ignore ${key}=${value}. Change either.`,
      );
  const wanted = { ...added, ...own };
  const nodes = await ifVisible(cluster.list('node', call));
  if (
    !nodes ||
    nodes.some(
      ({ metadata, spec }) =>
        metadata.name !== avoid && !spec.unschedulable && matches(wanted, metadata.labels),
    )
  )
    return;
  const labels = Object.entries(wanted)
    .map(([key, value]) => `${key}=${value}`)
    .join(', ');
  findings.add(
    'error',
    'no-host',
    `No ${avoid ? 'other ' : ''}node ${labels ? `with ${labels} ` : ''}takes machines. Add or uncordon one, or change the selector.`,
  );
}

async function checkQueue(
  cluster: Cluster,
  name: string,
  installation: Installation | undefined,
  findings: Findings,
  call: CallOptions,
): Promise<void> {
  const all =
    (await ifVisible(cluster.list('migration', { ...call, namespace: null }))) ??
    (await cluster.list('migration', call));
  const active = all.filter((each) => !isOver(each));
  const own = active.find(
    ({ metadata, spec }) => metadata.namespace === cluster.namespace && spec.vmiName === name,
  );
  if (own)
    findings.add(
      'error',
      'machine-state',
      `${name} is being moved by ${own.metadata.name}. Wait for that, or delete it.`,
    );
  const limit = installation?.spec.configuration?.migrations?.parallelMigrationsPerCluster ?? 5;
  if (active.length >= limit)
    findings.add(
      'info',
      'migration-limits',
      `The cluster runs ${limit} migrations at once, so this one will wait.`,
    );
}

export async function checkSending(
  { cluster, inventory, options }: SourceSetup,
  transfer: LiveTransfer,
  { signal }: CallOptions,
): Promise<Concern[]> {
  const [findings, call, { leaves, vm }] = [new Findings(), { signal }, transfer];
  const own = limitsOf(options.live_migration);
  const needs = {
    'migrate it': [...mayOwn('migration'), ...mayRead('instance')],
    'set its limits': !leaves && needsFor(own),
    'halt it afterwards': leaves && may('machine', 'patch'),
  };
  await checkPermissions(cluster, needs, findings, call);
  const { instance } = await inventory.get(vm.id, call);
  if (!instance)
    return [{ severity: 'error', code: 'not-running', message: `${vm.name} has stopped. Start it.` }];
  const installation = await installationOf(cluster, call);
  if (leaves) checkGate(installation, 'source', findings);
  else
    await checkNodes(
      cluster,
      { own: instance.spec.nodeSelector, added: transfer.hostSelector, avoid: vm.host },
      findings,
      call,
    );
  // Disks that nodes cannot share are copied to another cluster all the same.
  const { status, reason, message } = conditionOf(instance, 'LiveMigratable') ?? {};
  if (status === 'False' && !(leaves && reason === 'DisksNotLiveMigratable'))
    findings.add(
      'error',
      'not-migratable',
      `${vm.name} cannot migrate live: ${message ?? reason}. Use a warm cutover.`,
    );
  await findings.attempt(checkQueue(cluster, vm.name, installation, findings, call));
  if (!leaves) {
    const policy = await currentPolicy(cluster, instance.metadata.labels, call);
    describeLimits({ installation, policy, own }, vm.memoryBytes, findings);
  }
  return findings.concerns;
}
