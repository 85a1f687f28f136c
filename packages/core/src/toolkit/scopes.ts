import type { ProviderContext, Resource } from '../contracts/provider.js';

/** A context that can delete, newest first, whatever was tracked through it. */
export interface Scope extends ProviderContext {
  releaseAll(): Promise<void>;
}

export function scopeOf(context: ProviderContext): Scope {
  const { resources } = context;
  const tracked: Resource[] = [];
  return {
    ...context,
    resources: {
      async track(kind, details) {
        const resource = await resources.track(kind, details);
        tracked.unshift(resource);
        return resource;
      },
      update: (resource, details) => resources.update(resource, details),
      release: (resource) => resources.release(resource),
    },
    async releaseAll() {
      for (const resource of tracked.splice(0)) await resources.release(resource);
    },
  };
}

/** Runs `work`. If that fails, what it has tracked is deleted at once, so that another way can be tried. */
export async function withScope<T>(context: ProviderContext, work: (scope: Scope) => Promise<T>): Promise<T> {
  const scope = scopeOf(context);
  try {
    return await work(scope);
  } catch (error) {
    await scope.releaseAll().catch(() => undefined);
    throw error;
  }
}
