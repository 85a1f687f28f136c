import type { CheckContext, Concern, Vm } from '@drover/core';
import { excludeHint, Findings } from '@drover/core/toolkit';
import { type Cluster, ifVisible } from '../api/cluster.js';
import { installationOf, lacksGate, releaseOf } from '../api/installation.js';
import { longestShutdownSeconds } from '../api/instances.js';
import { kinds, type Sourced } from '../api/kinds.js';
import type { Installation } from '../api/objects.js';
import { checkPermissions, may, mayAct, mayOwn } from '../api/permissions.js';
import { ownerLabel } from '../resources.js';
import { backupObstacle } from './backups.js';
import { mechanismOf } from './capture.js';
import type { Found } from './inventory.js';
import type { SourceSetup } from './setup.js';

async function checkExports(
  cluster: Cluster,
  installation: Installation | undefined,
  findings: Findings,
  context: CheckContext,
): Promise<void> {
  if (!(await cluster.versionOf('export', context)))
    findings.add('error', 'unsupported', 'This KubeVirt cannot export disks. Upgrade it.');
  // The kind is served whether or not the gate is on. Since 1.9 there is no gate.
  else if ((releaseOf(installation) ?? 109) < 109 && lacksGate(installation, 'VMExport'))
    findings.add('error', 'unsupported', "KubeVirt's feature gate VMExport is off. Turn it on.");
}

function checkSnapshots(
  installation: Installation | undefined,
  { machine, vm }: Found,
  findings: Findings,
): void {
  if (lacksGate(installation, 'Snapshot'))
    findings.add(
      'error',
      'unsupported',
      `${vm.name} runs, and KubeVirt's feature gate Snapshot is off. Turn it on, or stop the machine.`,
    );
  for (const { name, enabled, reason } of machine.status?.volumeSnapshotStatuses ?? [])
    if (!enabled && vm.disks.some(({ id }) => id === name))
      findings.concerns.push({
        ...{ severity: 'error', code: 'unsupported', disk: name },
        message: `The disk ${name} of ${vm.name} can have no snapshot (${reason}). Stop the machine, or ${excludeHint(name)}.`,
      });
}

const sourceOf = ({ spec }: { spec: Sourced }): string => spec.source?.name ?? '';

/** Nothing shows whether their run has ended, so they are named and never deleted. */
async function checkLeftovers(
  cluster: Cluster,
  kind: 'machine-snapshot' | 'backup',
  vm: Vm,
  findings: Findings,
  { signal }: CheckContext,
): Promise<void> {
  const ours = (await ifVisible(cluster.list(kind, { signal, labelSelector: ownerLabel }))) ?? [];
  const trackers =
    kind === 'backup' && ours.length > 0 ? await ifVisible(cluster.list('tracker', { signal })) : [];
  // A backup names its tracker, and that names the machine.
  const sources = [
    vm.name,
    ...(trackers ?? []).flatMap((each) => (sourceOf(each) === vm.name ? each.metadata.name : [])),
  ];
  const names = ours.filter((each) => sources.includes(sourceOf(each))).map(({ metadata }) => metadata.name);
  if (names.length === 0) return;
  findings.add(
    'warning',
    'leftovers',
    `Drover made the ${kinds[kind].kind} ${names.join(', ')} of ${vm.name}. Unless a sync is under way, run cleanup, and delete with kubectl what it leaves.`,
  );
}

async function checkMachine(
  setup: SourceSetup,
  vm: Vm,
  findings: Findings,
  context: CheckContext,
): Promise<void> {
  const { cluster, options } = setup;
  const [found, diskIds] = [await setup.inventory.get(vm.id, context), vm.disks.map(({ id }) => id)];
  const mechanism = context.shutsDown ? 'export' : mechanismOf(setup, found, diskIds);
  const obstacle = backupObstacle(found, diskIds);
  const installation = await installationOf(cluster, context);
  await checkExports(cluster, installation, findings, context);
  if (mechanism === 'backup' && obstacle)
    findings.add(
      'error',
      'unsupported',
      `${vm.name} can have no backup, since ${obstacle}. Set replica_export_mechanism to auto.`,
    );
  if (mechanism === 'snapshot') checkSnapshots(installation, found, findings);
  if (mechanism === 'snapshot' && options.replica_export_mechanism !== 'snapshot')
    findings.add(
      'warning',
      'no-change-tracking',
      `Every sync of ${vm.name} reads everything, since ${obstacle}.`,
    );
  for (const option of ['backup_storage_class', 'backup_scratch_percent'] as const)
    if (options[option] && mechanism !== 'backup') findings.noEffect(option, 'without a backup');
  if (mechanism === 'backup' && options.backup_storage_class)
    await findings.attempt(cluster.get('storage-class', options.backup_storage_class, context));
  if (mechanism !== 'export')
    await checkLeftovers(
      cluster,
      mechanism === 'backup' ? 'backup' : 'machine-snapshot',
      vm,
      findings,
      context,
    );
  const longest = longestShutdownSeconds(found.instance?.spec);
  if (found.instance && longest < (options.shutdown_timeout_seconds ?? 600))
    findings.add(
      options.shutdown_timeout_seconds ? 'warning' : 'info',
      'shutdown-limit',
      `In a cutover KubeVirt cuts the power of ${vm.name} after ${longest} s. For longer, raise its terminationGracePeriodSeconds and restart it.`,
    );
  const needs = {
    'export disks': mayOwn('secret', 'export'),
    'read a running machine': mechanism === 'snapshot' && mayOwn('machine-snapshot'),
    'back it up': mechanism === 'backup' && mayOwn('backup', 'tracker', 'claim'),
  };
  await checkPermissions(cluster, needs, findings, context);
  const wishes = {
    'cut over': found.instance !== undefined && mayAct('machine', 'update', 'stop', 'start'),
    'read only changes':
      mechanism === 'backup' &&
      may('tracker', 'patch').map((each) => ({ ...each, resource: `${each.resource}/status` })),
  };
  await checkPermissions(cluster, wishes, findings, { signal: context.signal, severity: 'warning' });
}

export async function checkSource(setup: SourceSetup, vm: Vm, context: CheckContext): Promise<Concern[]> {
  const findings = new Findings();
  await findings.attempt(checkMachine(setup, vm, findings, context));
  return findings.concerns;
}
