import type { CheckContext, Concern, TargetCheckRequest, TargetDisk } from '@drover/core';
import { Findings, formatBytes, morphingFamily } from '@drover/core/toolkit';
import type { Models } from '../api/models.js';
import { checkHardware } from '../placement/domain-types.js';
import { type Setup, Site } from '../placement/site.js';
import { planWorker } from '../worker/plan.js';
import { planMachine } from './machine-plan.js';

type Repository = Models['Repository'];

const bytesOf = (disks: TargetDisk[]): number => disks.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);

/** A sparse file takes only what is written, which is not known yet. A thin clone takes nothing at first. */
async function checkRepository(
  site: Site,
  { id, name }: Repository,
  disks: TargetDisk[],
  { newDisks, sync, deploy }: TargetCheckRequest,
  findings: Findings,
): Promise<void> {
  const { virtual_disk_clone_type: type } = site.options;
  const isThin = await site.clonesThinly(id);
  if (type === 'THIN_CLONE' && !isThin)
    findings.noEffect('virtual_disk_clone_type', `on ${name}, which is not OCFS2 and so gets sparse copies`);
  const copies = [sync && !isThin, deploy && !(isThin && (type ?? 'THIN_CLONE') === 'THIN_CLONE')];
  const fresh = disks.filter((disk) => sync && newDisks.some((each) => each.id === disk.id));
  const mostBytes = bytesOf(fresh) + bytesOf(disks) * copies.filter(Boolean).length;
  const leastBytes = deploy && type === 'NON_SPARSE_COPY' ? bytesOf(disks) : 0;
  const freeBytes = (await site.fileSystemOf(id))?.freeSize;
  if (freeBytes === undefined || mostBytes <= freeBytes) return;
  const isSure = leastBytes > freeBytes;
  const need = isSure ? `needs ${formatBytes(leastBytes)}` : `may need ${formatBytes(mostBytes)}`;
  findings.add(
    isSure ? 'error' : 'warning',
    'no-space',
    `This ${need} on ${name}, which has ${formatBytes(freeBytes)} free. Free some, or map disks to another repository.`,
  );
}

async function checkSite(site: Site, request: TargetCheckRequest, findings: Findings): Promise<void> {
  const { vm, sync, deploy } = request;
  const { repository_name, migr_template_name_map } = site.options;
  await findings.attempt(site.servers());
  if (repository_name) await findings.attempt(site.repositoryFor({}));
  const placed: { disk: TargetDisk; repository: Repository }[] = [];
  for (const disk of vm.disks) {
    const repository = await findings.attempt(site.repositoryFor(disk));
    if (repository) placed.push({ disk, repository });
  }
  const repositories = placed.map(({ repository }) => repository);
  for (const repository of new Set(repositories)) {
    const disks = placed.filter((each) => each.repository === repository).map(({ disk }) => disk);
    await checkRepository(site, repository, disks, request, findings);
  }
  const families = [sync && ('linux' as const), deploy?.morph && morphingFamily(migr_template_name_map, vm)];
  for (const family of new Set(families)) if (family) await planWorker(site, family, repositories, findings);
  if (deploy) await planMachine(site, vm, findings);
}

export async function checkTarget(
  setup: Setup,
  request: TargetCheckRequest,
  context: CheckContext,
): Promise<Concern[]> {
  const findings = new Findings();
  checkHardware(request.vm, setup.options, findings);
  if (setup.options.set_dhcp && request.deploy?.morph === false)
    findings.noEffect('set_dhcp', 'without morphing');
  await findings.attempt(Site.open(setup, context).then((site) => checkSite(site, request, findings)));
  return findings.concerns;
}
