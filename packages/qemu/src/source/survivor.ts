import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { DroverError } from '@drover/core';

/**
 * Starts a shell that outlives this process, its group and its tree. It ignores the signals that stop a service, and
 * its command line names neither Drover nor Node. It reads the returned socket as descriptor 3, which ends when that is
 * destroyed or this process dies.
 *
 * @param kept It gets this as descriptor 4.
 */
export function startSurvivor(script: string, variables: Record<string, string>, kept?: Socket): Socket {
  // The first process of a container takes all others with it, and would never reap an orphan.
  const detach = process.pid === 1 ? '' : '&';
  const PATH = [process.env.PATH ?? [], '/usr/bin:/bin'].flat().join(':');
  const child = spawn('/bin/sh', ['-c', `trap '' HUP INT TERM PIPE; (${script}) ${detach}`], {
    detached: true,
    cwd: '/',
    env: { ...process.env, NODE_OPTIONS: '', PATH, ...variables },
    stdio: ['ignore', 'ignore', 'ignore', 'pipe', ...(kept ? [kept] : [])],
  });
  child.on('error', () => undefined).unref();
  if (child.pid === undefined) {
    const message =
      '/bin/sh could not be started to guard the machine. Check the limits on processes and memory.';
    throw new DroverError('PLATFORM_FAILED', message, { retryable: true });
  }
  return (child.stdio[3] as Socket).on('error', () => undefined).unref();
}
