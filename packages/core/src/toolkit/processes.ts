import { createHash } from 'node:crypto';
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
  /** Tells hosts of one name apart, and outlasts a reboot. Absent where the host has no such id. */
  host?: string | undefined;
};

const nothing = (): undefined => undefined;

async function currentScope(): Promise<string> {
  const boot = await readFile('/proc/sys/kernel/random/boot_id', 'utf8').catch(nothing);
  const namespace = await readlink('/proc/self/ns/pid').catch(nothing);
  return [hostname(), boot?.trim(), namespace].filter(Boolean).join(' ');
}

/** A digest, since the machine id is meant to stay private. */
async function currentHost(): Promise<string | undefined> {
  const ids = await Promise.all(
    ['/etc/machine-id', '/sys/class/dmi/id/product_uuid'].map((path) =>
      readFile(path, 'utf8').catch(() => ''),
    ),
  );
  const known = ids.join('').trim();
  return known ? createHash('sha256').update(`drover ${known}`).digest('hex').slice(0, 16) : undefined;
}

/** The PID namespace must match too: a container's name and machine id can move to another host. */
async function isOfEarlierBoot({ scope, host }: ProcessIdentity): Promise<boolean> {
  const [name, boot, namespace] = scope.split(' ');
  const [ownName, ownBoot, ownNamespace] = (await currentScope()).split(' ');
  if (namespace === undefined || name !== ownName || namespace !== ownNamespace || boot === ownBoot)
    return false;
  return host === undefined || host === (await currentHost());
}

async function processStatus(pid: number): Promise<{ state?: string; startTime?: string }> {
  const line = (await readFile(`/proc/${pid}/stat`, 'utf8').catch(nothing)) ?? '';
  // The command name may hold blanks and brackets, so fields count from the last bracket.
  const fields = line.slice(line.lastIndexOf(')') + 2).split(' ');
  return { state: fields[0], startTime: fields[19] };
}

/** Identifies a process on this host. Default: this one. */
export async function identifyProcess(pid: number = process.pid): Promise<ProcessIdentity> {
  const [scope, { startTime }, host] = await Promise.all([currentScope(), processStatus(pid), currentHost()]);
  return { pid, scope, startTime, ...(host && { host }) };
}

/**
 * Whether a process still runs, or `undefined` if it belongs to another host, boot or container.
 *
 * @param options `isSilent` says that its heartbeat has stopped. One of this host's earlier boots then counts as ended.
 */
export async function isProcessAlive(
  identity: ProcessIdentity,
  options: { isSilent?: boolean } = {},
): Promise<boolean | undefined> {
  if (identity.scope !== (await currentScope()))
    return options.isSilent && (await isOfEarlierBoot(identity)) ? false : undefined;
  try {
    process.kill(identity.pid, 0);
  } catch (error) {
    if (systemErrorCode(error) === 'ESRCH') return false;
  }
  const { state, startTime } = await processStatus(identity.pid);
  return state !== 'Z' && (startTime === undefined || startTime === identity.startTime);
}
