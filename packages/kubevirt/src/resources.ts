import {
  type CallContext,
  type CallOptions,
  DroverError,
  type ProviderContext,
  type Resource,
} from '@drover/core';
import { unlessRefused } from '@drover/core/http';
import { detail } from '@drover/core/toolkit';
import type { Cluster } from './api/cluster.js';
import { type KindName, kinds, type ObjectOf } from './api/kinds.js';
import { isAlive, type Labels, type Metadata } from './api/objects.js';

/** Its value is the id of the resource, and the proof that the object is ours. */
export const ownerLabel = 'drover-resource';

export interface NewObject {
  /** The whole name, or else its start. Default: one of our own. */
  name?: string | undefined;
  prefix?: string;
  /** Default: the provider's. */
  namespace?: string | undefined;
  labels?: Labels | undefined;
  annotations?: Labels | undefined;
  /** All that stands beside `metadata`. */
  content: object;
  /** Whether other machines may come to need it. It is then deleted only while none does. */
  isShared?: boolean;
}

const nameOf = (resource: Resource): string =>
  detail(resource, 'name') ??
  `${detail(resource, 'prefix') ?? 'drover'}-${resource.id.replaceAll('-', '').slice(0, 10)}`;

/** Creates an object with `id` as its label. One that has it already is from a try whose reply was lost. */
export async function createLabelled<N extends KindName>(
  cluster: Cluster,
  kind: N,
  { id, name }: { id: string; name: string },
  { labels, annotations, content, namespace }: NewObject,
  { signal }: CallOptions,
): Promise<ObjectOf<N>> {
  const manifest = { metadata: { name, labels: { ...labels, [ownerLabel]: id }, annotations }, ...content };
  try {
    return await cluster.create(kind, manifest, { signal, namespace });
  } catch (error) {
    // Quotas and KubeVirt's own checks come before that of the name, and refuse a repeat in their own ways.
    const found = await unlessRefused(cluster.find(kind, name, { namespace }), 403);
    if (found?.metadata.labels?.[ownerLabel] === id) return found;
    if (!found) throw error;
    throw new DroverError(
      'ALREADY_EXISTS',
      `There is a ${kinds[kind].kind} named ${name} already. Choose another name.`,
    );
  }
}

export async function createOwned<N extends KindName>(
  cluster: Cluster,
  kind: N,
  wanted: NewObject,
  context: Pick<ProviderContext, 'signal' | 'resources'>,
): Promise<{ object: ObjectOf<N>; name: string; resource: Resource }> {
  const resource = await context.resources.track(kind, {
    name: wanted.name,
    prefix: wanted.prefix,
    namespace: wanted.namespace,
    isShared: wanted.isShared,
  });
  const name = nameOf(resource);
  return {
    object: await createLabelled(cluster, kind, { id: resource.id, name }, wanted, context),
    name,
    resource,
  };
}

/** Also its serial number, of which virtio would show no more. */
export const hotplugName = ({ id }: Resource): string => `d${id.replaceAll('-', '').slice(0, 19)}`;

async function detach(cluster: Cluster, resource: Resource, { signal }: CallContext): Promise<void> {
  const [worker = '', name] = [detail(resource, 'worker'), hotplugName(resource)];
  const instance = await cluster.find('instance', worker, { signal });
  if (!isAlive(instance)) return;
  if (instance.spec.volumes?.some((each) => each.name === name))
    await cluster.act('instance', worker, 'removevolume', { name }, { signal });
  await cluster.until(
    'instance',
    worker,
    (now) => !isAlive(now) || !now.status?.volumeStatus?.some((each) => each.name === name),
    {
      signal,
      explain: () => `The worker ${worker} still has the volume ${name}`,
    },
  );
}

async function isInUse(cluster: Cluster, { name }: Metadata, call: CallOptions): Promise<boolean> {
  return (await cluster.list('machine', call)).some(({ spec }) =>
    JSON.stringify(spec).includes(JSON.stringify(name)),
  );
}

export async function deleteResource(
  cluster: Cluster,
  resource: Resource,
  context: CallContext,
): Promise<void> {
  const call = { signal: context.signal, namespace: detail(resource, 'namespace') };
  if (resource.kind === 'attachment') return detach(cluster, resource, context);
  const kind = (Object.keys(kinds) as KindName[]).find((each) => each === resource.kind);
  if (!kind)
    throw new DroverError(
      'INVALID_STATE',
      `kubevirt knows no resource "${resource.kind}". Upgrade @drover/kubevirt.`,
    );
  const { metadata } = (await cluster.find(kind, nameOf(resource), call)) ?? {};
  if (metadata?.labels?.[ownerLabel] !== resource.id) return;
  if (!resource.details.isShared || !(await isInUse(cluster, metadata, call)))
    await cluster.delete(kind, metadata, call);
}
