import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, openSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { Socket } from 'node:net';
import { basename, join } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { DroverError } from '@drover/core';
import { abortable, runProgram } from '@drover/core/toolkit';
import type { HookCall } from '../hook.js';
import { launching } from '../launch.js';
import { endTree, signalProcess, spareTree, trackTree } from './process-tree.js';

/** A program to run. */
export interface Launch {
  path: string;
  args: string[];
  /** Added to this process's variables. */
  env: Record<string, string>;
  cwd: string;
  /** The hook's private folder. */
  folder: string;
}

/** How long output is awaited after the program's exit, should a daemon keep the pipe open. */
const lingerMs = 200;

/** One real pipe keeps output and errors in order. Node's own are sockets, on which `>/dev/stderr` fails. */
async function openPipe(folder: string, call: HookCall): Promise<{ input: number; drain(): Promise<void> }> {
  const path = join(folder, '.output');
  await runProgram(['mkfifo', path]);
  const reader = new Socket({
    fd: openSync(path, constants.O_RDONLY | constants.O_NONBLOCK),
    writable: false,
  });
  const input = openSync(path, constants.O_WRONLY);
  const keep = (text: string): void => call.write(text);
  const closed = once(reader.setEncoding('utf8').on('data', keep), 'close').catch(() => undefined);
  await rm(path);
  return {
    input,
    async drain() {
      closeSync(input);
      await Promise.race([closed, sleep(lingerMs).then(() => nextTurn())]);
      // A daemon would die of writing to a closed pipe, so it is read on, without keeping this process alive.
      reader.off('data', keep).resume().unref();
    },
  };
}

/** Runs a program to its end. Unless it succeeds, none of its descendants outlives the call. */
export async function runProcess({ path, args, env, cwd, folder }: Launch, call: HookCall): Promise<void> {
  const tree = await launching(() => trackTree(call.resources));
  const pipe = await launching(() => openPipe(folder, call));
  try {
    const { child, exit } = await launching(async () => {
      call.signal.throwIfAborted();
      const [program = path, ...rest] = [...tree.prefix, path, ...args];
      const child = spawn(program, rest, {
        cwd,
        env: { ...process.env, PWD: cwd, ...env, ...tree.env },
        stdio: ['ignore', pipe.input, pipe.input],
        detached: true,
      });
      const exit = new Promise<number | string | null>((resolve) =>
        child.once('exit', (status, signal) => resolve(status ?? signal)),
      );
      await once(child, 'spawn');
      return { child, exit };
    });
    const ending = await abortable(exit, call.signal).catch(async (error: unknown) => {
      // What cannot be ended stays in the journal, and is reported from there.
      await endTree(tree.resource).catch(() => undefined);
      // Without /proc nothing was found. Until its leader is reaped, the group's id is certain to be ours.
      if (child.pid && child.exitCode === null && child.signalCode === null)
        signalProcess(-child.pid, 'SIGKILL');
      throw error;
    });
    if (ending === 0) return await spareTree(call.resources, tree.resource);
    const how = typeof ending === 'number' ? `exited with status ${ending}` : `was ended by ${ending}`;
    throw new DroverError('PLATFORM_FAILED', `${basename(path)} ${how}.`);
  } finally {
    await pipe.drain();
  }
}
