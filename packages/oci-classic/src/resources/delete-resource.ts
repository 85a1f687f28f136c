import { type CallContext, DroverError, type Resource } from '@drover/core';
import type { Compute } from '../api/compute.js';
import { detach } from './attachments.js';
import { deleteInstance } from './instances.js';
import { deleteObject, type ObjectKind, objectPaths } from './objects.js';

const isObjectKind = (kind: string): kind is ObjectKind => Object.hasOwn(objectPaths, kind);

export async function deleteResource(
  compute: Compute,
  resource: Resource,
  context: CallContext,
): Promise<void> {
  const { kind } = resource;
  if (kind === 'instance') return deleteInstance(compute, resource, context);
  if (kind === 'attachment') return detach(compute, resource, context);
  if (isObjectKind(kind)) return deleteObject(compute, kind, resource, context);
  throw new DroverError(
    'INVALID_STATE',
    `This release cannot delete a "${kind}" of OCI Classic. Use the one that made it.`,
  );
}
