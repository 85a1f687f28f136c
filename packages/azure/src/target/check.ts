import type { CheckContext, Concern, TargetCheckRequest, TargetVm } from '@drover/core';
import { excludeHint, Findings, formatBytes, morphingFamily } from '@drover/core/toolkit';
import { isSame } from '../api/ids.js';
import { lookAtContainer } from '../resources/blobs.js';
import { planWorker, type WorkerSite } from '../worker/plan.js';
import type { WorkerSettings } from '../worker/settings.js';
import { type Layout, layoutOf } from './layout.js';
import { needsPremium, planMachine } from './machine-plan.js';
import type { AzureTargetOptions, TargetSetup } from './options.js';

export const workerSiteOf = ({ group, location, isManaged, container }: Layout): WorkerSite => ({
  group,
  location,
  container: isManaged ? undefined : container,
});

export const morphingWorker = (options: AzureTargetOptions, vm: TargetVm): WorkerSettings['family'] =>
  morphingFamily({ windows: options.windows_migr_image?.sku }, vm);

function diskConcerns({ container }: Layout, { disks }: TargetVm): Concern[] {
  const maxBytes = (container ? 8191 : 32_767) * 2 ** 30;
  return disks.flatMap(({ id, sizeBytes, sectorBytes }) => {
    const problems = [
      sizeBytes > maxBytes &&
        `has ${formatBytes(sizeBytes)}, and a ${container ? 'page blob' : 'managed disk'} holds ${formatBytes(maxBytes)}`,
      sectorBytes !== 512 &&
        `has sectors of ${sectorBytes} bytes, and on Azure's of 512 its partitions would not be found`,
    ];
    return problems
      .filter((problem) => problem !== false)
      .map((problem) => `The disk ${id} ${problem}. Move its files to another, and ${excludeHint(id)}.`)
      .map((message) => ({ severity: 'error', code: 'unsupported', message, disk: id }));
  });
}

function noteUnused(
  options: AzureTargetOptions,
  { isManaged, container }: Layout,
  vm: TargetVm,
  findings: Findings,
): void {
  for (const option of ['storage_account_name', 'storage_container_name'] as const)
    if (!container && options[option])
      findings.noEffect(option, 'on managed disks, unless disk_transfer_method is blob');
  if (!isManaged && vm.disks.some(({ storage }) => storage && !isSame(storage, container?.type)))
    findings.noEffect('storage_mappings', `on page blobs, which are ${container?.type} like their account`);
}

/** A first upload that is cut off goes on through a worker too, but that need not stop it from being tried. */
function workersFor(
  options: AzureTargetOptions,
  { container, uploads }: Layout,
  { vm, newDisks, sync, deploy }: TargetCheckRequest,
): Set<WorkerSettings['family']> {
  const copies = sync && !container && (!uploads || newDisks.length < vm.disks.length);
  return new Set([
    ...(copies ? (['linux'] as const) : []),
    ...(deploy?.morph ? [morphingWorker(options, vm)] : []),
  ]);
}

export async function checkTarget(
  setup: TargetSetup,
  request: TargetCheckRequest,
  context: CheckContext,
): Promise<Concern[]> {
  const { vm, deploy } = request;
  const findings = new Findings();
  const layout = await findings.attempt(layoutOf(setup, context));
  // A location that does not exist has no sizes, and nothing else can be judged there.
  if (!layout || !(await findings.attempt(setup.sizes.in(layout.location, context))))
    return findings.concerns;
  if (layout.container) await findings.attempt(lookAtContainer(setup, layout.container, context));
  noteUnused(setup.options, layout, vm, findings);
  const load = { dataDisks: vm.disks.length, premium: await needsPremium(layout, vm, findings) };
  for (const family of workersFor(setup.options, layout, request))
    if (family === 'windows' || !context.hasWorkerPool)
      await planWorker(setup, setup.worker[family], { site: workerSiteOf(layout), load }, findings, context);
  if (deploy) await planMachine(setup, layout, vm, findings, context);
  return [...findings.concerns, ...diskConcerns(layout, vm)];
}
