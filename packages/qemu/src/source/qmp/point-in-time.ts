import { dirname, isAbsolute, join } from 'node:path';
import { type CallContext, DroverError, isDroverError, type ProviderContext } from '@drover/core';
import { waitFor } from '@drover/core/toolkit';
import { createImage } from '@drover/formats';
import { z } from 'zod';
import { listNodeNames, type Qmp, unlessRefused } from '../../control/qmp.js';
import { isAccessible } from '../../host.js';
import { unprotectedConcern } from '../hazards.js';
import type { Captured, CaptureRequest, DiskExport, Moment } from '../hypervisor.js';
import { momentAt } from '../moment-folder.js';
import { bitmapOf, isTrackable, storesBitmaps, tokenOf } from '../tracking.js';
import { bitmapsSchema, type Drive, listDrives } from './inventory.js';
import {
  engageFilters,
  hasIoThreads,
  obstacleToFilters,
  prepareFilters,
  probeOf,
  removeFilters,
} from './write-filters.js';

type Session = <T>(work: (qmp: Qmp) => Promise<T>) => Promise<T>;

/** Starts the names of a moment's nodes, jobs and exports, which may have 31 characters. */
export const prefixOf = ({ id }: Moment): string => `drover-${id.replaceAll('-', '').slice(0, 16)}-`;
const socketOf = ({ folder }: Moment): string => join(folder, 'nbd');

export const listJobs = (qmp: Qmp): Promise<{ id: string; status: string }[]> =>
  qmp.query('query-jobs', z.array(z.object({ id: z.string(), status: z.string() })));

const listNodes = (qmp: Qmp) =>
  qmp.query(
    'query-named-block-nodes',
    z.array(z.object({ 'node-name': z.string(), file: z.string(), 'dirty-bitmaps': bitmapsSchema })),
    { flat: true },
  );

const listExports = async (qmp: Qmp): Promise<string[]> =>
  (await qmp.query('query-block-exports', z.array(z.object({ id: z.string() })))).map(({ id }) => id);

export const passedThrough = (diskId: string): string =>
  `Disk ${diskId} is a SCSI device that is passed through, and a snapshot would fail the guest's commands. Exclude it, or attach it as scsi-hd.`;

interface DrivePlan extends Drive {
  name: string;
  /** The bitmap to start now. */
  next: string | undefined;
  /** The last sync's bitmap, and the copy of it to freeze now. The original goes on, in case this sync fails. */
  since: { token: string; original: string; bitmap: string } | undefined;
}

function startTracking({ node, next, image, readOnly }: DrivePlan): object[] {
  const data = { node, name: next, granularity: 65536, persistent: storesBitmaps(image) && !readOnly };
  return next ? [{ type: 'block-dirty-bitmap-add', data }] : [];
}

function freezeChanges({ node, since }: DrivePlan): object[] {
  if (!since) return [];
  return [
    {
      type: 'block-dirty-bitmap-add',
      data: { node, name: since.bitmap, granularity: 65536, disabled: true },
    },
    { type: 'block-dirty-bitmap-merge', data: { node, target: since.bitmap, bitmaps: [since.original] } },
  ];
}

/** Fixes the point in time with filters, or else with backup jobs, and resolves to whether those were used. */
async function fixTime(
  session: Session,
  plans: DrivePlan[],
  { vm, moment, whileQuiet }: CaptureRequest,
  { emit }: CallContext,
): Promise<boolean> {
  const written = plans.filter(({ readOnly }) => !readOnly);
  let usesJobs = (await session(obstacleToFilters)) !== undefined;
  const tryFilters = (qmp: Qmp, step: typeof prepareFilters): Promise<void> =>
    step(qmp, written).catch(async (error: unknown) => {
      if (!isDroverError(error, 'PLATFORM_FAILED')) throw error;
      usesJobs = true;
      emit({
        type: 'notice',
        severity: 'warning',
        message: unprotectedConcern(vm, error.message, 'warning').message,
      });
      await removeFilters(qmp, prefixOf(moment));
    });
  if (!usesJobs) await session((qmp) => tryFilters(qmp, prepareFilters));
  const jobs = plans.map(({ name, node }) => ({
    type: 'blockdev-backup',
    data: { 'job-id': name, device: node, target: name, sync: 'none' },
  }));
  await whileQuiet(() =>
    session(async (qmp) => {
      // The new bitmaps start before the point in time and the old ones are frozen after it, so neither misses a write.
      await qmp.execute('transaction', { actions: plans.flatMap(startTracking) });
      if (!usesJobs) await tryFilters(qmp, engageFilters);
      await qmp.execute('transaction', {
        actions: [...(usesJobs ? jobs : []), ...plans.flatMap(freezeChanges)],
      });
    }),
  );
  return usesJobs;
}

/**
 * Puts a scratch overlay on each disk, into which QEMU saves whatever the guest is about to overwrite. The overlays
 * then show the disks as they were at one instant.
 */
export async function capture(
  session: Session,
  request: CaptureRequest,
  context: ProviderContext,
): Promise<Captured> {
  const { vm, moment, previous, grant } = request;
  const drives = (await session(listDrives)).filter(({ disk }) => !request.excludedDisks.includes(disk.id));
  for (const { disk, isPassthrough } of drives)
    if (isPassthrough) throw new DroverError('UNSUPPORTED', passedThrough(disk.id));
  // Each has a session of its own, since thawing the guest needs one in between.
  const execute = (command: string, args: object): Promise<unknown> =>
    session((qmp) => qmp.execute(command, args));
  if (drives.length === 0) return { exports: [] };
  const paths = drives.flatMap(({ image }) =>
    storesBitmaps(image) && isAbsolute(image.filename) ? [image.filename] : [],
  );
  const tracking = await context.resources.track('tracking', { paths });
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
  const addr = { type: 'unix', data: { path: socketOf(moment) } };
  await execute('nbd-server-start', { addr, 'max-connections': 0 }).catch((cause: Error) => {
    if (!/already running/.test(cause.message)) throw cause;
    const message = `${vm.name} already runs an NBD server, for a backup or another sync. Wait for that to end.`;
    throw new DroverError('PLATFORM_FAILED', message, { cause, retryable: true });
  });
  const usesJobs = await fixTime(session, plans, request, context);
  const isThreaded = await session(hasIoThreads);
  const exports = plans.map(({ disk, name, since, readOnly }) => ({
    diskId: disk.id,
    socketPath: socketOf(moment),
    exportName: name,
    since,
    probeName: usesJobs || readOnly ? undefined : probeOf(name),
    needsNoJob: !usesJobs,
    hasIoThreads: isThreaded,
  }));
  const serve = (name: string, more?: object): Promise<unknown> =>
    execute('block-export-add', { type: 'nbd', id: name, 'node-name': name, ...more });
  for (const { exportName, since, probeName } of exports) {
    await serve(exportName, since && { bitmaps: [since.bitmap] });
    if (probeName) await serve(probeName);
  }
  return {
    exports,
    unprotected: usesJobs
      ? plans.map(({ name, disk }) => ({ path: scratchOf(name), diskBytes: disk.sizeBytes }))
      : [],
    changeTokens: Object.fromEntries(
      plans.flatMap(({ disk, next, image }) => (next ? [[disk.id, tokenOf(next, image)]] : [])),
    ),
    retainedResources: [tracking.id],
  };
}

/** A job that has failed is gone. A filter that has failed stays, and its probe tells. */
export async function areExportsIntact(qmp: Qmp, exports: DiskExport[]): Promise<boolean> {
  const served = await listExports(qmp);
  const jobs = await listJobs(qmp);
  return exports.every(
    ({ exportName, needsNoJob }) =>
      served.includes(exportName) &&
      (needsNoJob || jobs.some(({ id, status }) => id === exportName && status !== 'aborting')),
  );
}

/** Each moment has an overlay from its start to its end, whose file is in its folder. */
export async function findMoments(qmp: Qmp, vmId: string): Promise<Moment[]> {
  const moments = new Map<string, Moment>();
  for (const { 'node-name': node, file } of await listNodes(qmp)) {
    // With a backing node, QEMU may name the file inside a JSON description.
    const paths = file.startsWith('json:')
      ? (file.match(/"(?:[^"\\]|\\.)*"/g) ?? []).map((text) => JSON.parse(text))
      : [file];
    for (const moment of paths.flatMap((path) => momentAt(dirname(path), vmId) ?? []))
      if (node.startsWith(prefixOf(moment))) moments.set(moment.id, moment);
  }
  return [...moments.values()];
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
  if (nodes.length > 0 && ((await isAccessible(socketOf(moment))) || (await listExports(qmp)).some(isOurs)))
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
  await removeFilters(qmp, prefixOf(moment));
  // Before the overlays, by which a moment is found.
  await removeBitmaps(qmp, moment.id);
  for (const name of (await listNodeNames(qmp)).filter(isOurs))
    await qmp.execute('blockdev-del', { 'node-name': name });
}
