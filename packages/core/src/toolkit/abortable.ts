import { abortError } from '../steps/deadline.js';

/**
 * Settles as `work` does, or rejects as soon as `signal` aborts. The work itself goes on unless `onAbort` ends it.
 *
 * @throws `ABORTED`
 */
export function abortable<T>(
  work: Promise<T>,
  signal: AbortSignal | undefined,
  onAbort?: () => void,
): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const abort = (): void => {
      reject(abortError(signal));
      onAbort?.();
    };
    signal.addEventListener('abort', abort, { once: true });
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
    if (signal.aborted) abort();
  });
}
