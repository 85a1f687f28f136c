import type { CheckContext, Concern, TargetCheckRequest } from '@drover/core';
import { unlessRefused, urlPath } from '@drover/core/http';
import { formatBytes, morphingFamily } from '@drover/core/toolkit';
import { transferShape } from '@drover/transport';
import type { Config } from './api/objects.js';
import { checkClashes } from './machine/clashes.js';
import { planMachine } from './machine/plan.js';
import { Planner, placementOf, type Setup } from './planner.js';
import { usesNbd } from './transport.js';
import { freeAddresses } from './workers/forwards.js';
import { imageOf } from './workers/images.js';
import { workerNetwork } from './workers/workers.js';

function checkOptions(
  { options, findings }: Planner,
  { vm, deploy }: TargetCheckRequest,
  isByNbd: boolean,
): void {
  const unused = (keys: string[], why: string): void => {
    for (const key of keys) if (key in options) findings.noEffect(key, why);
  };
  if (isByNbd) unused(Object.keys(transferShape), 'since disks are written by NBD');
  if (!options.use_network_forwarding)
    unused(['network_forward_addresses'], 'without use_network_forwarding');
  if (!deploy || deploy.morph) return;
  unused(['set_dhcp', 'retain_user_credentials'], 'without morphing');
  if (vm.os.family === 'windows')
    findings.add(
      'warning',
      'needs-virtio',
      'The server has only virtio, so Windows boots only if it has those drivers.',
    );
}

/** A thin volume takes only what is written, which is not known yet. */
async function checkStorage(
  planner: Planner,
  { vm, newDisks, sync, deploy }: TargetCheckRequest,
  isByNbd: boolean,
): Promise<void> {
  const { server, findings, call } = planner;
  const needs = new Map<string, number>();
  for (const disk of vm.disks) {
    const pool = await findings.attempt(planner.pool(disk.storage));
    if (!pool) continue;
    if (/^(cephfs|cephobject)$/.test(pool.driver))
      findings.add(
        'error',
        'unsupported',
        `The pool ${pool.name} is ${pool.driver}, which has no block volumes. Map the disks to another.`,
      );
    const isThick = pool.driver === 'lvmcluster' || pool.config?.['lvm.use_thinpool'] === 'false';
    // Its restore skips what was zero, so it could not undo what a worker has written there.
    if (isThick && sync && !isByNbd && disk === vm.disks[0] && (await server.isIncus(call)))
      findings.add(
        'error',
        'unsupported',
        `Incus restores no snapshot exactly in ${pool.name}, which has no thin pool. Use NBD, or map the first disk to another.`,
      );
    const copies = [
      sync && newDisks.some(({ id }) => id === disk.id),
      sync && pool.driver === 'dir',
      deploy,
    ].filter(Boolean).length;
    needs.set(pool.name, (needs.get(pool.name) ?? 0) + copies * disk.sizeBytes);
  }
  for (const [pool, bytes] of needs) {
    const asking = server.get<{ space?: { total?: number; used?: number } }>(
      urlPath`/storage-pools/${pool}/resources`,
      { ...call, query: await placementOf(planner, call) },
    );
    const { total = 0, used = 0 } = (await unlessRefused(asking, 403))?.space ?? {};
    if (total > 0 && bytes > total - used)
      findings.add(
        'warning',
        'no-space',
        `This may need ${formatBytes(bytes)} in ${pool}, which has ${formatBytes(total - used)} free. Free some, or map disks to another pool.`,
      );
  }
}

function checkRestrictions(
  { server, findings }: Planner,
  project: Config,
  needs: Record<string, unknown>,
): void {
  const blocked = Object.keys(needs).filter((key) => needs[key] && project[key] !== 'allow');
  if (project.restricted === 'true' && blocked.length > 0)
    findings.add(
      'error',
      'permission-denied',
      `The project ${server.project} is restricted. Set ${blocked.join(' and ')} to allow.`,
    );
}

async function checkServer(planner: Planner, request: TargetCheckRequest): Promise<void> {
  const { server, options, findings, call } = planner;
  const { vm, sync, deploy } = request;
  const { driver = '', server_clustered } = (await server.facts(call)).environment ?? {};
  if (!driver.includes('qemu'))
    findings.add('error', 'unsupported', 'The server runs no virtual machines. It needs QEMU and /dev/kvm.');
  const project = await planner.projectConfig();
  if (!project)
    return findings.add(
      'error',
      'not-found',
      `The server has no project ${server.project}. Create it, or set project.`,
    );
  if (options.cluster_member && !server_clustered) findings.noEffect('cluster_member', 'outside a cluster');
  else if (options.cluster_member)
    await server.get(urlPath`/cluster/members/${options.cluster_member}`, call);
  const isByNbd = (await findings.attempt(usesNbd(planner, call))) ?? true;
  checkOptions(planner, request, isByNbd);
  await checkStorage(planner, request, isByNbd);
  const families = new Set([
    ...(sync && !isByNbd ? ['linux' as const] : []),
    ...(deploy?.morph ? [morphingFamily(options.migr_image_map, vm)] : []),
  ]);
  checkRestrictions(planner, project, {
    'restricted.snapshots': sync,
    'restricted.backups': families.size > 0,
    'restricted.cluster.target': server_clustered,
  });
  for (const family of families) await findings.attempt(imageOf(planner, family));
  const network = families.size > 0 && (await findings.attempt(workerNetwork(planner)));
  if (network && options.use_network_forwarding) await findings.attempt(freeAddresses(planner, network));
  if (!deploy) return;
  await checkClashes(planner, vm, (await planMachine(planner, vm)).devices);
}

export async function checkTarget(
  setup: Setup,
  request: TargetCheckRequest,
  context: CheckContext,
): Promise<Concern[]> {
  const planner = new Planner(setup, context);
  await planner.findings.attempt(checkServer(planner, request));
  return planner.findings.concerns;
}
