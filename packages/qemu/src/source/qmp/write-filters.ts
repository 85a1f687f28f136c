import { z } from 'zod';
import { listNodeNames, type Qmp } from '../../control/qmp.js';

/** A disk whose old content is to be saved in the node `name`. */
export interface FilteredDrive {
  name: string;
  node: string;
  /** The QOM path of the guest's device. */
  devicePath: string;
}

/** QEMU 7.2 keeps this in 32 bits of nanoseconds, which leaves about four seconds of it. */
const copyTimeoutSeconds = 30;

const versionSchema = z.object({ qemu: z.object({ major: z.int(), minor: z.int().default(0) }) });

export const versionOf = async (qmp: Qmp): Promise<{ major: number; minor: number }> =>
  (await qmp.query('query-version', versionSchema)).qemu;

export const hasIoThreads = async (qmp: Qmp): Promise<boolean> =>
  (await qmp.query('query-iothreads', z.array(z.unknown()))).length > 0;

/** Why this QEMU must not be given filters, if there is a reason. */
export async function obstacleToFilters(qmp: Qmp): Promise<string | undefined> {
  const { major, minor } = await versionOf(qmp);
  if (major < 7 || (major === 7 && minor < 1)) return 'QEMU before 7.1 cannot give up a snapshot';
  // It aborts when a node is opened on top of a busy one in an I/O thread, whose lock bdrv_open_inherit does not take.
  if (major < 9 && (await hasIoThreads(qmp)))
    return 'With I/O threads, QEMU before 9.0 cannot give up a snapshot';
  return undefined;
}

export const probeOf = (name: string): string => `${name}a`;
const filterOf = (name: string): string => `${name}c`;
const switchOf = (name: string): string => `${name}s`;

export const isFilterNode = (node: string): boolean => /^drover-[0-9a-f]{16}-\d+[cs]$/.test(node);

/** By node: the one directly below it. */
export async function nodesBelow(qmp: Qmp): Promise<Map<string | undefined, string | undefined>> {
  const named = z.object({ 'node-name': z.string().optional() });
  const nodes = await qmp.query('query-blockstats', z.array(named.extend({ parent: named.optional() })), {
    'query-nodes': true,
  });
  return new Map(nodes.map((node) => [node['node-name'], node.parent?.['node-name']]));
}

const attach = (qmp: Qmp, path: string, node: string): Promise<unknown> =>
  qmp.execute('qom-set', { path, property: 'drive', value: node });

const switchTo = (name: string, file: string): object => ({
  'node-name': switchOf(name),
  driver: 'raw',
  file,
  discard: 'unmap',
});

/**
 * Readies a filter for each disk that saves old content, and that gives up the snapshot rather than fail or stall a
 * write. A backup job, in most releases, cannot be told that. Devices take a new node one at a time, so several first
 * get a node that passes all through, and that `engageFilters` redirects in one step.
 *
 * @throws `PLATFORM_FAILED` if QEMU was built without them, or something else writes to a disk.
 */
export async function prepareFilters(qmp: Qmp, drives: FilteredDrive[]): Promise<void> {
  for (const { name, node, devicePath } of drives) {
    await qmp.execute('blockdev-add', {
      'node-name': filterOf(name),
      driver: 'copy-before-write',
      file: node,
      target: name,
      discard: 'unmap',
      'on-cbw-error': 'break-snapshot',
      'cbw-timeout': copyTimeoutSeconds,
    });
    if (drives.length === 1) return;
    await qmp.execute('blockdev-add', switchTo(name, node));
    await attach(qmp, devicePath, switchOf(name));
  }
}

/** Fixes the point in time of all the disks at once. */
export async function engageFilters(qmp: Qmp, drives: FilteredDrive[]): Promise<void> {
  if (drives.length > 1)
    await qmp.execute('blockdev-reopen', {
      options: drives.map(({ name }) => switchTo(name, filterOf(name))),
    });
  for (const { name, devicePath } of drives) {
    await attach(qmp, devicePath, filterOf(name));
    if (drives.length > 1) await qmp.execute('blockdev-del', { 'node-name': switchOf(name) });
    await qmp.execute('blockdev-add', {
      'node-name': probeOf(name),
      driver: 'snapshot-access',
      file: filterOf(name),
      'read-only': true,
    });
  }
}

/** Gives each device its own node back, however far the two above got. The probes must not be exported any more. */
export async function removeFilters(qmp: Qmp, prefix: string): Promise<void> {
  const nodes = (await listNodeNames(qmp)).filter((node) => node.startsWith(prefix));
  if (!nodes.some(isFilterNode)) return;
  const below = await nodesBelow(qmp);
  const schema = z.array(
    z.object({ qdev: z.string().optional(), inserted: z.object({ 'node-name': z.string() }).optional() }),
  );
  // From the top, since a filter lets nobody else write while anything is above it.
  for (const role of ['a', 's', 'c']) {
    const devices = await qmp.query('query-block', schema);
    for (const node of nodes.filter((each) => each.endsWith(role))) {
      const { qdev } = devices.find(({ inserted }) => inserted?.['node-name'] === node) ?? {};
      if (qdev) await attach(qmp, devicePathOf(qdev), below.get(node) ?? '');
      await qmp.execute('blockdev-del', { 'node-name': node });
    }
  }
}

export const devicePathOf = (qdev: string): string =>
  qdev.startsWith('/') ? qdev : `/machine/peripheral/${qdev}`;
