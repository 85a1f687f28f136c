import { closeSync, openSync, readSync } from 'node:fs';
import { resolve } from 'node:path';
import { type Concern, DroverError, type Plugin } from '@drover/core';
import { decodeText, toDroverError } from '@drover/core/toolkit';
import type { PlanConcern } from '../definition.js';
import type { Field, Parsed } from './syntax/field.js';
import { parseJson } from './syntax/json.js';
import { parseYaml } from './syntax/yaml.js';

const maxBytes = 16 * 1024 * 1024;

/** What every reader of files needs. */
export interface ReadOptions {
  /** Gives a provider's plugin by its name, such as `vsphere`. */
  loadPlugin(provider: string): Promise<Plugin>;
  /** What `fromEnv` reads. Default `process.env`. */
  env?: Record<string, string | undefined> | undefined;
  /** The path of a `coriolis.conf`, for endpoints that name none themselves. */
  defaults?: string | undefined;
}

export const isDocumentPath = (path: string): boolean => /\.(ya?ml|jsonc?)$/i.test(path);

/** It counts while it reads, since a pipe has no size. */
function readBounded(path: string): Buffer {
  const descriptor = openSync(path, 'r');
  try {
    const chunks: Buffer[] = [];
    for (let size = 0; size <= maxBytes; ) {
      const chunk = Buffer.allocUnsafe(64 * 1024);
      const length = readSync(descriptor, chunk);
      if (length === 0) return Buffer.concat(chunks);
      chunks.push(chunk.subarray(0, length));
      size += length;
    }
    throw new DroverError(
      'INVALID_INPUT',
      `${path} is over 16 MiB. Check that it is the right file, or split it.`,
    );
  } finally {
    closeSync(descriptor);
  }
}

function parse(text: string, path: string): Parsed {
  if (text.trimStart().startsWith('```')) {
    const message = 'This starts with the ``` of Markdown. Delete that line, and the one that closes it.';
    return { documents: [], problems: [{ origin: { file: path, line: 1 }, message }] };
  }
  const start = /^[^\S\n]*([^\s#].?)/m.exec(text)?.[1] ?? '';
  if (!/^([[{]|\/[/*])/.test(start)) return parseYaml(text, path);
  const json = parseJson(text, path);
  return json.problems.length === 0 || /\.jsonc?$/i.test(path) ? json : parseYaml(text, path);
}

type Place = Pick<Field, 'origin'>;

/** One reading of a set of files: what has been opened, and all that is wrong so far. */
export class Reading {
  private readonly found = new Map<string, PlanConcern>();
  private readonly texts = new Map<string, string>();
  private readonly parsed = new Map<string, Parsed>();
  private readonly named = new Set<string>();
  private isRefused = false;

  constructor(readonly options: ReadOptions) {}

  private add(
    severity: Concern['severity'],
    code: string,
    at: Place | undefined,
    message: string,
  ): undefined {
    // What the caller gave is in no file.
    const origin = at?.origin.file ? at.origin : undefined;
    this.found.set(`${origin?.file}:${origin?.line}:${message}`, { severity, code, message, origin });
  }

  warn(at: Place, code: string, message: string): undefined {
    this.add('warning', code, at, message);
  }

  /** For a field that we do not act on. */
  ignore(field: Field, reason: string): undefined {
    if (field.isSet) this.warn(field, 'ignored-field', `${field.key} has no effect: ${reason}.`);
  }

  /** For a mistake that leaves a definition possible. */
  error(at: Place, message: string, code = 'invalid-field'): undefined {
    this.add('error', code, at, message);
  }

  /** For one that does not. */
  refuse(at: Place | undefined, message: string): undefined {
    this.add('error', 'invalid-input', at, message);
    this.isRefused = true;
  }

  /** In the order of files and lines. */
  get concerns(): PlanConcern[] {
    return [...this.found.values()].sort(
      ({ origin: one }, { origin: other }) =>
        (one?.file ?? '').localeCompare(other?.file ?? '') || (one?.line ?? 0) - (other?.line ?? 0),
    );
  }

  /** @throws `INVALID_INPUT` with every error, if `result` is absent or anything was refused. */
  conclude<T>(result: T | undefined, what: string): T {
    if (result !== undefined && !this.isRefused) return result;
    const lines = this.concerns
      .filter(({ severity }) => severity === 'error')
      .map(({ origin, message }) => `\n  ${origin ? `${origin.file}:${origin.line}: ` : ''}${message}`);
    throw new DroverError('INVALID_INPUT', `Invalid ${what}:${lines.join('')}`);
  }

  /** @throws `NOT_FOUND`, `INVALID_INPUT` or `IO_FAILED` */
  text(path: string): string {
    try {
      const text = this.texts.get(resolve(path)) ?? decodeText(readBounded(path), path);
      this.texts.set(resolve(path), text);
      return text;
    } catch (error) {
      throw toDroverError(error, `Reading ${path}`);
    }
  }

  /** Parses YAML or JSON. It throws as {@link text} does, and leaves the problems to the caller. */
  parse(path: string): Parsed {
    const parsed = this.parsed.get(resolve(path)) ?? parse(this.text(path), path);
    this.parsed.set(resolve(path), parsed);
    return parsed;
  }

  /** Whether another file has named this one, such as a playbook in a plan's folder. */
  isNamed(path: string): boolean {
    return this.named.has(resolve(path));
  }

  /** The path and the text of the file that a field names. */
  follow(field: Field): { path: string; text: string } | undefined {
    if (field.text === undefined) return this.error(field, `${field.key} must be the path of a file.`);
    const path = field.resolve(field.text);
    this.named.add(resolve(path));
    try {
      return { path, text: this.text(path) };
    } catch (error) {
      return this.error(field, toDroverError(error).message, 'unreadable-file');
    }
  }

  /** Refuses the problems of a file, and gives its documents if it has none. */
  accept({ documents, problems }: Parsed): Field[] | undefined {
    for (const problem of problems) this.refuse(problem, problem.message);
    return problems.length === 0 ? documents : undefined;
  }

  /** The documents of the file that a field names. */
  documents(field: Field): Field[] | undefined {
    const file = this.follow(field);
    return file && this.accept(this.parse(file.path));
  }
}
