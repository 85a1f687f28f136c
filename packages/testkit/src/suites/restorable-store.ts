import type { Lease } from '@drover/core';
import { closing } from '@drover/core/toolkit';
import { type MemoryStore, memoryStore } from '../memory/memory-store.js';

/** A store for one replica, whose state can go back in time as it does after a restore or a database's failover. */
export interface RestorableStore extends MemoryStore {
  /** Copies the state, even during a run. Gives the function that puts the copy back, once no run is under way. */
  backUp(key: string): Promise<() => Promise<void>>;
}

export function restorableStore(): RestorableStore {
  const store = memoryStore();
  let newestLease: Lease | undefined;
  return {
    ...store,
    async acquire(key, options) {
      newestLease = await store.acquire(key, options);
      return newestLease;
    },
    async backUp(key) {
      const records = new Map<string, Uint8Array>();
      for (const name of (await newestLease?.list('')) ?? []) {
        const content = await store.peek(key, name);
        if (content) records.set(name, content);
      }
      return async () => {
        const lease = await store.acquire(key);
        await closing({ close: () => lease.release() }, async () => {
          await lease.delete(await lease.list(''));
          await lease.put(records);
        });
      };
    },
  };
}
