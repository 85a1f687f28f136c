import { readdir, readFile } from 'node:fs/promises';
import { identifyProcess, isProcessAlive, readFileIfPresent, waitFor } from '@drover/core/toolkit';

/** The process in a pid file, if it still runs and its command line holds `mark`. */
export async function runningProcess(pidFile: string, mark: string): Promise<number | undefined> {
  const pid = Number((await readFileIfPresent(pidFile))?.toString());
  const commandLine = pid > 0 ? await readFile(`/proc/${pid}/cmdline`, 'utf8').catch(() => '') : '';
  return commandLine.includes(mark) ? pid : undefined;
}

/** Kills that process, and resolves once it has let go of its files. */
export async function endProcess(pidFile: string, mark: string): Promise<void> {
  const pid = await runningProcess(pidFile, mark);
  if (pid === undefined) return;
  const identity = await identifyProcess(pid);
  process.kill(pid, 'SIGKILL');
  // Its first thread may be gone while others still write.
  const hasEnded = async (): Promise<boolean> =>
    !(await isProcessAlive(identity)) && (await readdir(`/proc/${pid}/task`).catch(() => [])).length <= 1;
  await waitFor(hasEnded, {
    timeoutMs: 60_000,
    intervalMs: 100,
    explain: () => `Process ${pid} does not end. Check the storage that it uses.`,
  });
}
