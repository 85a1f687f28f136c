import type { CallContext, DeployedVm, MarkedVm, Volume, VolumeStamp } from '@drover/core';
import { unlessRefused } from '@drover/core/http';
import type { Cluster } from '../api/cluster.js';
import type { Store } from '../api/kinds.js';
import { claimNameOf, type Machine, type Metadata } from '../api/objects.js';
import { requireSame } from './machines.js';

/**
 * A claim's mark is in a config map that the claim owns, since the account need not be allowed to patch claims.
 * This label holds the claim's uid, which no copy of the claim shares.
 */
const markedClaimLabel = 'drover-mark-of';
const markLabel = 'drover-mark';
/** A clone gets its original's labels and annotations, under another name. */
const markedNameKey = 'drover-marked-machine';

const marksOf = (cluster: Cluster, { uid }: Metadata, { signal }: CallContext): Promise<Store[]> =>
  cluster.list('config-map', { signal, labelSelector: `${markedClaimLabel}=${uid}` });

export async function markVolume(
  cluster: Cluster,
  { id }: Volume,
  mark: string,
  context: CallContext,
): Promise<void> {
  // CDI makes the claim a moment after its data volume.
  const claim = await cluster.until('claim', id, (now) => now?.metadata, {
    signal: context.signal,
    explain: () => `The claim ${id} is not there`,
  });
  const metadata = {
    name: `${id}-mark-${mark}`,
    labels: { [markedClaimLabel]: claim.uid ?? '' },
    ownerReferences: [{ apiVersion: 'v1', kind: 'PersistentVolumeClaim', name: id, uid: claim.uid }],
  };
  // The new one comes first, so that a crash never leaves the stamp of a volume that has no mark.
  await unlessRefused(cluster.create('config-map', { metadata, data: { mark } }, context), 409);
  for (const each of await marksOf(cluster, claim, context))
    if (each.metadata.name !== metadata.name)
      await cluster.beginDeletion('config-map', each.metadata, context);
}

export async function stampOf(cluster: Cluster, { id }: Volume, context: CallContext): Promise<VolumeStamp> {
  const { metadata } = await cluster.get('claim', id, context);
  const marks = (await marksOf(cluster, metadata, context)).map(({ data }) => data?.mark);
  return { stamp: marks.toSorted().join(' ') || 'unmarked' };
}

export function markVm(cluster: Cluster, vm: DeployedVm, mark: string, context: CallContext): Promise<void> {
  const withMark = (machine: Machine): { metadata: object } => {
    requireSame(machine, vm);
    return { metadata: { labels: { [markLabel]: mark }, annotations: { [markedNameKey]: vm.name } } };
  };
  return cluster.update('machine', vm.name, withMark, context);
}

export async function findMarkedVms(
  cluster: Cluster,
  marks: readonly string[],
  { signal }: CallContext,
): Promise<MarkedVm[]> {
  // A selector has no way to quote, and no label holds other characters.
  const values = marks.filter((mark) => /^[\w-]{1,63}$/.test(mark));
  if (values.length === 0) return [];
  const machines = await cluster.list('machine', {
    signal,
    labelSelector: `${markLabel} in (${values.join(',')})`,
  });
  return machines.flatMap(({ metadata: { uid = '', name, labels, annotations }, spec }) => {
    const mark = labels?.[markLabel];
    if (!mark || annotations?.[markedNameKey] !== name) return [];
    const claims = spec.template.spec.volumes?.flatMap((volume) => claimNameOf(volume) ?? []) ?? [];
    return [{ vm: { id: uid, name, details: { namespace: cluster.namespace, claims } }, mark }];
  });
}
