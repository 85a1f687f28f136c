import type { Duplex } from 'node:stream';
import { DroverError } from '../errors.js';

/** Options of {@link dropWhenSilent}. */
export interface SilenceOptions {
  /** Names the other end in the error. */
  peer: string;
  timeoutMs: number;
  /** Whether an answer is due now. Default: always. */
  isWaiting?(): boolean;
}

const checks = 6;

/**
 * Destroys a flowing stream that has an error listener, with a retryable `CONNECTION_FAILED`, once nothing has arrived for a time. A
 * connection that was cut without notice would otherwise hang for ever.
 */
export function dropWhenSilent(stream: Duplex, { peer, timeoutMs, isWaiting }: SilenceOptions): void {
  // Counting checks, not time, forgives a stall of our own process.
  let quietChecks = 0;
  const timer = setInterval(() => {
    quietChecks = (isWaiting?.() ?? true) ? quietChecks + 1 : 0;
    if (quietChecks <= checks) return;
    const message = `${peer} has been silent for ${timeoutMs} ms. Check the network and that host.`;
    clearInterval(timer);
    // Not every stream passes on the error that it is destroyed with.
    stream.emit('error', new DroverError('CONNECTION_FAILED', message, { retryable: true }));
    stream.destroy();
  }, timeoutMs / checks).unref();
  stream.once('close', () => clearInterval(timer));
  stream.on('data', () => {
    quietChecks = 0;
  });
}
