import type { Maps } from '@drover/core';
import type { Context, Draft } from '../draft.js';
import { createProvider, type Endpoint } from '../endpoints/endpoint.js';
import { machinesOf, settingRules } from '../machines/machines.js';
import { scriptsInConfigMap } from '../machines/scripts.js';
import { publicPart } from '../public-part.js';
import type { Reading } from '../reading.js';
import type { Field } from '../syntax/field.js';
import { flag, later, oneOf, readFields, text } from '../values.js';
import { ignoredOnPlan } from './ignored.js';
import { nameOf, namespaceOf, type Reference, reference } from './manifests.js';
import { type MapUse, readNetworkMap, readStorageMap } from './maps.js';
import { readProvider } from './providers.js';

const planRules = {
  ...settingRules,
  description: text,
  archived: flag,
  type: oneOf('cold', 'warm', 'live', 'conversion'),
  warm: flag,
  provider: later,
  map: later,
  vms: later,
  customizationScripts: reference,
  preserveClusterCpuModel: flag,
  targetNamespace: later,
  targetLabels: later,
  targetNodeSelector: later,
  transferNetwork: reference,
  diskBus: later,
};

/** Gives an endpoint the options that only one platform has, and otherwise reports them. */
function withOptions(
  endpoint: Endpoint | undefined,
  platform: string,
  options: Record<string, Field>,
  reading: Reading,
): Endpoint | undefined {
  const set = Object.entries(options).filter(([, field]) => field.isSet);
  if (endpoint?.provider === platform)
    return { ...endpoint, options: endpoint.options.with(Object.fromEntries(set)) };
  const reason = endpoint ? `only ${platform} takes it` : "the Plan's provider is not the one in use";
  for (const [, field] of set) reading.ignore(field, reason);
  return endpoint;
}

/** Our KubeVirt source works in one namespace, where Forklift's machines each name theirs. */
function sourceNamespace(vms: Field, reading: Reading): Field {
  const [first = vms.holding(undefined), ...others] = vms.items
    .map((vm) => vm.get('namespace'))
    .filter(({ isSet }) => isSet);
  for (const other of others.filter((each) => each.text !== first.text))
    reading.error(
      other,
      `A plan reads one namespace, here "${first.text}". Put this machine in another plan.`,
    );
  return first;
}

function readMaps(
  map: Field,
  use: MapUse,
  { reading, manifests, options }: Context,
): { maps: Field; modes?: Field } {
  const { network, storage } = readFields(map, reading, { network: reference, storage: reference });
  function find(kind: 'NetworkMap' | 'StorageMap', wanted: Reference | undefined): Field | undefined {
    if (!wanted || !options.target) return wanted && manifests.require(kind, wanted);
    const message = `The files hold no ${kind} "${wanted.name}", so the target's own options decide.`;
    return manifests.find(kind, wanted) ?? reading.warn(wanted.at, 'missing-manifest', message);
  }
  const [networkMap, storageMap] = [find('NetworkMap', network), find('StorageMap', storage)];
  const { mappings, modes } = storageMap ? readStorageMap(storageMap, use, reading) : {};
  const maps = map.holding(new Map()).with({
    ...(networkMap && { network_map: readNetworkMap(networkMap, use, reading) }),
    ...(mappings && { storage_mappings: mappings }),
  });
  return { maps, modes };
}

/** A Plan that comes from a cluster says which machines Forklift has dealt with. */
function noteMigrated(manifest: Field, reading: Reading): void {
  for (const vm of manifest.get('status', 'migration', 'vms').items) {
    const holds = (each: Field): boolean =>
      each.get('type').text === 'Succeeded' && each.get('status').text === 'True';
    const name = vm.get('name').text ?? vm.get('id').text;
    if (vm.get('conditions').items.some(holds))
      reading.warn(
        vm,
        'already-migrated',
        `Forklift has migrated "${name}". Take it out, unless it is to move again.`,
      );
  }
}

/** Reads a Forklift Plan, with all that it refers to. */
export async function readForkliftPlan(manifest: Field, context: Context): Promise<Draft> {
  const { reading, manifests, options } = context;
  manifests.namespace = namespaceOf(manifest);
  const spec = manifests.use(manifest).get('spec');
  const values = readFields(spec, reading, planRules, ignoredOnPlan);
  const sides = readFields(spec.get('provider'), reading, { source: reference, destination: reference });
  function endpointFor(side: keyof typeof sides): Endpoint | undefined {
    const wanted = sides[side];
    if (wanted) return readProvider(wanted, manifests, reading);
    return reading.refuse(
      spec.get('provider', side),
      `The Plan needs the name of a Provider as provider.${side}.`,
    );
  }

  let from = options.source ? undefined : endpointFor('source');
  const platform = options.source?.name ?? from?.provider;
  const isFromCluster = from?.provider === 'kubevirt';
  if (isFromCluster)
    from = withOptions(from, 'kubevirt', { namespace: sourceNamespace(spec.get('vms'), reading) }, reading);
  const cpuModel = spec.get('preserveClusterCpuModel').holding(values.preserveClusterCpuModel);
  from = withOptions(from, 'ovirt', { preserve_cluster_cpu_model: cpuModel }, reading);

  const { maps, modes } = readMaps(spec.get('map'), { platform, providers: sides }, context);
  const { transferNetwork: network } = values;
  const ownNamespace = options.target ? undefined : manifest.get('metadata', 'namespace');
  const namespace = values.targetNamespace ?? ownNamespace ?? spec.get('targetNamespace');
  const destination = options.target ? undefined : endpointFor('destination');
  // Templates read it on any target, so it must not be reported as having no effect.
  const isInTemplate = [spec, ...spec.get('vms').items].some((each) =>
    each.get('networkNameTemplate').text?.includes('NetworkNamespace'),
  );
  const targetOptions = {
    ...((destination?.provider === 'kubevirt' || !isInTemplate) && { namespace }),
    labels: spec.get('targetLabels'),
    node_selector: spec.get('targetNodeSelector'),
    disk_bus: spec.get('diskBus'),
    ...(network && {
      migr_network: network.at.holding([network.namespace, network.name].filter(Boolean).join('/')),
    }),
  };
  let to = withOptions(destination, 'kubevirt', targetOptions, reading);
  if (to?.provider === 'kubevirt' && modes)
    to = withOptions(to, 'kubevirt', { storage_class_modes: modes }, reading);
  else
    for (const [, each] of modes?.entries ?? [])
      withOptions(to, 'kubevirt', Object.fromEntries(each.entries), reading);

  const source = options.source ?? (from && (await createProvider(from, 'source', reading)));
  const target = options.target ?? (to && (await createProvider(to, 'target', reading)));

  const { type = values.warm ? 'warm' : 'cold', customizationScripts } = values;
  if (type === 'conversion')
    reading.error(
      spec.get('type'),
      'Disks that another tool has copied cannot be adopted. Use cold or warm.',
      'unsupported',
    );
  if (values.archived)
    reading.error(spec.get('archived'), 'This Plan is archived. To run it, take that out.', 'archived');
  noteMigrated(manifest, reading);
  const configMap = customizationScripts && manifests.require('ConfigMap', customizationScripts);
  const settings = Object.entries(values).filter(([key]) => Object.hasOwn(settingRules, key));
  return {
    source,
    target,
    settings: {
      name: nameOf(manifest) ?? reading.refuse(manifest, 'The Plan needs a metadata.name.') ?? '',
      type: type === 'conversion' ? 'cold' : type,
      ...(platform === 'vsphere' && { preserveStaticIPs: true }),
      pvcNameTemplateUseGenerateName: platform !== 'kubevirt',
      ...Object.fromEntries(settings),
      ...(configMap && { scripts: scriptsInConfigMap(configMap, reading) }),
      ...(maps.isSet && { maps: maps.plain() as Maps }),
      manifest: publicPart(manifest),
    },
    machines: machinesOf(spec.get('vms'), { ...context, target, takesNamespace: isFromCluster }),
    places: spec.with({
      name: manifest.get('metadata', 'name'),
      source: from?.at ?? spec.get('provider', 'source'),
      target: to?.at ?? spec.get('provider', 'destination'),
      type: spec.get(spec.has('type') ? 'type' : 'warm'),
      scripts: spec.get('customizationScripts'),
      maps,
    }),
    hasForkliftIds: platform === 'ova',
  };
}
