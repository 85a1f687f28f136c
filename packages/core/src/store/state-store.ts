import type { CallOptions } from '../contracts/call.js';

/** Named byte strings that outlive the process. */
export interface Records {
  get(name: string): Promise<Uint8Array | undefined>;
  /** Durably stores each record. A crash leaves any one of them old or new, never torn. */
  put(records: Iterable<readonly [name: string, content: Uint8Array]>): Promise<void>;
  /** The names that start with `prefix`, in any order. */
  list(prefix: string): Promise<string[]>;
  /** Durably deletes each record; success where there is none. */
  delete(names: Iterable<string>): Promise<void>;
}

/** The sole right to change one key's records. Once it is lost, `put` and `delete` throw `LEASE_LOST`. */
export interface Lease extends Records {
  /** Aborts when the lease is lost. */
  readonly signal: AbortSignal;
  /** Safe to repeat. */
  release(): Promise<void>;
}

/** Keeps the records of many replicas, each under its own key. */
export interface StateStore {
  /**
   * Takes the lease of `key` without waiting for it.
   *
   * @param key Up to 128 letters, digits, `_`, `-` and `.`, not starting with a dot.
   * @throws `LEASE_HELD`, which is retryable.
   */
  acquire(key: string, options?: CallOptions): Promise<Lease>;
  /** Reads one record without a lease. */
  peek(key: string, name: string, options?: CallOptions): Promise<Uint8Array | undefined>;
  /** Every key in use. */
  keys(options?: CallOptions): Promise<string[]>;
}

/** The records whose names start with `prefix`, as if they were all there is. */
export function recordsUnder(records: Records, prefix: string): Records {
  return {
    get: (name) => records.get(prefix + name),
    put: (entries) => records.put([...entries].map(([name, content]) => [prefix + name, content])),
    list: async (start) => (await records.list(prefix + start)).map((name) => name.slice(prefix.length)),
    delete: (names) => records.delete([...names].map((name) => prefix + name)),
  };
}
