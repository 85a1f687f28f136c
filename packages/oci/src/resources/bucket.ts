import { createHash } from 'node:crypto';
import { DroverError, type ProviderContext, type Resource } from '@drover/core';
import { unlessRefused } from '@drover/core/http';
import { detail } from '@drover/core/toolkit';
import { type Api, listAll } from '../api/cloud.js';
import { ownerTag } from './create.js';

/** Where an object is. */
export interface StoredObject {
  namespaceName: string;
  bucketName: string;
  objectName: string;
}

const objectName = 'blank.vmdk';
const bucketOf = ({ id }: Resource): string => `drover-${id}`;

/** Puts `content` into a private bucket of its own. */
export async function storeObject(
  api: Api,
  compartmentId: string,
  content: Buffer,
  { resources }: ProviderContext,
): Promise<{ object: StoredObject; resource: Resource }> {
  const objects = await api.objects();
  const { value: namespaceName } = await objects.getNamespace({});
  const resource = await resources.track('bucket', { namespaceName });
  const bucketName = bucketOf(resource);
  const createBucketDetails = { name: bucketName, compartmentId, freeformTags: { [ownerTag]: resource.id } };
  // There is no retry token for it, and 409 is the answer to a repeat.
  await unlessRefused(objects.createBucket({ namespaceName, createBucketDetails }), 409);
  const object = { namespaceName, bucketName, objectName };
  const contentMD5 = createHash('md5').update(content).digest('base64');
  await objects.putObject({ ...object, putObjectBody: content, contentLength: content.length, contentMD5 });
  return { object, resource };
}

export async function deleteBucket(api: Api, resource: Resource): Promise<void> {
  const objects = await api.objects();
  const bucket = { namespaceName: detail(resource, 'namespaceName') ?? '', bucketName: bucketOf(resource) };
  const exists = async (): Promise<boolean> => Boolean(await unlessRefused(objects.getBucket(bucket), 404));
  if (!(await exists())) return;
  await unlessRefused(objects.deleteObject({ ...bucket, objectName }), 404);
  // An import reads through one of these, which would keep the bucket from going.
  const grants = await unlessRefused(
    listAll((page) => objects.listPreauthenticatedRequests({ ...bucket, page })),
    404,
  );
  for (const { id: parId } of grants ?? [])
    await unlessRefused(objects.deletePreauthenticatedRequest({ ...bucket, parId }), 404);
  if (!(await unlessRefused(objects.deleteBucket(bucket), 404)) && (await exists()))
    throw new DroverError(
      'PERMISSION_DENIED',
      `No policy lets the user delete the bucket ${bucket.bucketName}. Add one.`,
    );
}
