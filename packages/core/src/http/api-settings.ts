import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { z } from 'zod';
import type { CallOptions } from '../contracts/call.js';
import { flag, name, option, type Shape, seconds } from '../options/index.js';
import { isPem } from '../toolkit/tls-trust.js';
import { waitFor } from '../toolkit/wait-for.js';
import type { HttpSettings } from './client.js';

/** The keys that the connection to every platform's API has. */
export interface ApiSettings {
  /** The certificates to trust instead of the usual ones: a path, or PEM text. */
  cacert?: string;
  /** Turns the verification of certificates off. Default `false`. */
  allow_untrusted?: boolean;
  /** The longest pause between two looks at a status, and the first before a call is repeated. Default 2. */
  poll_interval_seconds?: number;
  /** How long a server may stay silent. Default 180. */
  request_timeout_seconds?: number;
  /** For booting, attaching, deleting and the like. Default 900. */
  operation_timeout_seconds?: number;
  /** For whatever copies or merges a disk's data. Default 86,400. */
  copy_timeout_seconds?: number;
}

/** The fields of {@link ApiSettings}, to spread into a connection's schema. */
export const apiShape: Shape<ApiSettings> = {
  cacert: option(name, 'The certificates to trust: a path, or PEM text.'),
  allow_untrusted: option(flag, 'Turns the verification of certificates off. Default false.'),
  poll_interval_seconds: option(seconds, 'The longest pause between two looks at a status. Default 2.'),
  request_timeout_seconds: option(seconds, 'How long a server may stay silent. Default 180.'),
  operation_timeout_seconds: option(seconds, 'For booting, attaching and deleting. Default 900.'),
  copy_timeout_seconds: option(seconds, "For whatever copies or merges a disk's data. Default 86400."),
};

/** The SHA-1 or SHA-256 of a certificate, in any usual spelling. */
export const thumbprintSchema: z.ZodType<string> = z
  .string()
  .regex(/^\s*([0-9a-f]{2}[:\s]?){20}(([0-9a-f]{2}[:\s]?){12})?\s*$/i, 'must be a SHA-1 or SHA-256');

/** PEM text as it is, or else a path made absolute. That may start with `~/`. */
export const pemOrPath = (value: string, baseFolder: string): string =>
  isPem(value) ? value : resolve(baseFolder, value.replace(/^~(?=\/)/, homedir()));

/** Makes the path in `cacert` absolute. */
export function withAbsoluteCa<T extends ApiSettings>(settings: T, baseFolder: string): T {
  const { cacert } = settings;
  return cacert ? { ...settings, cacert: pemOrPath(cacert, baseFolder) } : settings;
}

/** What the settings mean for a client. */
export const httpSettingsOf = (settings: ApiSettings): HttpSettings => ({
  cacert: settings.cacert,
  allowUntrusted: settings.allow_untrusted,
  silenceMs: (settings.request_timeout_seconds ?? 180) * 1000,
});

/** The interval, with its default. */
export const pollIntervalMs = (settings: ApiSettings): number => (settings.poll_interval_seconds ?? 2) * 1000;

/** What a wait is for. */
export interface Wait extends CallOptions {
  /** Whether it lasts as long as copying a disk does. */
  copiesData?: boolean | undefined;
  /** What did not happen, as a sentence without its end. */
  explain(): string;
}

/** How long a wait may last, and the key that says so. */
export function timeLimitOf(
  settings: ApiSettings,
  { copiesData }: Pick<Wait, 'copiesData'>,
): { setting: string; seconds: number } {
  const setting = copiesData ? 'copy_timeout_seconds' : 'operation_timeout_seconds';
  return { setting, seconds: settings[setting] ?? (copiesData ? 86_400 : 900) };
}

/**
 * A worker platform's time limits, as `operation_timeout_seconds` says.
 *
 * @param system A system that is slow to boot, as Windows is, gets at least its own `bootTimeoutMs`.
 */
export function workerTimeLimits(
  settings: ApiSettings,
  system?: { bootTimeoutMs: number } | undefined,
): { bootTimeoutMs: number; attachTimeoutMs: number } {
  const limitMs = timeLimitOf(settings, {}).seconds * 1000;
  return { bootTimeoutMs: Math.max(limitMs, system?.bootTimeoutMs ?? 0), attachTimeoutMs: limitMs };
}

/**
 * Polls until `look` gives something, at the pace and for as long as the settings say.
 *
 * @param platform Names it in the `TIMEOUT`.
 */
export function waitAtMost<T>(
  settings: ApiSettings,
  platform: string,
  look: () => Promise<T | undefined | false>,
  { copiesData, explain, signal }: Wait,
): Promise<T> {
  const { setting, seconds: limit } = timeLimitOf(settings, { copiesData });
  return waitFor(look, {
    timeoutMs: limit * 1000,
    intervalMs: pollIntervalMs(settings),
    signal,
    explain: () => `${explain()} after ${limit} s. Look at it in ${platform}, or raise ${setting}.`,
  });
}
