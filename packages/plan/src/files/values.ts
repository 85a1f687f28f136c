import { flag as flagSchema, oneOf as oneOfSchema, positive as positiveSchema } from '@drover/core/options';
import { didYouMean } from '@drover/core/toolkit';
import { Cron } from 'croner';
import type { z } from 'zod';
import type { Reading } from './reading.js';
import { type Field, quoteKey } from './syntax/field.js';

/** Reads a field that is set. Where that is wrong, it reports why and gives nothing. */
export type Rule<T> = (field: Field, reading: Reading) => T | undefined;
export type Values<Rules> = { [Key in keyof Rules]?: Rules[Key] extends Rule<infer T> ? T : never };

function scalar<T>(expected: string, convert: (text: string) => T | undefined): Rule<T> {
  return (field, reading) =>
    (field.text === undefined ? undefined : convert(field.text)) ??
    reading.error(field, `${field.key} must be ${expected}.`);
}

const bySchema = <T>(expected: string, schema: z.ZodType<T>): Rule<T> =>
  scalar(expected, (text) => schema.safeParse(text).data);

/** For a field that is read elsewhere. */
export const later: Rule<Field> = (field) => field;
export const text: Rule<string> = scalar('text', (value) => value);
export const flag: Rule<boolean> = bySchema('true or false', flagSchema);
export const positive: Rule<number> = bySchema('a whole number above zero', positiveSchema);

export function oneOf<const Word extends string>(...words: [Word, ...Word[]]): Rule<Word> {
  return bySchema(`one of: ${words.join(', ')}`, oneOfSchema(...words));
}

/** One item may stand for a list of it. */
export function listOf<T>(rule: Rule<T>): Rule<T[]> {
  return (field, reading) =>
    (field.isList ? field.items : [field]).flatMap((item) => rule(item, reading) ?? []);
}

/** YAML 1.1's dumpers turn `on` and `off` into `true` and `false`. */
export const powerState: Rule<'on' | 'off' | 'auto'> = scalar('one of: on, off, auto', (value) => {
  if (value.trim().toLowerCase() === 'auto') return 'auto';
  const isOn = flagSchema.safeParse(value).data;
  return isOn === undefined ? undefined : isOn ? 'on' : 'off';
});

const unitSeconds: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400 };
/** Node's timers hold no more. */
const maxMs = 24 * 86_400_000;

function millisecondsIn(value: string): number | undefined {
  const part = /(\d+(?:\.\d+)?)\s*(s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:ours?)?|d(?:ays?)?)\s*/giy;
  const parts = [...value.trim().matchAll(part)];
  if (parts.map(([whole]) => whole).join('') !== value.trim()) return undefined;
  const total = parts.reduce(
    (sum, [, number, unit = '']) =>
      sum + Number(number) * (unitSeconds[unit.charAt(0).toLowerCase()] ?? 0) * 1000,
    0,
  );
  return total >= 1 && total <= maxMs ? Math.round(total) : undefined;
}

/** In milliseconds. */
export const duration: Rule<number> = scalar(
  'a duration with its unit, such as 30s, 15m or 1h30m, of at most 24d',
  millisecondsIn,
);

/** In milliseconds. As in Forklift, a bare number is seconds, and 0 is no deadline. */
export const deadline: Rule<number> = (field, reading) =>
  field.text === '0'
    ? undefined
    : duration(/^\d+$/.test(field.text ?? '') ? field.holding(`${field.text}s`) : field, reading);

export const bytesPerSecond: Rule<number> = scalar('bytes per second, such as 500K or 50M', (value) => {
  const [, number, unit = ''] =
    /^(\d+(?:\.\d+)?)\s*(?:([kmgt])i?)?(?:B(?:\/s)?|\/s)?$/i.exec(value.trim()) ?? [];
  const rate = Number(number) * 1024 ** ['', 'k', 'm', 'g', 't'].indexOf(unit.toLowerCase());
  // "100Mb/s" is how people write bits.
  return rate >= 1 && !/[KMGT]b/.test(value) ? Math.round(rate) : undefined;
});

export const timeZone: Rule<string> = scalar('a time zone, such as Europe/Paris', (value) => {
  try {
    new Intl.DateTimeFormat('en', { timeZone: value }).format();
    return value;
  } catch {
    return undefined;
  }
});

function timeIn(value: string, zone: string | undefined): Date | undefined {
  const pattern =
    /^(\d{4}-\d\d-\d\d)[T ]+([01]?\d|2[0-3]):([0-5]\d)(:[0-5]\d)?(\.\d+)? *(Z|UTC|[+-]\d\d(?::?\d\d)?)?$/;
  const [, day, hours = '', minutes, seconds = ':00', fraction = '', offset] =
    pattern.exec(value.trim().toUpperCase()) ?? [];
  // Date would take 30 February for a day in March.
  if (!day || !new Date(day).toJSON()?.startsWith(day)) return undefined;
  const local = `${day}T${hours.padStart(2, '0')}:${minutes}${seconds}`;
  if (!offset && zone) return new Cron(local, { timezone: zone }).nextRun(new Date(0)) ?? undefined;
  const suffix = offset
    ?.replace('UTC', 'Z')
    .replace(/^([+-]\d\d):?(\d\d)?$/, (_, h, m = '00') => `${h}:${m}`);
  const time = new Date(`${local}${fraction}${suffix ?? ''}`);
  return Number.isNaN(time.getTime()) ? undefined : time;
}

/** @param zone For a time with no offset. Default: this host's. */
export function cutoverTime(zone?: string): Rule<Date> {
  const rule = scalar('a date and a time, such as 2031-01-31 23:30 or 2031-01-31T23:30+01:00', (value) =>
    timeIn(value, zone),
  );
  return (field, reading) => {
    const time = rule(field, reading);
    // No error, since a rerun reads the same file after that time.
    if (time && time.getTime() < Date.now())
      reading.warn(
        field,
        'cutover-passed',
        `${time.toISOString()} has passed, so the cutover does not wait.`,
      );
    return time;
  };
}

export const unknownKey = (key: string, known: string[]): string =>
  `unknown key ${quoteKey(key)}.${didYouMean(key, known) || ` Known keys: ${known.join(', ') || 'none'}.`}`;

/**
 * Reads a mapping, so that each key is either acted on or reported. The result has only what is set and right.
 *
 * @param ignored The keys that we know and do not act on, each with the reason.
 */
export function readFields<Rules extends Record<string, Rule<unknown>>>(
  mapping: Field,
  reading: Reading,
  rules: Rules,
  ignored: Readonly<Record<string, string>> = {},
): Values<Rules> {
  if (mapping.isSet && !mapping.isMapping)
    reading.error(mapping, `${mapping.key || 'This document'} must be a mapping of keys to values.`);
  const values: Record<string, unknown> = {};
  for (const [key, field] of mapping.entries) {
    if (Object.hasOwn(rules, key)) {
      const value = field.isSet ? rules[key]?.(field, reading) : undefined;
      if (value !== undefined) values[key] = value;
    } else if (Object.hasOwn(ignored, key)) reading.ignore(field, ignored[key] ?? '');
    else {
      const known = [...Object.keys(rules), ...Object.keys(ignored)];
      reading.error(field, `There is an ${unknownKey(key, known)}`, 'unknown-field');
    }
  }
  return values as Values<Rules>;
}
