import { isDroverError, type PowerControl } from '@drover/core';
import { type ShutdownOptions, shutDown } from '@drover/core/toolkit';
import type { Hypervisor } from './hypervisor.js';

/** A guest that is still booting does not hear the first request. */
const askAgainMs = 30_000;

export function powerControl(hypervisor: Hypervisor, options: ShutdownOptions): PowerControl {
  return {
    async shutdown(vmId, context) {
      const { name, powerState } = await hypervisor.describe(vmId);
      if (powerState === 'stopped') return;
      let askedAt = 0;
      const ask = async (): Promise<undefined> => {
        askedAt = performance.now();
        await hypervisor.askToStop(vmId);
      };
      const isOff = async (): Promise<boolean> => {
        // A hypervisor that is busy for a while must not cut the user's timeout short.
        const vm = await hypervisor
          .describe(vmId)
          .catch((error: unknown) => (isDroverError(error, 'TIMEOUT') ? undefined : Promise.reject(error)));
        if (vm?.powerState === 'stopped') return true;
        // A later request may meet a machine that has just gone off.
        if (performance.now() - askedAt >= askAgainMs) await ask().catch(() => undefined);
        return false;
      };
      const cutPower = (): Promise<void> => hypervisor.cutPower(vmId);
      await shutDown({ name, intervalMs: 500, ask, isOff, cutPower }, options, context);
    },
    start: (vmId, { signal }) => hypervisor.start(vmId, signal),
  };
}
