import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { DroverError } from '@drover/core';
import type { Invocation } from './flags.js';
import { printable } from './output/failure.js';

/** Standard input and standard error, or stand-ins for them. */
export interface Terminal {
  stdin: NodeJS.ReadableStream & { isTTY?: boolean };
  stderr: { isTTY?: boolean; write(text: string): unknown };
}

const maxNamesShown = 20;

/** A line for each of the first machines, and one that counts the rest. */
export function listed(names: string[]): string[] {
  const more = names.length - maxNamesShown;
  return [...names.slice(0, maxNamesShown), ...(more > 0 ? [`and ${more} more`] : [])].map(
    (name) => `  ${name}`,
  );
}

/**
 * Asks whether to go on, unless there is no terminal or `--yes` was given.
 *
 * @param lines What is about to happen.
 * @throws `ABORTED` for any answer but yes, at the end of the input, and on Ctrl-C.
 */
export async function confirm(
  lines: string[],
  { flags, signal }: Pick<Invocation, 'flags' | 'signal'>,
  { stdin, stderr }: Terminal = process,
): Promise<void> {
  if (flags.yes || !stderr.isTTY || !stdin.isTTY) return;
  stderr.write(`${printable(lines.join('\n'))}\nGo on? [y/N] `);
  // The terminal itself edits the line, so that Ctrl-C stays a signal.
  const reader = createInterface({ input: stdin, terminal: false, signal });
  let answer: string | undefined;
  reader.once('line', (line) => {
    answer = line.trim();
    reader.close();
  });
  await once(reader, 'close');
  if (answer === undefined && !signal.aborted) stderr.write('\n');
  if (!/^y(es)?$/i.test(answer ?? '') || signal.aborted)
    throw new DroverError('ABORTED', 'Not confirmed, so nothing was changed.');
}
