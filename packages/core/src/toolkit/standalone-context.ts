import { randomUUID } from 'node:crypto';
import type { ReportingOptions } from '../contracts/call.js';
import type { Provider, ProviderContext, Resource } from '../contracts/provider.js';

/** A context whose `close` deletes everything that was tracked through it, newest first. */
export interface StandaloneContext extends ProviderContext {
  close(): Promise<void>;
}

/** A context for calling a provider directly. Its journal is in memory, so it does not survive a crash. */
export function standaloneContext(provider: Provider, options: ReportingOptions = {}): StandaloneContext {
  const emit = options.onEvent ?? (() => undefined);
  const tracked = new Map<string, Resource>();
  const release = async ({ id }: Resource): Promise<void> => {
    const resource = tracked.get(id);
    if (resource) await provider.deleteResource?.(resource, { signal: new AbortController().signal, emit });
    tracked.delete(id);
  };
  return {
    signal: options.signal ?? new AbortController().signal,
    emit,
    resources: {
      async track(kind, details = {}) {
        const resource = { id: randomUUID(), kind, details };
        tracked.set(resource.id, resource);
        return resource;
      },
      async update({ id }, details) {
        const resource = tracked.get(id);
        if (resource) tracked.set(id, { ...resource, details: { ...resource.details, ...details } });
      },
      release,
    },
    async close() {
      for (const resource of [...tracked.values()].reverse()) await release(resource);
    },
  };
}
