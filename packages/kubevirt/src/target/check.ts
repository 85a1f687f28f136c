import type { CheckContext, Concern, TargetCheckRequest } from '@drover/core';
import { morphingFamily } from '@drover/core/toolkit';
import { ifVisible } from '../api/cluster.js';
import { installationOf, lacksGate } from '../api/installation.js';
import { checkPermissions, may, mayAct, mayOwn, mayRead } from '../api/permissions.js';
import { amountOf } from '../api/quantity.js';
import { checkClashes } from './clashes.js';
import { planMachine } from './machine-plan.js';
import { isPod } from './networks.js';
import type { KubevirtTargetOptions } from './options.js';
import { Planner, type TargetSetup } from './planner.js';
import { type ClaimPlan, planClaim, snapshotClassOf } from './storage.js';
import { uploadProxyOf } from './upload.js';
import { requireBlank } from './volumes.js';
import { type Family, planRoot } from './worker-image.js';
import { isForwarded, planWorkerNetwork } from './workers.js';

export const isUpload = (options: KubevirtTargetOptions): boolean =>
  options.disk_transfer_method === 'upload';

function checkOptions({ options, findings }: Planner, { vm, deploy }: TargetCheckRequest): void {
  const unused = (keys: (keyof KubevirtTargetOptions)[], why: string): void => {
    for (const key of keys) if (options[key] !== undefined) findings.noEffect(key, why);
  };
  if (isUpload(options))
    unused(
      ['volumes_are_zeroed', 'data_transfer_mechanism', 'data_transfer_port', 'data_transfer_compression'],
      'on an upload',
    );
  else unused(['upload_proxy_url', 'upload_proxy_cacert'], 'unless disk_transfer_method is upload');
  if (options.disable_volume_snapshots) unused(['snapshot_storage_class'], 'with disable_volume_snapshots');
  if (!deploy) return;
  if (!deploy.morph) unused(['set_dhcp', 'retain_user_credentials'], 'without morphing');
  if (
    (!deploy.morph || (deploy.network ? deploy.network === 'keep' : options.set_dhcp === false)) &&
    vm.nics.some(({ targetNetwork }) => isPod(targetNetwork))
  )
    findings.add(
      'warning',
      'static-address',
      'The pod network works only by DHCP. A static address in the guest is of no use there.',
    );
  if (!deploy.morph && !deploy.emulatedDevices && vm.os.family === 'windows' && options.disk_bus !== 'sata')
    findings.add(
      'warning',
      'needs-virtio',
      'Windows boots from virtio only with the drivers installed. If it has none, set disk_bus to sata.',
    );
}

export async function checkQuotas(planner: Planner, claims: ClaimPlan[]): Promise<void> {
  for (const { metadata, status } of await planner.visible('quota'))
    for (const [key, limit] of Object.entries(status?.hard ?? {})) {
      const [, storageClass, what] =
        /^(?:(.*)\.storageclass\.storage\.k8s\.io\/)?(requests\.storage|persistentvolumeclaims)$/.exec(key) ??
        [];
      const counted = claims.filter(
        ({ spec }) => what && spec.storageClassName === (storageClass ?? spec.storageClassName),
      );
      const needed = counted.reduce(
        (sum, { spec }) =>
          sum + (what === 'requests.storage' ? amountOf(spec.resources.requests?.storage) : 1),
        0,
      );
      planner.findings.checkQuota(
        `${key} of ${metadata.name}`,
        { limit: amountOf(limit), used: amountOf(status?.used?.[key]) },
        needed,
      );
    }
}

/** Says whether restore points are snapshots. */
async function checkStorage(
  planner: Planner,
  { vm, newDisks, sync, deploy }: TargetCheckRequest,
): Promise<boolean> {
  const { findings, options } = planner;
  const claims: ClaimPlan[] = [];
  let usesSnapshots = false;
  for (const disk of vm.disks) {
    const plan = await findings.attempt(planClaim(planner, disk));
    if (!plan) continue;
    const isNew = sync && newDisks.some(({ id }) => id === disk.id);
    if (isNew && !isUpload(options)) await findings.attempt(requireBlank(planner, plan));
    const snapshotClass = await findings.attempt(snapshotClassOf(planner, plan.storageClass));
    usesSnapshots ||= snapshotClass !== undefined;
    const { storageClassName, accessModes } = plan.spec;
    if (sync && !snapshotClass && !options.disable_volume_snapshots)
      findings.add(
        'info',
        'no-snapshots',
        `${storageClassName} has no volume snapshot class, so restore points are whole clones.`,
      );
    if (plan.storageClass.reclaimPolicy === 'Retain')
      findings.add(
        'warning',
        'storage-retained',
        `The storage class ${storageClassName} retains what is deleted, so the volumes of the replica and of its clones stay until you delete them. Map the disks to another, if that is not wanted.`,
      );
    if (disk.shareable && !accessModes.includes('ReadWriteMany'))
      findings.add(
        'error',
        'unsupported',
        `Claims of ${storageClassName} are for one node, so the disk ${disk.id} cannot be shared. Map it to a class with ReadWriteMany.`,
      );
    if (deploy && !accessModes.includes('ReadWriteMany'))
      findings.add(
        'info',
        'not-migratable',
        `Claims of ${storageClassName} are for one node, so the machine cannot migrate live.`,
      );
    claims.push(...[isNew, sync && !snapshotClass, deploy].filter(Boolean).map(() => plan));
  }
  await checkQuotas(planner, claims);
  return usesSnapshots;
}

async function checkWorkers(planner: Planner, families: Family[]): Promise<void> {
  const { cluster, findings, call } = planner;
  for (const family of new Set(families)) await findings.attempt(planRoot(planner, family));
  await findings.attempt(planWorkerNetwork(planner));
  const installation = await installationOf(cluster, call);
  if (lacksGate(installation, 'HotplugVolumes') && lacksGate(installation, 'DeclarativeHotplugVolumes'))
    findings.add(
      'error',
      'unsupported',
      "Workers need KubeVirt's feature gate DeclarativeHotplugVolumes or HotplugVolumes. Turn one on.",
    );
}

/** Says whether there is anything more to look at. */
export async function checkNamespace({ cluster, findings, call }: Planner): Promise<boolean> {
  if (!(await cluster.versionOf('machine', call))) {
    findings.add(
      'error',
      'unsupported',
      `KubeVirt is not installed at ${cluster.endpoint}. Check the context.`,
    );
    return false;
  }
  const isThere = await ifVisible(cluster.find('namespace', cluster.namespace, call).then(Boolean));
  if (isThere === false)
    findings.add(
      'error',
      'not-found',
      `The cluster has no namespace ${cluster.namespace}. Create it, or set namespace.`,
    );
  return isThere !== false;
}

async function checkCluster(planner: Planner, request: TargetCheckRequest): Promise<void> {
  const { cluster, findings, options, call } = planner;
  const { vm, sync, deploy } = request;
  if (!(await checkNamespace(planner))) return;
  const usesSnapshots = await checkStorage(planner, request);
  if (sync && isUpload(options)) await findings.attempt(uploadProxyOf(planner));
  const families = [
    ...(sync && !isUpload(options) ? ['linux' as const] : []),
    ...(deploy?.morph ? [morphingFamily(options.migr_image_map, vm)] : []),
  ];
  if (families.length > 0) await checkWorkers(planner, families);
  if (deploy) await planMachine(planner, vm, [], deploy.emulatedDevices);
  if (deploy) await findings.attempt(checkClashes(planner, vm));
  const needs = {
    'make volumes': [...mayOwn('claim'), ...((await planner.hasCdi()) ? mayOwn('data-volume') : [])],
    'keep restore points': usesSnapshots && mayOwn('volume-snapshot'),
    'upload disks': sync && isUpload(options) && may('upload-token', 'create'),
    'run workers': families.length > 0 && [
      ...mayOwn('instance', 'secret'),
      ...mayAct('instance', 'update', 'addvolume', 'removevolume'),
    ],
    'reach workers': families.length > 0 && isForwarded(planner) && mayAct('instance', 'get', 'portforward'),
    'make the machine': deploy && [...mayOwn('machine'), ...may('machine', 'patch'), ...mayRead('instance')],
  };
  await checkPermissions(cluster, needs, findings, call);
  const wishes = {
    'sync without reading its volumes back': may('config-map', 'list', 'create', 'delete'),
  };
  if (sync && !isUpload(options))
    await checkPermissions(cluster, wishes, findings, { signal: call.signal, severity: 'warning' });
}

export async function checkTarget(
  setup: TargetSetup,
  request: TargetCheckRequest,
  context: CheckContext,
): Promise<Concern[]> {
  const planner = new Planner(setup, context);
  checkOptions(planner, request);
  await planner.findings.attempt(checkCluster(planner, request));
  return planner.findings.concerns;
}
