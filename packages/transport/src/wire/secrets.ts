import { createHmac } from 'node:crypto';

export const tokenBytes = 32;

/** The one-off credentials of a session. */
export interface Secrets {
  /** The pre-shared key of HTTPS. */
  tls: Buffer;
  /** What each end says first on a loopback lane, which any local user could reach or stand in for. */
  clientToken: Buffer;
  agentToken: Buffer;
  chunkKey: Buffer;
}

/** @param secret What the client handed the agent over SSH. */
export function secretsOf(secret: string): Secrets {
  const derive = (use: string): Buffer => createHmac('sha256', secret).update(use).digest();
  return {
    tls: derive('tls'),
    clientToken: derive('client'),
    agentToken: derive('agent'),
    chunkKey: derive('chunks').subarray(0, 16),
  };
}

/** TLS 1.3 with a pre-shared key authenticates both ends with no certificate, and so needs no right clock. */
export const tlsSettings = { minVersion: 'TLSv1.3', ciphers: 'TLS_AES_128_GCM_SHA256' } as const;
export const protocolName = 'drover';
