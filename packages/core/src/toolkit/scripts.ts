import type { RunOptions, Shell } from '../contracts/morpher.js';
import { DroverError } from '../errors.js';

/** Options of {@link runScript}. */
export interface ScriptOptions extends RunOptions {
  /** What the script does, for its error, such as `Creating /srv/disk.raw`. */
  action: string;
  /** `$1` and on: the only way for names to get in. */
  args?: readonly string[];
}

/**
 * Runs a POSIX shell script that stops at its first failing command, and resolves to its standard output.
 *
 * @throws `NO_SPACE`, or `PLATFORM_FAILED` with the end of its error output.
 */
export async function runScript(shell: Shell, script: string, options: ScriptOptions): Promise<string> {
  const { action, args = [], ...call } = options;
  const { exitCode, stdout, stderr } = await shell.run(['sh', '-ec', script, 'sh', ...args], call);
  if (exitCode === 0) return Buffer.from(stdout).toString();
  const reason = Buffer.from(stderr).toString().trim().slice(-1000) || `exit status ${exitCode}`;
  if (/No space left on device|Disk quota exceeded/.test(reason))
    throw new DroverError('NO_SPACE', `${action} failed: ${reason}. Free some space and run it again.`);
  throw new DroverError('PLATFORM_FAILED', `${action} failed: ${reason}`);
}
