import { CommanderError } from 'commander';
import type { Flags } from './flags.js';
import { type Action, createProgram } from './program.js';

/** Runs the `drover` command, and resolves to its exit status. */
export async function main(args: string[]): Promise<number> {
  // A reader that has gone, as in "drover … | head", must not interrupt a copy or its cleanup.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
  const chosen: [Action, Flags][] = [];
  try {
    createProgram((action, flags) => chosen.push([action, flags])).parse(args, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0) return 0;
    const failure = { code: 'INVALID_INPUT', message: error.message, retryable: false };
    if (args.includes('--json')) process.stdout.write(`${JSON.stringify({ error: failure })}\n`);
    return 2;
  }
  return chosen[0] ? (await import('./execute.js')).execute(...chosen[0]) : 2;
}
