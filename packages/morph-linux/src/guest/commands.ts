import { DroverError, type RunOptions, type RunResult, type Shell } from '@drover/core';

/** One byte to a character, so that a file in any encoding is written back as it was. */
export const bytesToText = (bytes: Uint8Array): string => Buffer.from(bytes).toString('latin1');

export function morphFailed(message: string): DroverError {
  return new DroverError('MORPH_FAILED', message);
}

/** The workbench's shell, with failures turned into errors. Data is passed as arguments, never pasted in. */
export class Commands {
  constructor(
    private readonly shell: Shell,
    private readonly signal: AbortSignal | undefined,
  ) {}

  attempt(command: readonly string[], options: RunOptions = {}): Promise<RunResult> {
    return this.shell.run(command, { signal: this.signal, ...options });
  }

  /** @param action Completes "Could not …". */
  async run(action: string, command: readonly string[], options?: RunOptions): Promise<string> {
    const { exitCode, stdout, stderr } = await this.attempt(command, options);
    if (exitCode === 0) return bytesToText(stdout);
    const output = Buffer.from(stderr.length > 0 ? stderr : stdout)
      .toString()
      .trim()
      .slice(-1500);
    throw morphFailed(
      `Could not ${action} (exit status ${exitCode}): ${output}\nRepair that in the source guest and sync again.`,
    );
  }
}

/** A fixed script, with data as its positional parameters. */
export function script(text: string, ...parameters: string[]): string[] {
  return ['sh', '-c', text, 'sh', ...parameters];
}
