import type { DroverEvent } from '@drover/core';
import type { ImageFormat, WritableFormat } from '@drover/formats';
import { InvalidArgumentError } from 'commander';

/** The flags of all commands. Each command accepts only those that it uses. */
export interface Flags {
  json?: boolean;
  state?: string;
  vm?: string[];
  format?: ImageFormat;
  toFormat?: WritableFormat;
  sourceOption?: [string, string][];
  targetOption?: [string, string][];
  bandwidth?: number;
  parallelDisks?: number;
  keepRestorePoints?: number;
  name?: string;
  morph?: boolean;
  start?: boolean;
  restorePoint?: number;
}

/** What a command works with. */
export interface Invocation {
  flags: Flags;
  signal: AbortSignal;
  /** Shows an event, which may be about a named machine. */
  show(event: DroverEvent, machine?: string): void;
}

/** What a command has to say: one value for programs, and lines for people. */
export interface Outcome {
  json: unknown;
  lines: string[];
  /** Default 0. */
  exitCode?: number;
}

export function positiveInteger(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number above zero.');
}

export function bytesPerSecond(text: string): number {
  const [, number, unit = ''] = /^(\d+(?:\.\d+)?)\s*([kmg]?)(?:i?B)?(?:\/s)?$/i.exec(text) ?? [];
  const rate = Number(number) * 1024 ** ['', 'k', 'm', 'g'].indexOf(unit.toLowerCase());
  if (rate > 0) return rate;
  throw new InvalidArgumentError('Give bytes per second, such as 500K or 20M.');
}

export function collect(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

export function collectPair(text: string, earlier: [string, string][] = []): [string, string][] {
  const equals = text.indexOf('=');
  if (equals > 0) return [...earlier, [text.slice(0, equals), text.slice(equals + 1)]];
  throw new InvalidArgumentError('Write it as KEY=VALUE.');
}
