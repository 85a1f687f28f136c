import { setMaxListeners } from 'node:events';

/**
 * Calls `work` for each item, at most `limit` at a time. After a failure it starts nothing new, aborts the
 * signal that it passed, waits for the calls under way, and throws the first error.
 *
 * @param work Also gets a `lane` below `limit` that no other running call has, to pick a buffer by.
 */
export async function forEachConcurrently<T>(
  items: Iterable<T> | AsyncIterable<T>,
  limit: number,
  work: (item: T, call: { lane: number; signal: AbortSignal }) => Promise<void>,
  signal?: AbortSignal,
): Promise<void> {
  const failed = new AbortController();
  const stop = signal ? AbortSignal.any([signal, failed.signal]) : failed.signal;
  // Every call under way may listen to it, which is no leak.
  setMaxListeners(0, stop);
  const iterator = Symbol.asyncIterator in items ? items[Symbol.asyncIterator]() : items[Symbol.iterator]();
  const runLane = async (lane: number): Promise<void> => {
    try {
      while (!stop.aborted) {
        const next = await iterator.next();
        if (next.done || stop.aborted) return;
        await work(next.value, { lane, signal: stop });
      }
    } catch (error) {
      failed.abort(error);
    }
  };
  await Promise.all(Array.from({ length: limit }, (_, lane) => runLane(lane)));
  if (stop.aborted) {
    await iterator.return?.();
    throw stop.reason;
  }
}

/** Like {@link forEachConcurrently}, with the results in the order of the items. */
export async function mapConcurrently<T, R>(
  items: readonly T[],
  limit: number,
  work: (item: T, signal: AbortSignal) => Promise<R>,
  signal?: AbortSignal,
): Promise<R[]> {
  const results: R[] = [];
  const collect = async ([index, item]: [number, T], call: { signal: AbortSignal }): Promise<void> => {
    results[index] = await work(item, call.signal);
  };
  await forEachConcurrently(items.entries(), limit, collect, signal);
  return results;
}

/** Like `Promise.all`, but it rejects only once all have settled, so that none still uses a shared buffer. */
export async function settleAll<T>(work: Iterable<Promise<T>>): Promise<T[]> {
  return (await Promise.allSettled(work)).map((result) => {
    if (result.status === 'rejected') throw result.reason;
    return result.value;
  });
}
