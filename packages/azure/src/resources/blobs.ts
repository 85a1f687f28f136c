import type { ContainerClient } from '@azure/storage-blob';
import { type CallOptions, DroverError, type ProviderContext, type Resource } from '@drover/core';
import type { Azure } from '../api/azure.js';
import { all, sdk } from '../api/cloud.js';
import { unlessCode, unlessGone } from '../api/refusals.js';
import { type BlobRef, blobRefSchema } from '../blobs/accounts.js';
import { withQuery } from '../blobs/page-blob.js';
import { footerBytes, writeFooter } from '../blobs/vhd.js';
import { nameOf, tagsOf } from './naming.js';

function blobOf(resource: Resource): BlobRef {
  const { account, url } = blobRefSchema.parse(resource.details);
  return { account, url: `${url}/${nameOf(resource)}.vhd` };
}

const inContainer = <T>(
  { accounts }: Azure,
  container: BlobRef,
  call: CallOptions,
  work: (client: ContainerClient) => Promise<T>,
): Promise<T> =>
  accounts
    .blob(container)
    .use(call, ({ blobs, url, pipeline }) => work(new blobs.ContainerClient(url, pipeline)));

/** Proves that we may use a container, if it is there. */
export async function lookAtContainer(azure: Azure, container: BlobRef, call: CallOptions): Promise<void> {
  await unlessGone(inContainer(azure, container, call, (client) => client.getProperties(sdk(call))));
}

/** Records a blob that is about to be created. Its container is made if need be, and stays: others may share it. */
export async function planBlob(
  azure: Azure,
  { account, url }: BlobRef,
  label: string | undefined,
  context: ProviderContext,
): Promise<BlobRef> {
  const creating = inContainer(azure, { account, url }, context, (client) => client.create(sdk(context)));
  await unlessCode(creating, /^ContainerAlreadyExists$/);
  return blobOf(await context.resources.track('blob', { account, url, label }));
}

/** An empty fixed VHD. */
export async function createVhd(
  { accounts }: Azure,
  ref: BlobRef,
  sizeBytes: number,
  call: CallOptions,
): Promise<void> {
  const blob = accounts.blob(ref);
  await blob.use(call, ({ client }) => client.create(sizeBytes + footerBytes, sdk(call)));
  await writeFooter(blob, sizeBytes, call);
}

/** Makes a fixed VHD larger. Its old footer would lie within the disk. */
export async function growVhd(
  { accounts }: Azure,
  ref: BlobRef,
  { fromBytes, toBytes }: { fromBytes: number; toBytes: number },
  call: CallOptions,
): Promise<void> {
  const blob = accounts.blob(ref);
  await blob.use(call, ({ client }) => client.resize(toBytes + footerBytes, sdk(call)));
  await blob.clearPages({ offset: fromBytes, length: footerBytes }, call);
  await writeFooter(blob, toBytes, call);
}

export async function copyBlob(
  { cloud, accounts }: Azure,
  from: BlobRef,
  to: BlobRef,
  call: CallOptions,
): Promise<void> {
  const blob = accounts.blob(to);
  const begin = accounts
    .blob(from)
    .use(call, ({ url }) => blob.use(call, ({ client }) => client.beginCopyFromURL(url, sdk(call))));
  // That is our own, whose reply was lost.
  await unlessCode(begin, /^PendingCopyOperation$/);
  const look = async (): Promise<boolean> => {
    const { copyStatus, copyStatusDescription } = await blob.properties(call);
    if (copyStatus === 'success' || copyStatus === 'pending') return copyStatus === 'success';
    throw new DroverError(
      'PLATFORM_FAILED',
      `The copy to ${to.url} failed: ${copyStatusDescription ?? copyStatus}. Run it again.`,
    );
  };
  await cloud.until(look, {
    signal: call.signal,
    copiesData: true,
    explain: () => `${to.url} is not complete`,
  });
}

export const snapshotAt = ({ account, url }: BlobRef, time: string): BlobRef => ({
  account,
  url: withQuery(url, `snapshot=${encodeURIComponent(time)}`),
});

/**
 * Works on a disk that is in use too.
 *
 * @param container The URL of the blob's container.
 */
export async function snapshotBlob(
  { accounts }: Azure,
  ref: BlobRef,
  container: string,
  context: ProviderContext,
): Promise<{ snapshot: BlobRef; resource: Resource }> {
  const resource = await context.resources.track('blob-snapshot', { ...ref, container });
  const { snapshot: time } = await accounts
    .blob(ref)
    .use(context, ({ client }) => client.createSnapshot({ metadata: tagsOf(resource), ...sdk(context) }));
  if (time) return { snapshot: snapshotAt(ref, time), resource };
  throw new DroverError('PLATFORM_FAILED', `Azure did not name the snapshot of ${ref.url}. Run it again.`);
}

export async function deleteBlob({ accounts }: Azure, resource: Resource, call: CallOptions): Promise<void> {
  const blob = accounts.blob(blobOf(resource));
  await unlessGone(
    blob.use(call, ({ client }) => client.delete({ deleteSnapshots: 'include', ...sdk(call) })),
  );
}

/** A snapshot has no name of ours, and a repeated call makes two. So all that carry the id go. */
export async function deleteBlobSnapshots(
  azure: Azure,
  resource: Resource,
  call: CallOptions,
): Promise<void> {
  const ref = blobRefSchema.parse(resource.details);
  const url = String(resource.details.container);
  const prefix = decodeURIComponent(ref.url.slice(url.length + 1));
  const listing = inContainer(azure, { ...ref, url }, call, (client) =>
    all(client.listBlobsFlat({ prefix, includeSnapshots: true, includeMetadata: true, ...sdk(call) })),
  );
  for (const { name, snapshot, metadata } of (await unlessGone(listing)) ?? []) {
    if (name !== prefix || !snapshot || metadata?.drover !== resource.id) continue;
    await unlessGone(
      azure.accounts.blob(snapshotAt(ref, snapshot)).use(call, ({ client }) => client.delete(sdk(call))),
    );
  }
}
