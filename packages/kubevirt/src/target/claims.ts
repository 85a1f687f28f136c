import { type CallOptions, DroverError, type ProviderContext } from '@drover/core';
import type { Cluster } from '../api/cluster.js';
import { type ClaimSpec, complaintOf, type Labels, type Thing } from '../api/objects.js';
import { createOwned, type NewObject } from '../resources.js';

/** The scheduler sets it for storage that binds on first use, and a provisioner acts once it is there. */
export const selectedNode = 'volume.kubernetes.io/selected-node';
export const bindAtOnce: Labels = { 'cdi.kubevirt.io/storage.bind.immediate.requested': 'true' };

export type Naming = Omit<NewObject, 'content'>;

/** Gives its name, which its claim has too. */
export async function createDataVolume(
  cluster: Cluster,
  naming: Naming,
  source: object,
  pvc: ClaimSpec,
  context: ProviderContext,
): Promise<string> {
  // Some releases of CDI delete a finished one, and leave its claim without our proof of ownership.
  const annotations = { ...naming.annotations, 'cdi.kubevirt.io/storage.deleteAfterCompletion': 'false' };
  return (
    await createOwned(
      cluster,
      'data-volume',
      { ...naming, annotations, content: { spec: { source, pvc } } },
      context,
    )
  ).name;
}

export async function createClaim(
  cluster: Cluster,
  naming: Naming,
  spec: ClaimSpec & { dataSource?: object },
  context: ProviderContext,
): Promise<string> {
  return (await createOwned(cluster, 'claim', { ...naming, content: { spec } }, context)).name;
}

/** Waits until a claim or a data volume is in one of `phases`. */
export async function untilPhase(
  cluster: Cluster,
  kind: 'claim' | 'data-volume',
  name: string,
  phases: string[],
  { signal, copiesData }: CallOptions & { copiesData?: boolean },
): Promise<void> {
  const look = (now: Thing | undefined): boolean => {
    if (now && !/Failed|Lost/.test(now.status?.phase ?? '')) return phases.includes(now.status?.phase ?? '');
    throw new DroverError(
      'PLATFORM_FAILED',
      `The volume ${name} ${now ? 'failed' : 'was deleted'}${complaintOf(now)}. Look at its events.`,
    );
  };
  await cluster.until(kind, name, look, {
    signal,
    copiesData,
    explain: (last) => `The volume ${name} is not ready${complaintOf(last)}`,
  });
}
