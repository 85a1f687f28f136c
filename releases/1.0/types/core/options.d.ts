import { z } from 'zod';

/**
 * The field types of connections and options. Each also takes the text that stands for it in an INI file or an
 * environment variable.
 *
 * @module @drover/core/options
 */

/** The fields of a document whose keys are all optional, to spread into a schema. */
type Shape<T> = {
    [Key in keyof T]-?: z.ZodOptional<z.ZodType<NonNullable<T[Key]>>>;
};
/** Text that is not empty. */
declare const name: z.ZodType<string>;
/** Also takes words such as `True` and `off`. */
declare const flag: z.ZodType<boolean>;
/** A whole number from zero on. */
declare const count: z.ZodType<number>;
/** A whole number above zero. */
declare const positive: z.ZodType<number>;
/** A time above zero that Node's timers can hold. */
declare const seconds: z.ZodType<number>;
/** Also takes `a, b`. */
declare const names: z.ZodType<string[]>;
/** Also takes `key: value, key: value`. */
declare function pairs<T>(schema: z.ZodType<T>): z.ZodType<T>;
/** Takes the words in any letter case. */
declare function oneOf<const Word extends string>(...words: [Word, ...Word[]]): z.ZodType<Word>;
/** An optional field, with its description for the JSON Schema. */
declare function option<T>(schema: z.ZodType<T>, description: string): z.ZodOptional<z.ZodType<T>>;
/** An HTTP or HTTPS URL. It is stored, so it may hold no password. */
declare const httpUrl: z.ZodType<string>;
/**
 * A document as forms and other tools write it: a key that is left empty counts as absent.
 *
 * @param aliases From another tool's name for a key to ours. Ours wins where both are given.
 */
declare function formOf<T>(fields: z.ZodType<T>, aliases?: Readonly<Record<string, string>>): z.ZodType<T>;
/** A value for each kind of worker. */
interface ByFamily {
    linux?: string;
    windows?: string;
}
/** Also takes `Linux: a, Windows: b`. An empty value stands for none. */
declare const byFamily: z.ZodType<ByFamily>;

export { byFamily, count, flag, formOf, httpUrl, name, names, oneOf, option, pairs, positive, seconds };
export type { ByFamily, Shape };
