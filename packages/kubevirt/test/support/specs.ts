import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as client from '@kubernetes/client-node';
import { parse } from 'yaml';
import { sharedData } from '../../../../test/support/files.js';
import { faultsIn } from '../../../../test/support/strict-schema.js';

export const specFolder = sharedData('specs/kubevirt');
export const specText = (path) => readFileSync(join(specFolder, path), 'utf8');
const [virt, cdi] = ['kubevirt', 'cdi'].map(
  (name) => specFolder && JSON.parse(specText(`${name}/swagger.json`)).definitions,
);

const [text, texts] = [{ type: 'string' }, { type: 'object', additionalProperties: { type: 'string' } }];
const core = 'k8s.io.api.core.v1';
const objectWith = (properties) => ({
  type: 'object',
  properties: {
    apiVersion: text,
    kind: text,
    metadata: { $ref: 'k8s.io.apimachinery.pkg.apis.meta.v1.ObjectMeta' },
    ...properties,
  },
});
const snapshots =
  specFolder && parse(specText('volumesnapshot/snapshot.storage.k8s.io_volumesnapshots.yaml'));

const models = { ...client };

/** The schema of a type of the client library, which is generated from Kubernetes's OpenAPI document. */
function schemaOfModel(type) {
  const [, item, value] = /^Array<(.*)>$|^\{ \[key: string\]: (.*); \}$/.exec(type) ?? [];
  if (item) return { type: 'array', items: schemaOfModel(item) };
  if (value) return { type: 'object', additionalProperties: schemaOfModel(value) };
  if (!type.startsWith('V1')) return /^(string|number|boolean)$/.test(type) ? { type } : {};
  const fields = models[type].attributeTypeMap.map((each) => [each.baseName, schemaOfModel(each.type)]);
  return { type: 'object', properties: Object.fromEntries(fields) };
}

/** The documents have the parts of these, and not the whole. The real API server checks the first three in the lab. */
const assembled = {
  PersistentVolumeClaim: () => objectWith({ spec: { $ref: `${core}.PersistentVolumeClaimSpec` } }),
  Secret: () => objectWith({ data: texts, type: text }),
  ConfigMap: () => objectWith({ data: texts, binaryData: texts }),
  VirtualMachineBackupTracker: () =>
    objectWith({
      spec: { type: 'object', properties: { source: { $ref: `${core}.TypedLocalObjectReference` } } },
      status: { type: 'object', properties: { latestCheckpoint: { $ref: 'v1alpha1.BackupCheckpoint' } } },
    }),
  VolumeSnapshot: () => snapshots.spec.versions[0].schema.openAPIV3Schema,
};

/** What the vendors' documents find wrong with an object of a kind. Nothing, where they are absent. */
export function specFaults(kind, object) {
  if (kind === 'Job') return faultsIn(object, schemaOfModel('V1Job'));
  if (!specFolder) return [];
  if (assembled[kind]) return faultsIn(object, assembled[kind](), virt);
  for (const definitions of [virt, cdi]) {
    const name = Object.keys(definitions).find((each) => each.endsWith(`.${kind}`));
    if (name) return faultsIn(object, definitions[name], definitions);
  }
  return [`no document has ${kind}`];
}
