import {
  type ByteRange,
  type CallOptions,
  type ChunkSource,
  type DiskReader,
  DroverError,
  type ProviderContext,
  type SourceSnapshot,
} from '@drover/core';
import { unlessRefused } from '@drover/core/http';
import { asyncRanges, closing, settleAll } from '@drover/core/toolkit';
import { all, type Cloud } from '../api/cloud.js';
import type { Baseline, PageBlob } from '../blobs/page-blob.js';
import { openVhdReader } from '../blobs/vhd.js';
import { sizeOf } from '../resources/disks.js';
import { type Grant, getManaged, grant, type Managed } from '../resources/grants.js';
import { detailsSchema } from './capture.js';
import type { SourceSetup } from './options.js';

type Changes = Promise<AsyncIterable<ByteRange> | undefined>;

/** What Azure answers where two snapshots cannot be compared, or too many of a disk's are open. */
const noAnswer = [400, 404, 409, 412];

/** The list is whole before any of it counts, so a refusal halfway still ends in a full read. */
async function changesIn(blob: PageBlob, baseline: Baseline, sizeBytes: number, call: CallOptions): Changes {
  const ranges = await unlessRefused(
    all(blob.ranges({ offset: 0, length: sizeBytes }, call, baseline)),
    ...noAnswer,
  );
  return ranges && asyncRanges(ranges);
}

async function managedChanges(
  cloud: Cloud,
  { newer, blob, token }: { newer: Managed; blob: PageBlob; token: string },
  context: ProviderContext,
): Changes {
  if (!token.startsWith(`${cloud.root}/`)) return undefined;
  const older = await unlessRefused(getManaged(cloud, token, context), 404);
  if (!older?.tags?.drover || sizeOf(older) !== sizeOf(newer)) return undefined;
  // A disk that was restored under its old name is another disk.
  const lineOf = (each: Managed): string | undefined =>
    ('incrementalSnapshotFamilyId' in each && each.incrementalSnapshotFamilyId) ||
    each.creationData?.sourceUniqueId;
  if (!lineOf(older) || lineOf(older) !== lineOf(newer)) return undefined;
  return closing(await grant(cloud, older, context), (open) =>
    changesIn(blob, open.blob, sizeOf(newer), context),
  );
}

async function blobChanges(blob: PageBlob, token: string, sizeBytes: number, call: CallOptions): Changes {
  const [url, query] = token.split('?');
  const time = new URLSearchParams(query).get('snapshot');
  return time && url === blob.name.split('?')[0] ? changesIn(blob, time, sizeBytes, call) : undefined;
}

/** Reads the pages of snapshots, with no machine between. */
export function readSnapshots(
  { cloud, accounts }: SourceSetup,
  snapshot: SourceSnapshot,
  context: ProviderContext,
): ChunkSource {
  const { captures } = detailsSchema.parse(snapshot.details);
  const grants: Grant[] = [];
  async function openReader(diskId: string, call: CallOptions = {}): Promise<DiskReader> {
    const capture = captures.find(({ disk }) => disk === diskId);
    const sizeBytes = snapshot.vm.disks.find(({ id }) => id === diskId)?.sizeBytes;
    if (!capture || sizeBytes === undefined)
      throw new DroverError('NOT_FOUND', `The snapshot of ${snapshot.vm.name} has no disk ${diskId}.`);
    if (capture.account) {
      const blob = accounts.blob({ account: capture.account, url: capture.id });
      return Object.assign(await openVhdReader(blob, sizeBytes, call), {
        changesSince: (token: string, options: CallOptions = {}) =>
          blobChanges(blob, token, sizeBytes, options),
      });
    }
    const newer = await getManaged(cloud, capture.id, call);
    const open = await grant(cloud, newer, context);
    grants.push(open);
    return Object.assign(await openVhdReader(open.blob, sizeBytes, call), {
      changesSince: (token: string, { signal = context.signal }: CallOptions = {}) =>
        managedChanges(cloud, { newer, blob: open.blob, token }, { ...context, signal }),
    });
  }
  return {
    openReader,
    close: async () => void (await settleAll(grants.splice(0).map((open) => open.close()))),
  };
}
