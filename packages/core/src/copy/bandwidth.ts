import { setTimeout as sleep } from 'node:timers/promises';
import type { CallOptions } from '../contracts/call.js';
import { DroverError } from '../errors.js';

/** Paces transfers. Copies that share one limit share its bandwidth. */
export interface BandwidthLimit {
  /** Resolves when `bytes` more may be moved. */
  take(bytes: number, options?: CallOptions): Promise<void>;
}

const burstMs = 100;

/**
 * Limits the average rate, with bursts of a tenth of a second.
 *
 * @throws `INVALID_INPUT` unless `bytesPerSecond` is above zero.
 */
export function bandwidthLimit(bytesPerSecond: number): BandwidthLimit {
  if (!(bytesPerSecond > 0)) {
    throw new DroverError('INVALID_INPUT', `A bandwidth limit must be above zero, not ${bytesPerSecond}.`);
  }
  let paidUntil = Number.NEGATIVE_INFINITY;
  return {
    async take(bytes, { signal } = {}) {
      const now = performance.now();
      paidUntil = Math.max(paidUntil, now - burstMs) + (bytes / bytesPerSecond) * 1000;
      // A signal of its own for each sleeper keeps a shared one below Node's listener warning.
      if (paidUntil > now)
        await sleep(paidUntil - now, undefined, { signal: signal && AbortSignal.any([signal]) });
    },
  };
}
