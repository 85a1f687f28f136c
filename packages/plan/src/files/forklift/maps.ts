import type { StorageMap } from '@drover/core';
import type { Reading } from '../reading.js';
import type { Field } from '../syntax/field.js';
import { later, listOf, oneOf, readFields, text } from '../values.js';
import { ignoredOnStorage } from './ignored.js';
import { type Reference, reference } from './manifests.js';

/** What a map is read for. */
export interface MapUse {
  /** Our name for the source's platform, where it is known. */
  platform: string | undefined;
  /** The Plan's. */
  providers: Partial<Record<'source' | 'destination', Reference>>;
}

const sourceRules = { id: text, name: text, namespace: text, type: text };

function entriesOf(manifest: Field, { providers }: MapUse, reading: Reading): Field[] {
  const { map = [] } = readFields(manifest.get('spec'), reading, { map: listOf(later), provider: later });
  for (const side of ['source', 'destination'] as const) {
    const field = manifest.get('spec', 'provider', side);
    const [own, wanted] = [reference(field, reading)?.name, providers[side]?.name];
    if (own && wanted && own !== wanted)
      reading.warn(
        field,
        'other-provider',
        `This map is for the provider "${own}", and the Plan has "${wanted}".`,
      );
  }
  return map;
}

/** The ids that Forklift makes up for what an OVA holds mean nothing outside it. */
function sourceKey(source: Field, { platform }: MapUse, reading: Reading, ignored = {}): string | undefined {
  const { id, name, namespace, type } = readFields(source, reading, sourceRules, ignored);
  if (type?.toLowerCase() === 'pod') return 'pod';
  if (type?.toLowerCase() !== 'multus')
    reading.ignore(source.get('type'), 'a source is found by its id or its name');
  const hasNamespaces = (platform ?? 'kubevirt') === 'kubevirt';
  if (!hasNamespaces) reading.ignore(source.get('namespace'), `${platform} has no namespaces`);
  if (id && !(name && platform === 'ova')) return id;
  if (!name) return reading.error(source, 'source needs an id or a name.');
  if (namespace && hasNamespaces && !name.includes('/')) return `${namespace}/${name}`;
  return name;
}

function destinationOf(destination: Field, reading: Reading): string | null | undefined {
  const rules = { type: oneOf('pod', 'multus', 'ignored'), name: text, namespace: text };
  const { type, name, namespace } = readFields(destination, reading, rules);
  if (!destination.get('type').isSet) return reading.error(destination, 'destination needs a type.');
  if (type !== 'multus') return type === 'ignored' ? null : type;
  if (!name) return reading.error(destination, 'A multus destination needs a name.');
  return namespace && !name.includes('/') ? `${namespace}/${name}` : name;
}

/** Sets a key, unless it already has another value. */
function setOnce(
  fields: Map<string, Field>,
  key: string,
  field: Field,
  what: string,
  reading: Reading,
): void {
  const first = fields.get(key);
  if (!first) fields.set(key, field);
  else if (first.content !== field.content)
    reading.error(field, `Line ${first.origin.line} gives ${what} already, and there can be only one.`);
}

/** A NetworkMap as a `network_map`. */
export function readNetworkMap(manifest: Field, use: MapUse, reading: Reading): Field {
  const networks = new Map<string, Field>();
  for (const entry of entriesOf(manifest, use, reading)) {
    readFields(entry, reading, { source: later, destination: later });
    const key = sourceKey(entry.get('source'), use, reading, {
      vlan: 'a network is found by its id or its name',
    });
    const destination = destinationOf(entry.get('destination'), reading);
    if (key !== undefined && destination !== undefined)
      setOnce(networks, key, entry.holding(destination), `"${key}" a destination`, reading);
  }
  return manifest.holding(networks);
}

const destinationRules = {
  storageClass: text,
  accessMode: oneOf('ReadWriteOnce', 'ReadWriteMany'),
  volumeMode: oneOf('Filesystem', 'Block'),
};

/** A StorageMap as `storage_mappings`, and KubeVirt's `storage_class_modes`. */
export function readStorageMap(
  manifest: Field,
  use: MapUse,
  reading: Reading,
): { mappings: Field; modes: Field } {
  const backends = new Map<string, Field>();
  const modes = new Map<string, Map<string, Field>>();
  const rest = new Map<keyof StorageMap, Field>();
  for (const entry of entriesOf(manifest, use, reading)) {
    readFields(entry, reading, { source: later, destination: later }, ignoredOnStorage);
    const [key, destination] = [sourceKey(entry.get('source'), use, reading), entry.get('destination')];
    const { storageClass, accessMode, volumeMode } = readFields(destination, reading, destinationRules);
    if (!storageClass) reading.error(destination, 'destination needs a storageClass.');
    if (!storageClass || key === undefined) continue;
    // An OVA's disks are on no backend, and nor is the root disk that OpenStack makes from an image.
    if (use.platform === 'ova' || (use.platform === 'openstack' && key === 'glance'))
      setOnce(rest, 'default', entry.holding(storageClass), 'the disks of no datastore a class', reading);
    else setOnce(backends, key, entry.holding(storageClass), `"${key}" a class`, reading);
    for (const [option, name, mode] of [
      ['access_mode', 'accessMode', accessMode],
      ['volume_mode', 'volumeMode', volumeMode],
    ] as const) {
      if (!mode) continue;
      const ofClass = modes.get(storageClass) ?? new Map<string, Field>();
      modes.set(storageClass, ofClass);
      setOnce(ofClass, option, destination.get(name).holding(mode), `"${storageClass}" its ${name}`, reading);
    }
  }
  const list = [...backends].map(([key, field]) =>
    field.with({ source: field.holding(key), destination: field }),
  );
  if (list.length > 0) rest.set('backend_mappings', manifest.holding(list));
  return {
    mappings: manifest.holding(rest),
    modes: manifest.holding(new Map([...modes].map(([name, each]) => [name, manifest.holding(each)]))),
  };
}
