// Release 1.0 left no sign of life in its folders, so its runs are judged by what /proc shows.
import { lstat, readdir, readFile, readlink } from 'node:fs/promises';
import { uptime } from 'node:os';
import { basename } from 'node:path';

/** A run spends far less than this between fixing its moment and reading it. */
const maxIdleMs = 60 * 60_000;
const ticksPerSecond = 100;

const textOf = (path: string): Promise<string> => readFile(path, 'utf8').catch(() => '');

async function otherProcesses(): Promise<string[]> {
  const names = await readdir('/proc').catch(() => []);
  return names.filter((name) => /^\d+$/.test(name) && Number(name) !== process.pid);
}

async function hasClient(folder: string): Promise<boolean> {
  // State 03 is a connected socket, which on the server's side has the listener's path.
  const lines = (await textOf('/proc/net/unix')).split('\n');
  return lines.some((line) => line.includes(`${folder}/nbd`) && line.split(/\s+/)[5] === '03');
}

/** Whether a `drover` command runs that was there to make the folder. */
async function hasCommandOlderThan(ageMs: number): Promise<boolean> {
  for (const pid of await otherProcesses()) {
    const [program = '', ...args] = (await textOf(`/proc/${pid}/cmdline`)).split('\0');
    if (!basename(program).startsWith('node') || !args.some((arg) => /(^|\/)drover(\.js)?$/.test(arg)))
      continue;
    const status = await textOf(`/proc/${pid}/stat`);
    const startedAt = Number(status.slice(status.lastIndexOf(')') + 2).split(' ')[19]) / ticksPerSecond;
    if ((uptime() - startedAt) * 1000 > ageMs) return true;
  }
  return false;
}

/** A live run that passes for ended finds its point in time gone, and fails without a wrong result. */
export async function hasOlderRunEnded(folder: string): Promise<boolean> {
  if (await hasClient(folder)) return false;
  const found = await lstat(folder).catch(() => undefined);
  const ageMs = found ? Date.now() - found.mtimeMs : Infinity;
  return ageMs > maxIdleMs || !(await hasCommandOlderThan(ageMs));
}

/** Whether the folder holds something, and no process has any of it open or names it. An empty one may be just made. */
export async function isUnused(folder: string): Promise<boolean> {
  if ((await readdir(folder).catch(() => [])).length === 0) return false;
  for (const pid of await otherProcesses()) {
    if ((await textOf(`/proc/${pid}/cmdline`)).includes(`${folder}/`)) return false;
    for (const fd of await readdir(`/proc/${pid}/fd`).catch(() => []))
      if ((await readlink(`/proc/${pid}/fd/${fd}`).catch(() => '')).includes(`/${basename(folder)}/`))
        return false;
  }
  return true;
}
