import {
  type CallOptions,
  type ChunkSource,
  type DiskReader,
  DroverError,
  isDroverError,
  type SourceSnapshot,
} from '@drover/core';
import { z } from 'zod';
import { complaintOf, conditionOf, isAlive } from '../api/objects.js';
import { diskLink, readToken, stampOf } from '../exports/export.js';
import { backupReader, openExported, readBackupMap } from '../exports/readers.js';
import type { SourceSetup } from './setup.js';

/** What is needed to find a point in time again. Objects are given by name. */
export const detailsSchema = z.object({
  secret: z.string(),
  export: z.string().optional(),
  backup: z.string().optional(),
  /** Of the export of a stopped machine, which is read in place. */
  stamp: z.string().optional(),
  /** By disk id. */
  claims: z.record(z.string(), z.string()),
  /** By disk id: the token that the backup lists its changes from. */
  since: z.record(z.string(), z.string()).optional(),
  /** By disk id: the size at that time. */
  knownBytes: z.record(z.string(), z.int()).optional(),
  baseline: z.object({ tracker: z.string(), checkpoint: z.string(), claims: z.string() }).optional(),
});
export type Details = z.infer<typeof detailsSchema>;

export async function openDisk(
  { cluster, options }: SourceSetup,
  details: Details,
  id: string,
  { signal }: CallOptions,
): Promise<DiskReader> {
  const [call, claim] = [{ signal }, Object.hasOwn(details.claims, id) && details.claims[id]];
  if (!claim) throw new DroverError('NOT_FOUND', `The snapshot has no disk ${id}.`);
  const disk = { name: `the disk ${id}`, token: await readToken(cluster, details.secret, call) };
  if (!details.backup) {
    const made = await cluster.get('export', details.export ?? '', call);
    return openExported(
      cluster.session,
      { ...disk, ...diskLink(cluster, made, claim, options.export_route ?? 'auto') },
      call,
    );
  }
  const { includedVolumes, endpointCert: cert } =
    (await cluster.get('backup', details.backup, call)).status ?? {};
  const { dataEndpoint, mapEndpoint } = includedVolumes?.find(({ volumeName }) => volumeName === id) ?? {};
  if (!dataEndpoint || !mapEndpoint)
    throw new DroverError(
      'UNSUPPORTED',
      `The backup lacks the disk ${id}. Restart the machine, or set replica_export_mechanism to snapshot.`,
    );
  const map = await readBackupMap(
    cluster.session,
    { ...disk, cert, url: mapEndpoint },
    details.knownBytes?.[id] ?? 0,
    call,
  );
  return backupReader(cluster.session, { ...disk, cert, url: dataEndpoint }, map, details.since?.[id]);
}

export function connect(setup: SourceSetup, { vm, details: stored }: SourceSnapshot): ChunkSource {
  const { cluster } = setup;
  const details = detailsSchema.parse(stored);
  const confirm = async ({ signal }: CallOptions = {}): Promise<void> => {
    if (details.backup) {
      const backup = await cluster.find('backup', details.backup, { signal });
      if (
        conditionOf(backup, 'Progressing')?.reason === 'ExportReady' &&
        conditionOf(backup, 'Failed')?.status !== 'True'
      )
        return;
      const message = `The backup of ${vm.name} ended while it was read${complaintOf(backup)}. If its volume was full, raise backup_scratch_percent.`;
      throw new DroverError('SOURCE_CHANGED', message);
    }
    if (!details.stamp) return;
    const isServed =
      stampOf(await cluster.find('export', details.export ?? '', { signal })) === details.stamp;
    if (!isServed || isAlive(await cluster.find('instance', vm.name, { signal })))
      throw new DroverError(
        'SOURCE_CHANGED',
        `${vm.name} was started while its disks were read. Keep it off, and run it again.`,
      );
  };
  /** A server that has gone says nothing of why. */
  const withCause = async (error: unknown, call: CallOptions = {}): Promise<never> => {
    const cause = !call.signal?.aborted && (await confirm(call).catch((thrown: unknown) => thrown));
    throw isDroverError(cause, 'SOURCE_CHANGED') ? cause : error;
  };
  return {
    async openReader(id, call = {}) {
      const reader = await openDisk(setup, details, id, call).catch((error: unknown) =>
        withCause(error, call),
      );
      const { read } = reader;
      reader.read = (buffer, offset, each) =>
        read(buffer, offset, each).catch((error: unknown) => withCause(error, each));
      return reader;
    },
    confirm,
    close: async () => undefined,
  };
}
