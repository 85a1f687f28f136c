import { dirname, isAbsolute, join } from 'node:path';
import type { Origin, PlanPath } from '../../definition.js';

/** How deep lists and mappings may nest in a file. */
export const maxDepth = 64;

export type Scalar = string | number | boolean | null;
export type Content = Scalar | Field[] | Map<string, Field> | undefined;

/** A mistake in a file. Its message quotes no value, since any may be a secret. */
export interface Problem {
  origin: Origin;
  message: string;
}

/** What a file holds. Its documents are of no use if it has problems. */
export interface Parsed {
  documents: Field[];
  problems: Problem[];
}

/** A value and where it is written. An absent one has the place of the nearest value around it. */
export class Field {
  /**
   * @param key Names it in messages. An item of a list has the list's.
   * @param written How a number or a truth value was spelled, such as `007`.
   */
  constructor(
    readonly origin: Origin,
    readonly key: string,
    readonly content: Content,
    readonly written?: string | undefined,
  ) {}

  get isMapping(): boolean {
    return this.content instanceof Map;
  }

  get isList(): boolean {
    return Array.isArray(this.content);
  }

  /** Tools write what is unset as `null`, `""` or `{}`. */
  get isSet(): boolean {
    return this.content instanceof Map ? this.content.size > 0 : (this.content ?? '') !== '';
  }

  /** A scalar that is set, as it was written. */
  get text(): string | undefined {
    return typeof this.content === 'object' || !this.isSet ? undefined : (this.written ?? `${this.content}`);
  }

  get items(): Field[] {
    return Array.isArray(this.content) ? this.content : [];
  }

  get entries(): [string, Field][] {
    return this.content instanceof Map ? [...this.content] : [];
  }

  has(key: string): boolean {
    return this.content instanceof Map && this.content.has(key);
  }

  get(...path: PlanPath): Field {
    const [step, ...rest] = path;
    if (step === undefined) return this;
    const found = this.content instanceof Map ? this.content.get(`${step}`) : this.items[Number(step)];
    return (found ?? new Field(this.origin, `${step}`, undefined)).get(...rest);
  }

  /** Other content in the same place. */
  holding(content: Content): Field {
    return new Field(this.origin, this.key, content);
  }

  /** This mapping with some entries added or replaced. */
  with(entries: Record<string, Field>): Field {
    return this.holding(new Map([...this.entries, ...Object.entries(entries)]));
  }

  /** A path that is written here starts from this file's folder. */
  resolve(path: string): string {
    return isAbsolute(path) ? path : join(dirname(this.origin.file), path);
  }

  /**
   * The value without places. A number that would lose its spelling, such as `0123`, stays text.
   *
   * @param flipped Scalars to give the other way: as text instead of a number or a truth value, or the reverse.
   */
  plain(flipped?: ReadonlySet<Field>): unknown {
    const { content, written } = this;
    if (Array.isArray(content)) return content.map((item) => item.plain(flipped));
    if (content instanceof Map)
      return Object.fromEntries(this.entries.map(([key, field]) => [key, field.plain(flipped)]));
    // An INI file and a variable have only text.
    if (typeof content === 'string' && flipped?.has(this) && /^(true|false|0|[1-9]\d*)$/i.test(content))
      return JSON.parse(content.toLowerCase());
    if (written === undefined) return content;
    const isText = typeof content === 'number' && `${content}` !== written;
    return isText === Boolean(flipped?.has(this)) ? content : written;
  }
}

/** A key for a message. With a blank missing, as in `{password:abc}`, a key runs on into its value. */
export const quoteKey = (key: string): string => `"${key.replace(/([:=]).+/s, '$1…').slice(0, 80)}"`;

export const twice = (key: string, first: Field): string =>
  `The key ${quoteKey(key)} is already on line ${first.origin.line}. Keep one of them.`;
