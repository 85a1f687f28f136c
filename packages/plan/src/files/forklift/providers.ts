import { posix } from 'node:path';
import type { Endpoint } from '../endpoints/endpoint.js';
import type { Reading } from '../reading.js';
import type { Field } from '../syntax/field.js';
import { later, readFields, text } from '../values.js';
import { settingReasons } from './ignored.js';
import { dataOf, type Manifests, namespaceOf, type Reference, reference } from './manifests.js';

const platforms = new Map([
  ['vsphere', 'vsphere'],
  ['vmware', 'vsphere'],
  ['ovirt', 'ovirt'],
  ['openstack', 'openstack'],
  ['ova', 'ova'],
  ['openshift', 'kubevirt'],
]);

/** Where a folder of an NFS share, such as `nas:/exports/ova`, is on this host, by a table like `/proc/mounts`. */
export function mountedAt(share: string, mounts: string): string | undefined {
  const unescaped = (word: string): string =>
    word.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
  for (const line of mounts.split('\n')) {
    const [device = '', folder = '', type = ''] = line.split(' ').map(unescaped);
    const root = device.replace(/\/*$/, '/');
    if (type.startsWith('nfs') && `${share}/`.startsWith(root))
      return posix.join(folder, share.slice(root.length));
  }
  return undefined;
}

function mountTable(reading: Reading): string {
  try {
    return reading.text('/proc/mounts');
  } catch {
    // Only Linux has it.
    return '';
  }
}

/** Forklift mounts an OVA provider's share. We read it where this host has mounted it. */
function ovaConnection(url: Field, reading: Reading): Field {
  const share = url.text ?? '';
  const folder = /^[^/]{2,}:\//.test(share) ? mountedAt(share, mountTable(reading)) : share;
  if (folder === undefined)
    reading.error(
      url,
      'This NFS share is not mounted here. Mount it, or make url a folder.',
      'share-not-mounted',
    );
  return url.with({ path: url.holding(folder ?? share) });
}

/** A Provider and its Secret as an endpoint, with no options yet. */
export function readProvider(
  wanted: Reference,
  manifests: Manifests,
  reading: Reading,
): Endpoint | undefined {
  const { at } = wanted;
  if (wanted.name === 'host' && !manifests.find('Provider', wanted)) {
    reading.warn(
      at,
      'assumed-provider',
      'The files hold no Provider "host", so it is the cluster that kubectl uses.',
    );
    return { at, provider: 'kubevirt', connection: at.holding(new Map()), options: at.holding(new Map()) };
  }
  const manifest = manifests.require('Provider', wanted);
  if (!manifest) return undefined;
  const spec = manifest.get('spec');
  const rules = { type: text, url: later, secret: reference, settings: later };
  const { type = '', url, secret, settings } = readFields(spec, reading, rules);
  for (const [key, field] of settings?.entries ?? [])
    reading.ignore(field, settingReasons.get(key) ?? "it tunes Forklift's own way to copy");
  const provider = platforms.get(type.trim().toLowerCase());
  if (!provider)
    return reading.refuse(
      spec.get('type'),
      'type must be one of: vsphere, ovirt, openstack, ova, openshift.',
    );
  const endpoint = { at: manifest, provider, options: spec.holding(new Map()), isShared: true };
  const own = secret && { ...secret, namespace: secret.namespace ?? namespaceOf(manifest) };
  if (provider === 'ova') {
    // Its Secret only repeats the address.
    if (own) manifests.find('Secret', own);
    return { ...endpoint, connection: ovaConnection(spec.get('url'), reading) };
  }
  const found = own && manifests.require('Secret', own);
  if (own && !found) return undefined;
  const data = found ? [...dataOf(found, reading)] : [];
  const keys = new Map(data.map(([key, field]) => [key === 'ca.crt' ? 'cacert' : key, field]));
  return { ...endpoint, connection: (found ?? spec).holding(keys).with(url ? { url } : {}) };
}
