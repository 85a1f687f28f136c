import { setTimeout as sleep } from 'node:timers/promises';
import type { CallOptions } from '../contracts/call.js';
import { DroverError } from '../errors.js';
import { abortError } from '../steps/deadline.js';

/** Options of {@link waitFor}. */
export interface WaitOptions extends CallOptions {
  timeoutMs: number;
  /** The longest pause between two looks. Pauses start at a tenth of it. Default 1,000. */
  intervalMs?: number;
  /** The message of the `TIMEOUT`: what did not happen, and what to do about it. */
  explain(): string;
}

/**
 * Polls until `look` gives something other than `undefined` or `false`. An error that it throws ends the wait.
 *
 * @throws `TIMEOUT` or `ABORTED`.
 */
export async function waitFor<T>(
  look: () => Promise<T | undefined | false>,
  options: WaitOptions,
): Promise<T> {
  const { signal, intervalMs = 1000 } = options;
  const deadline = performance.now() + options.timeoutMs;
  for (let pauseMs = intervalMs / 10; ; pauseMs = Math.min(pauseMs * 1.5, intervalMs)) {
    if (signal?.aborted) throw abortError(signal);
    const found = await look();
    if (found !== undefined && found !== false) return found;
    const leftMs = deadline - performance.now();
    if (leftMs <= 0) throw new DroverError('TIMEOUT', options.explain());
    await sleep(Math.min(pauseMs, leftMs), undefined, { signal }).catch(() => undefined);
  }
}
