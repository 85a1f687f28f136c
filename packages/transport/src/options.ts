import type { ReportingOptions } from '@drover/core';
import { parseDocument } from '@drover/core/toolkit';
import { z } from 'zod';

/** How disks are reached on a host. */
export interface TransportOptions extends ReportingOptions {
  /** What carries the data. SSH is needed either way, to start the agent. Default `ssh`. */
  mechanism?: 'ssh' | 'https' | undefined;
  /** The port that the agent listens on for HTTPS, or 0 for any free one. Default 5566. */
  httpsPort?: number | undefined;
  /** The port to connect to, if a forward stands between. Default: the one that the agent listens on. */
  publicHttpsPort?: number | undefined;
  /** TCP connections that carry data. At most 8. Default 4 for SSH, and 8 for HTTPS. */
  connections?: number | undefined;
  /** Default `auto`: only while that makes the transfer faster. */
  compression?: 'auto' | 'always' | 'never' | undefined;
  /** Node programs for Linux to upload, in the order to try them. Default: this process's own. The host's own Node comes last. */
  runtimes?: string[] | undefined;
  /** Where the host keeps the agent. It must allow programs to run. Default `~/.cache/drover/agent`. */
  cacheFolder?: string | undefined;
  /** How long to keep trying after a connection is lost. Default 2 minutes. */
  reconnectTimeoutMs?: number | undefined;
  /** A connection that is silent for this long counts as lost, on both sides. Default one minute. */
  silenceTimeoutMs?: number | undefined;
}

const port = z.int().min(0).max(65535);
const schema = z.strictObject({
  mechanism: z.enum(['ssh', 'https']).default('ssh'),
  httpsPort: port.default(5566),
  publicHttpsPort: port.positive().optional(),
  connections: z.int().min(1).max(8).optional(),
  compression: z.enum(['auto', 'always', 'never']).default('auto'),
  runtimes: z.array(z.string()).default([process.execPath]),
  cacheFolder: z.string().default(''),
  reconnectTimeoutMs: z
    .number()
    .nonnegative()
    .default(2 * 60_000),
  silenceTimeoutMs: z.number().min(100).default(60_000),
});

export type Settings = z.infer<typeof schema>;

export function resolveSettings({
  signal: _signal,
  onEvent: _onEvent,
  ...options
}: TransportOptions): Settings {
  return parseDocument(schema, options, 'transport options');
}
