import { inspect } from 'node:util';
import { DroverError } from '@drover/core';
import { createRedactor } from '@drover/core/toolkit';
import type { Flags, Invocation } from './flags.js';
import { exitCodeOf, failureOf, printable } from './output/failure.js';
import { Reporter } from './output/reporter.js';
import { SourcesOff } from './output/sources-off.js';
import type { Action } from './program.js';

const stopSignals = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** npm passes on the very Ctrl-C that the terminal has already sent us. */
const echoMs = 500;

/** The first signal stops the work cleanly. A later one exits at once, which the next run recovers from. */
function stopOnSignals(reporter: Reporter, sourcesOff: SourcesOff): { signal: AbortSignal; detach(): void } {
  const controller = new AbortController();
  let firstAt: number | undefined;
  const stop = (): void => {
    if (firstAt !== undefined && performance.now() - firstAt > echoMs) {
      const warning = sourcesOff.warning();
      if (warning) reporter.line(`drover: ${warning}`);
      process.exit(1);
    }
    if (firstAt !== undefined) return;
    firstAt = performance.now();
    reporter.line('Stopping and cleaning up. Press Ctrl-C again to quit at once.');
    controller.abort(new DroverError('ABORTED', 'Stopped. Run the same command again to go on.'));
  };
  for (const name of stopSignals) process.on(name, stop);
  return {
    signal: controller.signal,
    detach() {
      for (const name of stopSignals) process.off(name, stop);
    },
  };
}

/** Runs a command, prints its outcome, and gives the exit status. */
export async function execute(action: Action, flags: Flags): Promise<number> {
  const reporter = new Reporter(process.stderr);
  const sourcesOff = new SourcesOff();
  const { signal, detach } = stopOnSignals(reporter, sourcesOff);
  const closing: Invocation['closing'] = [];
  const redact = createRedactor(closing);
  const printJson = (value: unknown): boolean => process.stdout.write(`${JSON.stringify(value, null, 2)}\n`);
  const invocation: Invocation = {
    flags,
    signal,
    closing,
    redact,
    show(event, machine) {
      sourcesOff.note(event, machine);
      reporter.show(redact.message(event), machine);
    },
    log: (line) => reporter.line(line),
  };
  try {
    const { json, lines, exitCode = 0, afterwards } = await action(invocation);
    reporter.close();
    if (flags.json) printJson(json);
    else process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
    await afterwards?.().catch((error: unknown) => reporter.line(`Warning: ${redact.error(error).message}`));
    return exitCode;
  } catch (thrown) {
    const error = redact.error(thrown);
    reporter.close();
    reporter.line(`drover: ${error.message}`);
    if (process.env.DROVER_DEBUG) reporter.line(inspect(error));
    if (flags.json) printJson({ error: failureOf(error) });
    return exitCodeOf(error);
  } finally {
    await Promise.allSettled(closing.map((each) => each.close?.()));
    detach();
  }
}
