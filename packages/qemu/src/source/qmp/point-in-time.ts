import { isAbsolute, join } from 'node:path';
import { type CallContext, DroverError, type ProviderContext } from '@drover/core';
import { waitFor } from '@drover/core/toolkit';
import { createImage } from '@drover/formats';
import { z } from 'zod';
import { listNodeNames, type Qmp, unlessRefused } from '../../control/qmp.js';
import { isAccessible } from '../../host.js';
import type { Captured, CaptureRequest, Moment } from '../hypervisor.js';
import { bitmapOf, isTrackable, storesBitmaps, tokenOf } from '../tracking.js';
import { bitmapsSchema, type Drive, listDrives } from './inventory.js';

/** Starts the names of a moment's nodes, jobs and exports, which may have 31 characters. */
const prefixOf = ({ id }: Moment): string => `drover-${id.replaceAll('-', '').slice(0, 16)}-`;
const socketOf = ({ folder }: Moment): string => join(folder, 'nbd');

export const listJobs = (qmp: Qmp): Promise<{ id: string; status: string }[]> =>
  qmp.query('query-jobs', z.array(z.object({ id: z.string(), status: z.string() })));

const listNodes = (qmp: Qmp) =>
  qmp.query(
    'query-named-block-nodes',
    z.array(z.object({ 'node-name': z.string(), 'dirty-bitmaps': bitmapsSchema })),
    { flat: true },
  );

interface DrivePlan extends Drive {
  name: string;
  /** The bitmap to start now. */
  next: string | undefined;
  /** The last sync's bitmap, and the copy of it to freeze now. The original goes on, in case this sync fails. */
  since: { token: string; original: string; bitmap: string } | undefined;
}

function bitmapActions({ node, next, since, image, readOnly }: DrivePlan): object[] {
  const add = (data: object): object => ({ type: 'block-dirty-bitmap-add', data: { node, ...data } });
  const actions = next
    ? [add({ name: next, granularity: 65536, persistent: storesBitmaps(image) && !readOnly })]
    : [];
  if (!since) return actions;
  const merge = {
    type: 'block-dirty-bitmap-merge',
    data: { node, target: since.bitmap, bitmaps: [since.original] },
  };
  return [...actions, add({ name: since.bitmap, granularity: 65536, disabled: true }), merge];
}

/**
 * Puts a scratch overlay on each disk, into which a job saves whatever the guest is about to overwrite. The overlays
 * then show the disks as they were when one transaction started all the jobs.
 */
export async function capture(
  session: <T>(work: (qmp: Qmp) => Promise<T>) => Promise<T>,
  request: CaptureRequest,
  { resources }: ProviderContext,
): Promise<Captured> {
  const { moment, previous, grant, whileQuiet } = request;
  const drives = await session(listDrives);
  // Each has a session of its own, since thawing the guest needs one in between.
  const execute = (command: string, args: object): Promise<unknown> =>
    session((qmp) => qmp.execute(command, args));
  if (drives.length === 0) return { exports: [] };
  const paths = drives.flatMap(({ image }) =>
    storesBitmaps(image) && isAbsolute(image.filename) ? [image.filename] : [],
  );
  const tracking = await resources.track('tracking', { paths });
  const plans = drives.map((drive, index): DrivePlan => {
    const token = previous?.changeTokens?.[drive.disk.id];
    const original = bitmapOf(token, drive.image);
    const isSound = token && original && drive.soundBitmaps.includes(original);
    return {
      ...drive,
      name: `${prefixOf(moment)}${index}`,
      next: isTrackable(drive.image) ? `drover-${tracking.id}-${index}` : undefined,
      since: isSound ? { token, original, bitmap: `drover-${moment.id}` } : undefined,
    };
  });
  const scratchOf = (name: string): string => join(moment.folder, `${name}.qcow2`);
  for (const { name, disk } of plans) {
    await (await createImage(scratchOf(name), { format: 'qcow2', sizeBytes: disk.sizeBytes })).close();
    await grant(scratchOf(name));
  }
  await grant(moment.folder);
  for (const { name, node } of plans)
    await execute('blockdev-add', {
      'node-name': name,
      driver: 'qcow2',
      file: { driver: 'file', filename: scratchOf(name) },
      backing: node,
    });
  await execute('nbd-server-start', { addr: { type: 'unix', data: { path: socketOf(moment) } } }).catch(
    (cause: Error) => {
      if (!/already running/.test(cause.message)) throw cause;
      const message = `${request.vm.name} already runs an NBD server, for a backup or another sync. Wait for that to end.`;
      throw new DroverError('PLATFORM_FAILED', message, { cause, retryable: true });
    },
  );
  // The jobs come first, since they hold the guest's writes back for the rest of the transaction.
  const jobs = plans.map(({ name, node }) => ({
    type: 'blockdev-backup',
    data: { 'job-id': name, device: node, target: name, sync: 'none' },
  }));
  await whileQuiet(() => execute('transaction', { actions: [...jobs, ...plans.flatMap(bitmapActions)] }));
  for (const { name, since } of plans)
    await execute('block-export-add', {
      type: 'nbd',
      id: name,
      'node-name': name,
      ...(since && { bitmaps: [since.bitmap] }),
    });
  return {
    exports: plans.map(({ disk, name, since }) => ({
      diskId: disk.id,
      socketPath: socketOf(moment),
      exportName: name,
      since,
    })),
    changeTokens: Object.fromEntries(
      plans.flatMap(({ disk, next, image }) => (next ? [[disk.id, tokenOf(next, image)]] : [])),
    ),
    retainedResources: [tracking.id],
  };
}

export async function removeBitmaps(qmp: Qmp, resourceId: string): Promise<void> {
  for (const { 'node-name': node, 'dirty-bitmaps': bitmaps } of await listNodes(qmp)) {
    for (const { name } of bitmaps)
      if (name?.includes(resourceId)) await qmp.execute('block-dirty-bitmap-remove', { node, name });
  }
}

export async function release(qmp: Qmp, moment: Moment, { signal }: CallContext): Promise<void> {
  const isOurs = (name: string): boolean => name.startsWith(prefixOf(moment));
  const nodes = (await listNodeNames(qmp)).filter(isOurs);
  // QEMU's one NBD server is ours if this very process has our nodes and made our socket. Connecting to find out
  // would be fatal: QEMU 7.2 hangs, guest and all, if the server is stopped during a client's handshake.
  if (nodes.length > 0 && (await isAccessible(socketOf(moment))))
    await unlessRefused(qmp.execute('nbd-server-stop'));
  const areJobsGone = async (): Promise<boolean> => {
    const jobs = (await listJobs(qmp)).filter(({ id }) => isOurs(id));
    for (const { id } of jobs) await unlessRefused(qmp.execute('job-cancel', { id }));
    return jobs.length === 0;
  };
  await waitFor(areJobsGone, {
    timeoutMs: 120_000,
    intervalMs: 200,
    signal,
    explain: () => "QEMU's backup jobs do not end. Check the guest's storage.",
  });
  for (const name of nodes) await qmp.execute('blockdev-del', { 'node-name': name });
  await removeBitmaps(qmp, moment.id);
}
