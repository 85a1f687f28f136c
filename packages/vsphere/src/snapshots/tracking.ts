import { type ByteRange, type CallContext, type CallOptions, DroverError } from '@drover/core';
import { appendRange } from '@drover/core/toolkit';
import { element } from '@drover/core/xml';
import { retrieveOne } from '../api/properties.js';
import { isFault, isTrue, type Ref, writeRef } from '../api/soap.js';
import { runTask } from '../api/tasks.js';
import type { Vim } from '../api/vim.js';
import type { VirtualDisk } from '../inventory/disks.js';
import type { Machine } from '../inventory/machine.js';

/** The key in a machine's settings that turns tracking on for one disk. */
const settingOf = ({ disk, controller, unit }: VirtualDisk): string =>
  `${disk.bus}${controller.number}:${unit}.ctkEnabled`;

/** The disks that could be tracked, and for which that is not asked for. */
export async function untrackedDisks(
  vim: Vim,
  machine: Machine,
  options: CallOptions,
): Promise<VirtualDisk[]> {
  const disks = machine.disks.filter(({ isIndependent, isShared }) => !isIndependent && !isShared);
  if (!machine.asksForTracking) return disks;
  const settings = (await retrieveOne(vim, machine.ref, ['config.extraConfig'], options))?.list(
    'config.extraConfig',
  );
  const enabled = settings
    ?.filter((each) => isTrue(each.text('value')))
    .map((each) => each.text('key')?.toLowerCase());
  return disks.filter((disk) => !enabled?.includes(settingOf(disk).toLowerCase()));
}

/** It takes effect with the next snapshot. */
export function enableTracking(
  vim: Vim,
  machine: Machine,
  disks: VirtualDisk[],
  context: CallContext,
): Promise<void> {
  const setting = (disk: VirtualDisk) =>
    element('extraConfig', {}, [
      element('key', {}, settingOf(disk)),
      element('value', { 'xsi:type': 'xsd:string', 'xmlns:xsd': 'http://www.w3.org/2001/XMLSchema' }, 'TRUE'),
    ]);
  const spec = element('spec', {}, [...disks.map(setting), element('changeTrackingEnabled', {}, 'true')]);
  const action = `Turning on changed block tracking for ${machine.vm.name}`;
  context.emit({ type: 'notice', severity: 'info', message: `${action}.` });
  return runTask(vim, 'ReconfigVM_Task', machine.ref, [spec], { action, signal: context.signal });
}

/** The version of a host that is known to leave writes out of its answers, as ESXi 6.0 and earlier do. */
export async function unreliableVersion(
  vim: Vim,
  { host }: Machine,
  options: CallOptions,
): Promise<string | undefined> {
  const path = 'summary.config.product';
  const version = host && (await retrieveOne(vim, host, [path], options))?.text(`${path}.version`);
  return Number.parseFloat(version ?? '') < 6.5 ? version : undefined;
}

/** A change id is the UUID of an unbroken history, a slash and a count. */
export function continues(earlier: string, later: string): boolean {
  const [[history, from], [sameHistory, to]] = [earlier.split('/'), later.split('/')];
  return history === sameHistory && Number(from) <= Number(to);
}

export interface AreaQuery {
  machine: Ref;
  snapshot: Ref;
  disk: { id: string; sizeBytes: number };
  /** A change id, or `*` for all that is allocated. */
  since: string;
}

async function queryAreas(vim: Vim, query: AreaQuery, options: CallOptions): Promise<ByteRange[]> {
  const { id, sizeBytes } = query.disk;
  const areas: ByteRange[] = [];
  for (let offset = 0; offset < sizeBytes; ) {
    const parameters = [
      writeRef('snapshot', query.snapshot),
      element('deviceKey', {}, id),
      element('startOffset', {}, offset),
      element('changeId', {}, query.since),
    ];
    const [page] = await vim.call('QueryChangedDiskAreas', query.machine, parameters, options);
    const start = Number(page?.text('startOffset'));
    const end = start + Number(page?.text('length'));
    const listed = (page?.all('changedArea') ?? [])
      .map((area) => ({ offset: Number(area.text('start')), length: Number(area.text('length')) }))
      .sort((a, b) => a.offset - b.offset);
    const isSound = listed.every((area) => area.offset >= (areas.at(-1)?.offset ?? 0) && area.length >= 0);
    if (!(start <= offset && end > offset && isSound))
      throw new DroverError(
        'PLATFORM_FAILED',
        `vSphere's changes to disk ${id} do not go on from byte ${offset}.`,
      );
    // The last area is rounded up to the unit of tracking.
    for (const area of listed)
      appendRange(areas, { ...area, length: Math.min(area.length, sizeBytes - area.offset) });
    offset = end;
  }
  return areas;
}

/** Resolves to `undefined`, and says why, where tracking has no whole answer. */
export async function changedAreas(
  vim: Vim,
  query: AreaQuery,
  context: CallContext,
): Promise<ByteRange[] | undefined> {
  try {
    return await queryAreas(vim, query, context);
  } catch (error) {
    const isBeyondIt = error instanceof DroverError && !error.retryable && error.code === 'PLATFORM_FAILED';
    if (!isBeyondIt && !isFault(error, 'NoPermission')) throw error;
    context.emit({
      type: 'notice',
      severity: 'info',
      message: `Disk ${query.disk.id} is read in full: ${error.message}`,
    });
    return undefined;
  }
}
