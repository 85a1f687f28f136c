import { type CallOptions, DroverError, type JsonObject } from '@drover/core';
import { type Cluster, ifVisible } from '../api/cluster.js';
import { installationOf, releaseOf } from '../api/installation.js';
import type { KindName } from '../api/kinds.js';
import {
  type Claim,
  claimNameOf,
  type Installation,
  type Machine,
  type Matcher,
  type Metadata,
  type MigrationLimits,
} from '../api/objects.js';
import type { SourceSetup } from '../source/setup.js';
import { limitsOf } from './policies.js';

/** What one cluster must know of another. Each part is absent where the account may not read it. */
export interface Identity {
  server: string;
  namespace: string;
  /** Of its KubeVirt. */
  uid?: string | undefined;
  release?: number | undefined;
  authority?: string | undefined;
  trusted?: string | undefined;
}

/** An object that a machine refers to, and that must come along. */
export interface Companion {
  kind: KindName;
  metadata: Pick<Metadata, 'name' | 'labels'>;
  content: object;
}

export interface Offer {
  identity: Identity;
  machine: Machine;
  claims: Claim[];
  limits: MigrationLimits;
  companions: Companion[];
  /** What the target must have by itself. */
  expected: { kind: KindName; name: string }[];
}

/** Changes with the shape of an offer, so that releases which differ do not meet. */
export const protocol = 'kubevirt-1';

export async function identityOf(
  cluster: Cluster,
  installation: Installation | undefined,
  { signal }: CallOptions,
): Promise<Identity> {
  const bundle = async (name: string): Promise<string | undefined> =>
    installation &&
    ifVisible(
      cluster
        .find('config-map', name, { namespace: installation.metadata.namespace, signal })
        .then((found) => found?.data?.['ca-bundle'] ?? ''),
    );
  return {
    ...{ server: cluster.session.access.cluster.server, namespace: cluster.namespace },
    ...{ uid: installation?.metadata.uid, release: releaseOf(installation) },
    ...{ authority: await bundle('kubevirt-ca'), trusted: await bundle('kubevirt-external-ca') },
  };
}

/** By the key that holds the name, and the key above that. Any is optional where its holder says so. */
const references: [RegExp, KindName][] = [
  [/\.(secretName|imagePullSecret)$|\.(secret|secretRef|networkDataSecretRef)\.name$/, 'secret'],
  [/\.configMap\.name$/, 'config-map'],
  [/\.serviceAccountName$/, 'service-account'],
];

function* referencesIn(
  value: unknown,
  path = '',
  isOptional = false,
): Generator<{ kind: KindName; name: string; isOptional: boolean }> {
  const kind = typeof value === 'string' && value && references.find(([pattern]) => pattern.test(path))?.[1];
  if (kind) yield { kind, name: value, isOptional };
  if (typeof value !== 'object' || value === null) return;
  for (const [key, each] of Object.entries(value))
    if (key !== 'nodeSelector')
      yield* referencesIn(each, `${path}.${key}`, 'optional' in value && value.optional === true);
}

function matched(
  matcher: Matcher | undefined,
  kind: 'instance-type' | 'preference',
): { kind: KindName; name: string; isOptional: boolean }[] {
  const isOwn = /^virtualmachine(instancetype|preference)s?$/i.test(matcher?.kind ?? '');
  return matcher?.name
    ? [{ kind: isOwn ? kind : `cluster-${kind}`, name: matcher.name, isOptional: false }]
    : [];
}

export async function offerOf(
  { cluster, inventory, options }: SourceSetup,
  vmId: string,
  { signal }: CallOptions,
): Promise<JsonObject> {
  const call = { signal };
  const { machine, spec, claims } = await inventory.get(vmId, call);
  const { name } = machine.metadata;
  const own = machine.spec.template.spec;
  const plugged = spec.volumes?.find(
    (volume) => claimNameOf(volume) !== claimNameOf(own.volumes?.find((each) => each.name === volume.name)),
  );
  if (
    plugged ||
    own.volumes?.length !== spec.volumes?.length ||
    machine.status?.conditions?.some(({ type, status }) => type === 'RestartRequired' && status === 'True')
  )
    throw new DroverError(
      'UNSUPPORTED',
      `${name} runs with other hardware than its definition has. Restart it, or unplug what was added.`,
    );
  const offer: Offer = {
    identity: await identityOf(cluster, await installationOf(cluster, call), call),
    ...{ machine, claims: [...claims.values()], companions: [], expected: [] },
    limits: limitsOf(options.live_migration),
  };
  const all = [
    ...referencesIn(own),
    ...matched(machine.spec.instancetype, 'instance-type'),
    ...matched(machine.spec.preference, 'preference'),
  ];
  for (const { kind, name, isOptional } of new Map(
    all.map((each) => [`${each.kind} ${each.name}`, each]),
  ).values()) {
    if (/^(cluster|service)-/.test(kind)) {
      offer.expected.push({ kind, name });
      continue;
    }
    const found = await cluster[isOptional ? 'find' : 'get'](kind, name, call);
    const content = Object.entries(found ?? {}).filter(([key]) => /^(spec|data|binaryData|type)$/.test(key));
    if (found)
      offer.companions.push({
        kind,
        metadata: { name, labels: found.metadata.labels },
        content: Object.fromEntries(content),
      });
  }
  return JSON.parse(JSON.stringify(offer));
}

/** Core has matched the protocol. */
export const readOffer = (offer: JsonObject): Offer => offer as unknown as Offer;
