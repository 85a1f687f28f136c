import { execFileSync, spawn } from 'node:child_process';
import { join } from 'node:path';
import { repository } from './files.js';

export const droverPath = join(repository, 'node_modules/.bin/drover');

/** Starts the built command. `done` gives its exit status, its output, and that parsed as JSON. */
export function startDrover(args: string[], options = {}) {
  const child = spawn(process.execPath, [droverPath, ...args], options);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  const done = new Promise((resolve) => child.on('close', resolve)).then((status) => ({
    status,
    ...output,
    json: args.includes('--json') && status !== null ? JSON.parse(output.stdout) : undefined,
  }));
  return { child, output, done };
}

export const drover = (...args: string[]) => startDrover(args).done;

/** Runs a system program, and throws if it is missing or fails. */
export const run = (program: string, ...args: string[]) =>
  execFileSync(program, args, { encoding: 'utf8', stdio: 'pipe' });
