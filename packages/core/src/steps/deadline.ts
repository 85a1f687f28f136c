import { DroverError, isDroverError } from '../errors.js';

export interface Deadline {
  /** Names the work in the error. */
  what: string;
  timeoutMs?: number | undefined;
  signal?: AbortSignal;
  /** How long work may take to stop once it has been told to. */
  graceMs: number;
}

/** Whatever reason a caller aborts with, the error has a code. */
export function abortError(signal: AbortSignal): DroverError {
  if (isDroverError(signal.reason)) return signal.reason;
  return new DroverError('ABORTED', 'Cancelled.', { cause: signal.reason });
}

/** Runs `work` under a signal and a deadline. Work that ignores its signal is abandoned after the grace time. */
export async function withDeadline<T>(
  deadline: Deadline,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const { what, timeoutMs, graceMs } = deadline;
  const expiry = new AbortController();
  const signal = deadline.signal ? AbortSignal.any([deadline.signal, expiry.signal]) : expiry.signal;
  const timers: NodeJS.Timeout[] = [];
  if (timeoutMs !== undefined) {
    const message = `${what} did not finish in ${timeoutMs} ms. Look at the platform, or allow more time.`;
    timers.push(
      setTimeout(() => expiry.abort(new DroverError('TIMEOUT', message, { retryable: true })), timeoutMs),
    );
  }
  let startGrace = (): void => undefined;
  const abandoned = new Promise<never>((_, reject) => {
    // Not retryable: a second attempt would run beside the first.
    const giveUp = (): void => reject(new DroverError(abortError(signal).code, abortError(signal).message));
    startGrace = () => timers.push(setTimeout(giveUp, graceMs));
  });
  signal.addEventListener('abort', startGrace);
  const attempt = async (): Promise<T> => {
    try {
      signal.throwIfAborted();
      return await work(signal);
    } catch (error) {
      throw signal.aborted ? abortError(signal) : error;
    }
  };
  try {
    return await Promise.race([attempt(), abandoned]);
  } finally {
    signal.removeEventListener('abort', startGrace);
    for (const timer of timers) clearTimeout(timer);
  }
}
