import { readdir, readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { DroverError, type Resource, type ResourceTracker } from '@drover/core';
import { findProgram, identifyProcess, mapConcurrently } from '@drover/core/toolkit';

// A process that leaves its session and loses its parent is known only by what it has inherited. So a hook gets two
// marks, both made from its resource's id: a variable, and a huge soft limit on file locks. Linux does not enforce that
// limit, and it stays with a daemon that clears or overwrites its variables.

export const treeKind = 'hook-processes';

const markVariable = 'DROVER_HOOK_ID';
const limitOf = ({ id }: Resource): string => String(BigInt(`0x1${id.replaceAll('-', '').slice(-15)}`));
const graceMs = 2000;
const patienceMs = 10_000;

interface Process {
  pid: number;
  parent: number;
  startTime: number;
}

/** How to start a process so that all its descendants can be found. */
export interface MarkedTree {
  resource: Resource;
  /** Goes before the command. It replaces itself with that. */
  prefix: string[];
  env: Record<string, string>;
}

const read = (pid: number | 'self', file: string): Promise<string> =>
  readFile(`/proc/${pid}/${file}`, 'latin1').catch(() => '');

export async function trackTree(resources: ResourceTracker): Promise<MarkedTree> {
  const resource = await resources.track(treeKind, {
    since: Number((await identifyProcess()).startTime ?? 0),
  });
  const isUnlimited = /^Max file locks +\S+ +unlimited/m.test(await read('self', 'limits'));
  const prlimit = isUnlimited && (await findProgram('prlimit'));
  return {
    resource,
    prefix: prlimit ? [prlimit, `--locks=${limitOf(resource)}:`, '--'] : [],
    env: { [markVariable]: resource.id },
  };
}

/** Lets what still runs outlive the resource. */
export const spareTree = (resources: ResourceTracker, resource: Resource): Promise<void> =>
  resources.update(resource, { isSpared: true });

/** The living processes that are no older than `since`, in clock ticks from the boot. */
async function listProcesses(since: number): Promise<Process[]> {
  const pids = (await readdir('/proc').catch(() => [])).filter((name) => /^\d+$/.test(name)).map(Number);
  const found = await mapConcurrently(pids, 16, async (pid) => {
    const line = await read(pid, 'stat');
    const fields = line.slice(line.lastIndexOf(')') + 2).split(' ');
    const startTime = Number(fields[19]);
    return fields[0] !== 'Z' && startTime >= since ? [{ pid, parent: Number(fields[1]), startTime }] : [];
  });
  return found.flat().filter(({ pid }) => pid !== process.pid);
}

async function isMarked(pid: number, resource: Resource): Promise<boolean> {
  if (/^Max file locks +(\d+)/m.exec(await read(pid, 'limits'))?.[1] === limitOf(resource)) return true;
  return (await read(pid, 'environ')).split('\0').includes(`${markVariable}=${resource.id}`);
}

/** @param proven The start times of the members so far, by id. It grows, since a parent's death hides its children. */
async function findMembers(resource: Resource, proven: Map<number, number>): Promise<number[]> {
  const all = await listProcesses(Number(resource.details.since));
  const isMember = await mapConcurrently(
    all,
    16,
    async ({ pid, startTime }) => proven.get(pid) === startTime || isMarked(pid, resource),
  );
  const members = new Set(all.filter((_, index) => isMember[index]));
  for (const { pid, startTime } of members) {
    proven.set(pid, startTime);
    for (const each of all) if (each.parent === pid && each.startTime >= startTime) members.add(each);
  }
  return [...members].map(({ pid }) => pid);
}

/** A negative id is a process group. */
export function signalProcess(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch {
    // It has ended, or belongs to another user and is reported if it stays.
  }
}

/**
 * Asks every process of the tree to end, and kills those that are left after two seconds.
 *
 * @throws `CLEANUP_FAILED` if some stay.
 */
export async function endTree(resource: Resource): Promise<void> {
  if (resource.details.isSpared) return;
  const proven = new Map<number, number>();
  let members = await findMembers(resource, proven);
  for (const pid of members) signalProcess(pid, 'SIGTERM');
  const startedAt = performance.now();
  // One look can miss a process that forks and exits while the list is read.
  for (let emptyLooks = 0; emptyLooks < 2; emptyLooks = members.length > 0 ? 0 : emptyLooks + 1) {
    const waitedMs = performance.now() - startedAt;
    if (members.length > 0 && waitedMs > patienceMs)
      throw new DroverError(
        'CLEANUP_FAILED',
        `The hook's processes ${members.join(', ')} do not end. They may run as another user. End them yourself.`,
      );
    if (waitedMs > graceMs) for (const pid of members) signalProcess(pid, 'SIGKILL');
    if (members.length > 0) await sleep(50);
    members = await findMembers(resource, proven);
  }
}
