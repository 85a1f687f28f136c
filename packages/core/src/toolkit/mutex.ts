/** Runs `work` once all work given earlier has settled. */
export type Mutex = <T>(work: () => Promise<T>) => Promise<T>;

/** Creates a {@link Mutex}. */
export function createMutex(): Mutex {
  let last: Promise<unknown> = Promise.resolve();
  return (work) => {
    const result = last.then(work);
    last = result.catch(() => undefined);
    return result;
  };
}
