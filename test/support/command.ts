import { execFileSync, spawn } from 'node:child_process';
import { join } from 'node:path';
import { hosts, runInHost } from './command-hosts.js';
import { repository } from './files.js';

export const droverPath = join(repository, 'node_modules/.bin/drover');

const withJson = (args: string[], outcome) => ({
  ...outcome,
  json: args.includes('--json') && outcome.status !== null ? JSON.parse(outcome.stdout) : undefined,
});

/** Starts the built command. `done` gives its exit status, its output, and that parsed as JSON. */
export function startDrover(args: string[], options = {}) {
  const child = spawn(process.execPath, [droverPath, ...args], options);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  const done = new Promise((resolve) => child.on('close', resolve)).then((status) =>
    withJson(args, { status, ...output }),
  );
  return { child, output, done };
}

/** Runs the built command. In a plain `npm test` its process may have run others; use `startDrover` where that matters. */
export const drover = (...args: string[]) =>
  hosts.isUsed ? runInHost(args).then((outcome) => withJson(args, outcome)) : startDrover(args).done;

/** Runs a system program, and throws if it is missing or fails. */
export const run = (program: string, ...args: string[]) =>
  execFileSync(program, args, { encoding: 'utf8', stdio: 'pipe' });
