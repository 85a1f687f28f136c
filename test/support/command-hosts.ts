// Starting Node and loading the command takes longer than most commands do, so `npm test` uses a process again.
import { type ChildProcess, fork } from 'node:child_process';
import { join } from 'node:path';

/** Set by between-files.ts, which also stops them. */
export const hosts = { isUsed: false };

const started = new Set<ChildProcess>();
const idle: ChildProcess[] = [];

function startHost() {
  const path = join(import.meta.dirname, 'command-host.mjs');
  const host = fork(path, { execArgv: [], stdio: ['pipe', 'ignore', 'inherit', 'ipc'] });
  started.add(host);
  return host;
}

/** Gives the command's exit status and output. A host runs one command at a time. */
export function runInHost(args: string[]) {
  const host = idle.pop() ?? startHost();
  return new Promise((resolve, reject) => {
    const died = (status) =>
      reject(new Error(`"drover ${args.join(' ')}" ended its process with ${status}.`));
    host.once('exit', died).once('message', (outcome) => {
      idle.push(host.off('exit', died));
      resolve(outcome);
    });
    host.send({ args, env: { ...process.env }, cwd: process.cwd() });
  });
}

export function stopHosts() {
  for (const host of started) host.kill('SIGKILL');
  started.clear();
  idle.length = 0;
}
