import { spawn } from 'node:child_process';
import { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { DroverError, type ProviderContext, type Resource, type Workbench } from '@drover/core';
import { identifyProcess, isProcessAlive, syncPath } from '@drover/core/toolkit';
import { AgentShell } from './agent-shell.js';

/** A disk image to attach. */
export interface AttachedDisk {
  path: string;
  format: 'raw' | 'qcow2';
  sectorBytes: number;
}

const [startTimeoutMs, stopTimeoutMs] = [15 * 60_000, 5 * 60_000];
const logBytes = 3000;

/** Ends a workbench that a killed run left behind. */
export async function endWorkbench({ details: { pid, scope, startTime } }: Resource): Promise<void> {
  if (typeof pid !== 'number' || typeof scope !== 'string' || typeof startTime !== 'string') return;
  const isAlive = (): Promise<boolean | undefined> => isProcessAlive({ pid, scope, startTime });
  if (await isAlive()) process.kill(pid, 'SIGKILL');
  for (let waits = 0; waits < 100 && (await isAlive()); waits++) await sleep(100);
}

/**
 * Starts a process that runs the agent on its descriptor 3 and ends when that closes, so that it also ends
 * with this process. Its other output is kept for errors.
 */
export async function openProcessWorkbench(
  command: string[],
  disks: AttachedDisk[],
  context: ProviderContext,
): Promise<Workbench> {
  const resource = await context.resources.track('workbench');
  const [program = '', ...args] = command;
  // In a group of its own, Ctrl-C reaches it through our cleanup and not before.
  const child = spawn(program, args, { stdio: ['ignore', 'pipe', 'pipe', 'pipe'], detached: true });
  let log = '';
  const note = (text: string | Error): void => {
    log = `${log}${text}`.slice(-logBytes);
  };
  for (const stream of [child.stdout, child.stderr]) stream?.setEncoding('latin1').on('data', note);
  const exited = new Promise<number | null>((resolve) => child.on('error', note).on('close', resolve));
  const socket = child.stdio[3];
  const kill = (): void => {
    child.kill('SIGKILL');
    socket?.destroy();
  };
  const failure = async (): Promise<DroverError> => {
    kill();
    await exited;
    return new DroverError(
      'MORPH_FAILED',
      `The workbench ended unexpectedly. Its last output:\n${log.replace(/(?!\n)\p{Cc}/gu, '').trim()}`,
    );
  };
  if (!(socket instanceof Duplex) || child.pid === undefined) throw await failure();
  const shell = new AgentShell({ input: socket, output: socket, kill, failure });

  const stop = async (): Promise<void> => {
    try {
      const { exitCode } = await shell.run(['sync', ...devices], { timeoutMs: stopTimeoutMs });
      if (exitCode !== 0)
        throw new DroverError(
          'IO_FAILED',
          'The workbench could not write to the disks. Check the free space.',
        );
      const timer = setTimeout(kill, stopTimeoutMs);
      socket.end();
      const status = await exited.finally(() => clearTimeout(timer));
      if (status !== 0) throw await failure();
      for (const { path } of disks) await syncPath(path);
    } finally {
      kill();
      await exited;
    }
  };

  let devices: string[];
  let stopped: Promise<void> | undefined;
  try {
    await context.resources.update(resource, await identifyProcess(child.pid));
    devices = await shell.ready({ signal: context.signal, timeoutMs: startTimeoutMs });
    if (devices.length !== disks.length) throw await failure();
  } catch (error) {
    kill();
    await exited;
    throw error;
  }
  return { shell, devices, close: () => (stopped ??= stop()) };
}
