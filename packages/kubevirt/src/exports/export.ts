import { randomBytes } from 'node:crypto';
import { type CallOptions, DroverError, type ProviderContext } from '@drover/core';
import { timeLimitOf } from '@drover/core/http';
import type { Cluster } from '../api/cluster.js';
import { type Export, type KindName, kinds } from '../api/kinds.js';
import { complaintOf, conditionOf } from '../api/objects.js';
import { createOwned } from '../resources.js';

export type Route = 'auto' | 'external' | 'internal';

export const referenceTo = (kind: KindName, name: string): object => ({
  apiGroup: kinds[kind].group || undefined,
  kind: kinds[kind].kind,
  name,
});

/** KubeVirt's own two hours would end a long copy. */
export const lifetimeOf = ({ session }: Cluster): string =>
  `${Math.ceil(timeLimitOf(session.connection, { copiesData: true }).seconds)}s`;

/** Gives the name of the secret. */
export async function createToken(cluster: Cluster, context: ProviderContext): Promise<string> {
  const token = randomBytes(24).toString('hex');
  cluster.session.keepSecret(token);
  return (await createOwned(cluster, 'secret', { content: { data: { token: btoa(token) } } }, context)).name;
}

export async function readToken(cluster: Cluster, secret: string, call: CallOptions): Promise<string> {
  const token = atob((await cluster.get('secret', secret, call)).data?.token ?? '');
  cluster.session.keepSecret(token);
  return token;
}

/** Changes whenever the export has stopped serving, as it does while its machine runs. */
export const stampOf = (made: Export | undefined): string | undefined =>
  made?.status?.phase === 'Ready'
    ? `${made.metadata.uid} ${conditionOf(made, 'Ready')?.lastTransitionTime}`
    : undefined;

/** Exports a machine, a snapshot or a claim, and waits until it is served. */
export async function createExport(
  cluster: Cluster,
  source: { kind: KindName; name: string },
  context: ProviderContext,
): Promise<{ made: Export; secret: string }> {
  const secret = await createToken(cluster, context);
  const spec = {
    source: referenceTo(source.kind, source.name),
    tokenSecretRef: secret,
    ttlDuration: lifetimeOf(cluster),
  };
  const { name } = await createOwned(cluster, 'export', { content: { spec } }, context);
  const look = (now: Export | undefined): Export | false => {
    const isInUse = source.kind === 'machine' && conditionOf(now, 'Ready')?.reason === 'InUse';
    if (now && !isInUse && !/Skipped|Terminated/.test(now.status?.phase ?? ''))
      return stampOf(now) !== undefined && now;
    const message = `${source.name} could not be exported${complaintOf(now)}. Run it again.`;
    throw new DroverError(isInUse ? 'SOURCE_CHANGED' : 'PLATFORM_FAILED', message);
  };
  const made = await cluster.until('export', name, look, {
    signal: context.signal,
    copiesData: source.kind === 'machine-snapshot',
    explain: (last) => `The export of ${source.name} is not ready${complaintOf(last)}`,
  });
  return { made, secret };
}

/** Where an export serves the disk on a claim, and under which certificate. */
export function diskLink(
  { session }: Cluster,
  made: Export,
  claim: string,
  route: Route,
): { url: string; cert: string | undefined } {
  const { internal, external } = made.status?.links ?? {};
  const auto = session.access.isInCluster ? internal : (external ?? internal);
  const link = { auto, internal, external }[route];
  const formats = new Map(
    link?.volumes?.find(({ name }) => name === claim)?.formats?.map(({ format, url }) => [format, url]),
  );
  // A claim that CDI did not make is served as a folder.
  const url = formats.get('raw') ?? formats.get('dir')?.replace(/\/?$/, '/disk.img');
  if (url) return { url, cert: link?.cert };
  throw new DroverError(
    'UNSUPPORTED',
    link
      ? `The export has no disk for the claim ${claim}. Look at it in the cluster.`
      : `The export has no ${route} links. Give virt-exportproxy an ingress or a route, or change export_route.`,
  );
}
