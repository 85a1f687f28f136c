import { access, constants, open, stat } from 'node:fs/promises';
import { delimiter, resolve } from 'node:path';
import { DroverError } from '@drover/core';

const isFile = async (path: string): Promise<boolean> =>
  (await stat(path).catch(() => undefined))?.isFile() ?? false;

const mayRun = (path: string): Promise<boolean> =>
  access(path, constants.X_OK).then(
    () => true,
    () => false,
  );

async function firstLineOf(path: string): Promise<string> {
  // A program need not be readable.
  const file = await open(path).catch(() => undefined);
  if (!file) return '';
  const { buffer, bytesRead } = await file.read(Buffer.alloc(256)).finally(() => file.close());
  return buffer.toString('latin1', 0, bytesRead).split('\n')[0] ?? '';
}

/** The system would say of these only that some file is missing. */
async function checkScript(path: string, base: string): Promise<void> {
  const line = await firstLineOf(path);
  if (/^(\xef\xbb\xbf#!|\xff\xfe#|\xfe\xff.#|#!.*\r$)/.test(line))
    throw new DroverError(
      'INVALID_INPUT',
      `${path} has Windows line ends or a byte-order mark. Save it as plain UTF-8 with LF line ends.`,
    );
  const interpreter = /^#![ \t]*(\S+)/.exec(Buffer.from(line, 'latin1').toString())?.[1];
  if (interpreter && !(await isFile(resolve(base, interpreter))))
    throw new DroverError('MISSING_PROGRAM', `${path} needs ${interpreter}, which is not there. Install it.`);
}

/**
 * The absolute path of a program that can be run.
 *
 * @param base Where a relative path starts.
 * @param env May hold another `PATH`.
 */
export async function locateProgram(
  program: string,
  base: string,
  env: Record<string, string> = {},
): Promise<string> {
  const isPath = program.includes('/');
  const folders = isPath ? ['.'] : (env.PATH ?? process.env.PATH ?? '').split(delimiter).filter(Boolean);
  let refused: string | undefined;
  for (const path of folders.map((folder) => resolve(base, folder, program))) {
    if (!(await isFile(path))) continue;
    if (await mayRun(path)) return checkScript(path, base).then(() => path);
    refused ??= path;
  }
  if (refused) throw new DroverError('IO_FAILED', `${refused} may not be run. Allow that with "chmod +x".`);
  const problem = isPath ? `There is no program ${resolve(base, program)}` : `${program} is not on PATH`;
  const fix = /\s/.test(program)
    ? 'No shell reads the command, so give each argument as an item of its own'
    : 'Install it, or correct the command';
  throw new DroverError('MISSING_PROGRAM', `${problem}. ${fix}.`);
}
