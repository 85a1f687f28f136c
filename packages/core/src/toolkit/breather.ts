import { setImmediate as yieldToLoop } from 'node:timers/promises';

const sliceMs = 5;

/** Gives a function to await in a long loop. It lets the host's other work run every few milliseconds. */
export function breather(signal?: AbortSignal): () => Promise<void> | undefined {
  let since = performance.now();
  return () => {
    signal?.throwIfAborted();
    if (performance.now() - since < sliceMs) return undefined;
    return yieldToLoop().then(() => {
      since = performance.now();
    });
  };
}
