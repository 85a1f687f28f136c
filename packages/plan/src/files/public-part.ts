import type { Field } from './syntax/field.js';

const isReference = (field: Field): boolean =>
  field.has('name') && field.entries.every(([key]) => /^(name|namespace|kind|apiVersion|uid)$/.test(key));

const mapValues = (field: Field, convert: (key: string, each: Field) => unknown): Record<string, unknown> =>
  Object.fromEntries(
    field.entries.map(([key, each]) => [key, convert(key, each)]).filter(([, value]) => value !== undefined),
  );

/** Of what may hold a secret, only references to manifests are kept. */
function settings(field: Field): unknown {
  if (!field.isMapping) return { name: field.text };
  return mapValues(field, (key, each) => {
    if (['source', 'target', 'defaults', 'scripts'].includes(key)) return undefined;
    if (key === 'vms') return each.isList ? each.items.map(settings) : undefined;
    if (key === 'luks') return isReference(each) ? each.plain() : undefined;
    if (key === 'name' || key === 'id') return each.text;
    if (key !== 'hooks') return each.plain();
    return each.items.map((item) => ({
      step: item.get('step').text,
      ...(isReference(item.get('hook')) && { hook: item.get('hook').plain() }),
    }));
  });
}

/** A Plan for hooks to see: with no secrets, no status, and none of a cluster's copies of the whole manifest. */
export function publicPart(manifest: Field): Record<string, unknown> {
  const metadata = mapValues(manifest.get('metadata'), (key, each) => {
    if (key === 'managedFields') return undefined;
    if (key !== 'annotations') return each.text ?? each.plain();
    return mapValues(each, (name, value) =>
      name.endsWith('/last-applied-configuration') ? undefined : value.text,
    );
  });
  const apiVersion = manifest.get('apiVersion').text;
  return {
    ...(apiVersion && { apiVersion }),
    kind: 'Plan',
    metadata,
    spec: settings(manifest.get('spec').with({})),
  };
}
