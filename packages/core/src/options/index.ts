/**
 * The field types of connections and options. Each also takes the text that stands for it in an INI file or an
 * environment variable.
 *
 * @module @drover/core/options
 */
import { z } from 'zod';

/** The fields of a document whose keys are all optional, to spread into a schema. */
export type Shape<T> = { [Key in keyof T]-?: z.ZodOptional<z.ZodType<NonNullable<T[Key]>>> };

/** `convert` is tried on text, unless that is JSON. */
function fromText<T>(schema: z.ZodType<T>, convert: (text: string) => unknown): z.ZodType<T> {
  return z.preprocess(
    (value) => (typeof value === 'string' && !/^\s*[[{]/.test(value) ? convert(value.trim()) : value),
    schema,
  );
}

const items = (text: string): string[] =>
  text
    .split(',')
    .map((item) => item.trim())
    .filter(Boolean);

const truth = new Map([
  ...['true', 'yes', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'no', 'off', '0'].map((word) => [word, false] as const),
]);

/** Text that is not empty. */
export const name: z.ZodType<string> = z.string().min(1);
/** Also takes words such as `True` and `off`. */
export const flag: z.ZodType<boolean> = fromText(
  z.boolean(),
  (text) => truth.get(text.toLowerCase()) ?? text,
);
/** A whole number from zero on. */
export const count: z.ZodType<number> = fromText(z.int().nonnegative(), Number);
/** A whole number above zero. */
export const positive: z.ZodType<number> = fromText(z.int().positive(), Number);
/** A time above zero that Node's timers can hold. */
export const seconds: z.ZodType<number> = fromText(z.number().positive().max(2_000_000), Number);
/** Also takes `a, b`. */
export const names: z.ZodType<string[]> = fromText(z.array(name), items);

/** Also takes `key: value, key: value`. */
export function pairs<T>(schema: z.ZodType<T>): z.ZodType<T> {
  return fromText(schema, (text) => {
    const entries = items(text).map((item) => /^([^:]+?)\s*:\s*(.*)$/s.exec(item)?.slice(1));
    return entries.every((entry) => entry !== undefined) ? Object.fromEntries(entries) : text;
  });
}

/** Takes the words in any letter case. */
export function oneOf<const Word extends string>(...words: [Word, ...Word[]]): z.ZodType<Word> {
  return fromText(
    z.enum(words),
    (text) => words.find((word) => word.toLowerCase() === text.toLowerCase()) ?? text,
  );
}

/** An optional field, with its description for the JSON Schema. */
export function option<T>(schema: z.ZodType<T>, description: string): z.ZodOptional<z.ZodType<T>> {
  return schema.optional().describe(description);
}

/** An HTTP or HTTPS URL. It is stored, so it may hold no password. */
export const httpUrl: z.ZodType<string> = z
  .url({ protocol: /^https?$/ })
  .refine((text) => !/^[^/]*\/\/[^/]*@/.test(text), 'must hold no user or password');

/**
 * A document as forms and other tools write it: a key that is left empty counts as absent.
 *
 * @param aliases From another tool's name for a key to ours. Ours wins where both are given.
 */
export function formOf<T>(
  fields: z.ZodType<T>,
  aliases: Readonly<Record<string, string>> = {},
): z.ZodType<T> {
  return z.preprocess((document) => {
    if (typeof document !== 'object' || document === null || Array.isArray(document)) return document;
    const given = Object.entries(document).filter(([, value]) => (value ?? '') !== '');
    const isAlias = ([key]: [string, unknown]): boolean => Object.hasOwn(aliases, key);
    return Object.fromEntries([
      ...given.filter(isAlias).map(([key, value]) => [aliases[key], value]),
      ...given.filter((entry) => !isAlias(entry)),
    ]);
  }, fields);
}

/** A value for each kind of worker. */
export interface ByFamily {
  linux?: string;
  windows?: string;
}

const text = z.union([z.string(), z.number()]).transform(String).pipe(z.string());

const withLowerKeys = (value: unknown): unknown =>
  typeof value === 'object' && value !== null && !Array.isArray(value)
    ? Object.fromEntries(Object.entries(value).map(([key, each]) => [key.toLowerCase(), each]))
    : value;

/** Also takes `Linux: a, Windows: b`. An empty value stands for none. */
export const byFamily: z.ZodType<ByFamily> = pairs(
  z.preprocess(withLowerKeys, z.strictObject({ linux: text.optional(), windows: text.optional() })),
);
