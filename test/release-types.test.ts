import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { createTypeCheck } from '../tools/release/compatibility/types.js';

/** A library in small: users write `Options` and `Provider`, and only read `Result`, `Context` and events. */
const released = `
export type ErrorCode = 'NOT_FOUND' | 'TIMEOUT';
export type Event = { type: 'start' | 'retry'; step: string } | { type: 'end'; ms: number };
export interface Context { attempt: number }
export interface Provider { read(id: string | number, context: Context): Promise<Disk[]>; close?(): Promise<void> }
export interface Disk { size: number; bus: 'ide' | 'scsi' }
export interface Options { provider: Provider; name?: string; tags: readonly string[]; onEvent?: (event: Event) => void }
export interface Result { id: string; note?: string; sizes: number[]; details: Record<string, string> }
export interface Replica { sync(limit: number | 'none', force?: boolean): Promise<Result>; steps: [string, number] }
export interface Unused { path: string; last: Result }
export type Pair = { left: { a: 1 } } | { left: { b: 1 } };
export type Keys<T> = keyof T;
export declare function create(options: Options): Replica;
export declare function first<T extends object>(items: T[]): T;
export declare function parse(text: string): number;
export declare function parse(bytes: Uint8Array): bigint;
export declare function isFault(error: unknown): error is Fault;
export declare function fail(...rest: [code: ErrorCode, result?: Disk]): void;
export declare function describe(fault: Fault): string;
export declare class Fault { private secret; constructor(code: ErrorCode); code: ErrorCode; static of(): Fault }
`;

const additions = [
  ['nothing', '', ''],
  ['a new export', 'export type Keys', 'export declare const limit: number; $&'],
  ['a new error code', "'TIMEOUT'", "$& | 'NO_SPACE'"],
  ['a new event', '; ms: number }', "$& | { type: 'skip'; why: string }"],
  ['a new member of an event', 'ms: number', '$&; bytes: number'],
  ['a new optional member of a disk', 'size: number', '$&; serial?: string'],
  ['a new optional option', 'name?: string;', '$& keep?: number;'],
  ['a wider option', 'name?: string', '$& | string[]'],
  ['an option that becomes optional', 'tags:', 'tags?:'],
  ['a new optional method of a contract', 'close?()', 'mark?(): void; $&'],
  ['more for a provider to use', 'attempt: number', '$&; lease: string'],
  ['a further argument for a provider', 'context: Context', '$&, more: string'],
  ['a new member of a result', 'note?: string', '$&; bytes: number'],
  ['a result that is always there', 'note?:', 'note:'],
  [
    'new members in a union without tags',
    '{ a: 1 } } | { left: { b: 1 } }',
    '{ b: 1; c?: 1 } } | { left: { a: 1; c?: 1 } }',
  ],
  ['a new verb', 'steps:', 'rehearse(): void; $&'],
  ['a step at the end', 'number]', 'number, boolean]'],
  ['a new optional parameter', 'force?: boolean', '$&, more?: string'],
  ['a new overload', 'export declare function parse', '$&(flag: boolean): string; $&'],
  ['new members of a class', 'private secret;', 'private other; retryable: boolean;'],
  ['other names for parameters', '<T extends object>(items: T[]): T', '<Item>(all: readonly Item[]): Item'],
];

const breaks = [
  ['export declare function create', 'declare function create', 'lib no longer declares create.'],
  ['export interface Unused', 'interface Unused', 'lib no longer declares Unused.'],
  [
    /export declare class Fault.*/,
    'export interface Fault { code: ErrorCode }',
    'lib no longer declares Fault.',
  ],
  [" | 'TIMEOUT'", " | 'TIMED_OUT'", 'ErrorCode can no longer be "TIMEOUT".'],
  ["type: 'end'", "type: 'finish'", 'Event can no longer be { type: "end"'],
  ['; ms: number', '', 'Event.ms is gone.'],
  ['name?: string;', '', 'Options.name is gone.'],
  ['name?:', 'name:', 'Options.name is now required.'],
  ['name?: string', "name?: 'a'", 'Options.name can no longer be string.'],
  ['name?: string;', '$& keep: number;', 'Options.keep is new and required.'],
  ['readonly string[]', 'string[]', 'Options.tags was readonly string[], and is now string[].'],
  ['close?()', 'mark(): void; $&', 'Provider.mark is new and required.'],
  ['close?()', 'close()', 'Provider.close is now required.'],
  ['close?(): Promise<void>', 'close?(): Promise<number>', 'Provider.close() can no longer be void.'],
  ['id: string | number', '$& | null', 'Provider.read(id) may now be null.'],
  [', context: Context', '', 'Provider.read(context) is gone.'],
  ['attempt:', 'attempt?:', 'Context.attempt may now be absent.'],
  ['size: number', '$&; serial: string', 'Disk.serial is new and required.'],
  ["'ide' | ", '', 'Disk.bus can no longer be "ide".'],
  ['note?: string;', '', 'Result.note is gone.'],
  ['{ id: string;', '{ id: string | undefined;', 'Result.id may now be undefined.'],
  ['{ id: string;', '{ id: number;', 'Result.id can no longer be string.'],
  ['{ id: string;', '{ id: unknown;', 'Result.id may now be unknown.'],
  ['{ id: string;', '{ readonly id: string;', 'Result.id is now read-only.'],
  ['sizes: number[]', 'sizes: readonly number[]', 'Result.sizes was number[], and is now readonly number[].'],
  ['sizes: number[]', 'sizes: string[]', 'Result.sizes can no longer be number.'],
  ['Record<string, string>', '{ path: string }', 'Result.details no longer has every string as a key.'],
  ["number | 'none'", 'number', 'Replica.sync(limit) can no longer be "none".'],
  ['force?:', 'force:', 'Replica.sync(force) is now required.'],
  ['Promise<Result>', 'Result', 'Replica.sync() was Promise<Result>, and is now Result.'],
  ['[string, number]', '[string, boolean, number]', 'Replica.steps[1] can no longer be number.'],
  ['options: Options', '$&, store: string', 'create(store) is now required.'],
  ['path: string', '$&; mode: number', 'Unused.mode is new and required.'],
  ['keyof T', 'T[keyof T]', 'Keys was keyof T, and is now T[keyof T].'],
  ['Keys<T>', 'Keys<T, U>', 'Keys<U> is a type parameter that is now required.'],
  ['T extends object', 'T extends string', 'first<T> can no longer be object.'],
  [/.*bigint;/, '', 'parse(bytes) can no longer be Uint8Array'],
  ['error is Fault', 'boolean', 'isFault is no longer a type guard.'],
  ['constructor(', 'private $&', 'Fault can no longer be called.'],
  ['; static of(): Fault', '', 'Fault.of is gone.'],
  ['; code:', '; private code:', 'Fault.code is gone.'],
  ['size: number', 'size: Missing', 'Disk.size has a type that cannot be found.'],
];

const folder = mkdtempSync(join(tmpdir(), 'drover-test-'));
const edits = [...additions.map(([, ...edit]) => edit), ...breaks];
const entries = edits.map((_, index) => ({
  name: 'lib',
  released: join(folder, 'released', 'index.d.ts'),
  current: join(folder, `${index}`, 'index.d.ts'),
}));
let check: ReturnType<typeof createTypeCheck>;
const breaksAfter = (from, to) =>
  check([entries[edits.findIndex((edit) => edit[0] === from && edit[1] === to)]]);

// One compiler for all, since it takes longer to start than to compare.
beforeAll(() => {
  const texts = edits.map(([from, to], index) => [index, released.replace(from, to)]);
  for (const [name, text] of [['released', released], ...texts]) {
    mkdirSync(join(folder, `${name}`));
    writeFileSync(join(folder, `${name}`, 'index.d.ts'), `${text}\nexport {};`);
  }
  check = createTypeCheck(entries, []);
});
afterAll(() => rmSync(folder, { recursive: true }));

test.each(additions)('%s breaks no program and no provider', (_, from, to) => {
  expect(released).toContain(from);
  expect(breaksAfter(from, to)).toEqual([]);
});

test.each(breaks)('%s replaced by "%s" is a break: %s', (from, to, message) => {
  expect(breaksAfter(from, to)).toContainEqual(expect.stringContaining(message));
});
