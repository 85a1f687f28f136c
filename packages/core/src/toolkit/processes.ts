import { readFile, readlink } from 'node:fs/promises';
import { hostname } from 'node:os';
import { systemErrorCode } from '../errors.js';

/** Tells one process from every other, even after its id has been given out again. */
export type ProcessIdentity = {
  pid: number;
  /** Where `pid` has its meaning: the host, its boot and its PID namespace. */
  scope: string;
  /** Absent where the host has no `/proc`. */
  startTime?: string | undefined;
};

const nothing = (): undefined => undefined;

async function currentScope(): Promise<string> {
  const boot = await readFile('/proc/sys/kernel/random/boot_id', 'utf8').catch(nothing);
  const namespace = await readlink('/proc/self/ns/pid').catch(nothing);
  return [hostname(), boot?.trim(), namespace].filter(Boolean).join(' ');
}

async function processStatus(pid: number): Promise<{ state?: string; startTime?: string }> {
  const line = (await readFile(`/proc/${pid}/stat`, 'utf8').catch(nothing)) ?? '';
  // The command name may hold blanks and brackets, so fields count from the last bracket.
  const fields = line.slice(line.lastIndexOf(')') + 2).split(' ');
  return { state: fields[0], startTime: fields[19] };
}

/** Identifies a process on this host. Default: this one. */
export async function identifyProcess(pid: number = process.pid): Promise<ProcessIdentity> {
  return { pid, scope: await currentScope(), startTime: (await processStatus(pid)).startTime };
}

/** Whether a process still runs, or `undefined` if it belongs to another host, boot or container. */
export async function isProcessAlive(identity: ProcessIdentity): Promise<boolean | undefined> {
  if (identity.scope !== (await currentScope())) return undefined;
  try {
    process.kill(identity.pid, 0);
  } catch (error) {
    if (systemErrorCode(error) === 'ESRCH') return false;
  }
  const { state, startTime } = await processStatus(identity.pid);
  return state !== 'Z' && (startTime === undefined || startTime === identity.startTime);
}
