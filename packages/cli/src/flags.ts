import type { DroverEvent } from '@drover/core';
import type { Redactor } from '@drover/core/toolkit';
import type { ImageFormat, WritableFormat } from '@drover/formats';

/** The flags of all commands. Each command accepts only those that it uses. */
export interface Flags {
  json?: boolean;
  yes?: boolean;
  state?: string;
  vm?: string[];
  query?: string;
  output?: 'planvms';
  format?: ImageFormat;
  toFormat?: WritableFormat;
  sourceOption?: [string, string][];
  targetOption?: [string, string][];
  bandwidth?: number;
  parallelDisks?: number;
  excludeDisk?: string[];
  keepRestorePoints?: number;
  name?: string;
  morph?: boolean;
  rootDisk?: string;
  passphraseFile?: string[];
  clevis?: boolean;
  script?: string[];
  firstBootScript?: string[];
  inspectGuest?: boolean;
  start?: boolean;
  restorePoint?: number;
  /** In milliseconds. */
  interval?: number;
  untilDelta?: number;
  maxSyncs?: number;
  at?: Date;
  plan?: string;
  source?: string;
  target?: string;
  defaults?: string;
  hostSelector?: [string, string][];
  check?: boolean;
  cancel?: boolean;
  identity?: string[];
  knownHosts?: string[];
  verifyHostKey?: boolean;
  jump?: string;
  sudo?: boolean;
  dataTransferMechanism?: 'ssh' | 'https';
  httpsPort?: { httpsPort: number; publicHttpsPort?: number };
  compression?: 'auto' | 'always' | 'never';
  remoteCache?: string;
  remoteNode?: string;
  id?: string[];
  redis?: string;
  redisCa?: string;
  verifyRedis?: boolean;
  queue?: string;
  concurrency?: number;
  limit?: [endpoint: string, machines: number | undefined][];
  /** In milliseconds, like the next. */
  lease?: number;
  grace?: number;
  reportAges?: boolean;
}

/** What a command works with. */
export interface Invocation {
  flags: Flags;
  signal: AbortSignal;
  /** Shows an event, which may be about a named machine. */
  show(event: DroverEvent, machine?: string): void;
  /** Prints a line on standard error, however often it has been printed before. */
  log(line: string): void;
  /** Blanks the secrets of the providers in `closing`. */
  redact: Redactor;
  /** The providers and stores that the command has opened. They are closed when it ends. */
  closing: { close?(): Promise<void>; secrets?(): Iterable<string> }[];
}

/** What a command has to say: one value for programs, and lines for people. */
export interface Outcome {
  json: unknown;
  lines: string[];
  /** Default 0. */
  exitCode?: number;
  /** Is called once this has been printed. Its failure is only a warning. */
  afterwards?(): Promise<void>;
}
