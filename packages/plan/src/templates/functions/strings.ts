import { checkLength, Fault } from '../fault.js';
import { type Bytes, joinRunes, runesOf, toBytes } from '../go/bytes.js';
import { isSpace, lowerOf, titleOf, upperOf } from '../go/unicode.js';
import { bool, text } from '../go/value.js';
import { fixed, type TemplateFunction } from './signature.js';

/** Go's `whole[start:end]`, which fails where JavaScript would clamp. */
export function cut(whole: Bytes, start: bigint, end: bigint = BigInt(whole.length)): Bytes {
  if (start >= 0 && start <= end && end <= whole.length) return whole.slice(Number(start), Number(end));
  throw new Fault(
    `bytes ${start} to ${end} are not a part of a text of ${whole.length}. Check its len first, or use trunc.`,
  );
}

function mapCharacters(whole: Bytes, change: (char: string, before: string) => string): Bytes {
  const chars = runesOf(whole).map(({ char }) => char);
  return toBytes(chars.map((char, index) => change(char, chars[index - 1] ?? ' ')).join(''));
}

function trim(whole: Bytes, unwanted: (char: string) => boolean): Bytes {
  const runes = runesOf(whole);
  const kept = runes.map(({ char }) => !unwanted(char));
  return joinRunes(runes.slice(kept.indexOf(true), kept.lastIndexOf(true) + 1));
}

function replace(old: Bytes, replacement: Bytes, whole: Bytes): Bytes {
  const pieces = old ? whole.split(old) : ['', ...runesOf(whole).map(({ bytes }) => bytes), ''];
  checkLength(whole.length + (pieces.length - 1) * (replacement.length - old.length));
  return pieces.join(replacement);
}

function repeat(count: bigint, whole: Bytes): Bytes {
  if (count < 0) throw new Fault(`repeat cannot repeat ${count} times. Give 0 or more.`);
  checkLength(count * BigInt(whole.length));
  return whole.repeat(Number(count));
}

const endsWord = (char: string): boolean => (char < '\x80' ? /\W/.test(char) : isSpace(char));
const ofText = (change: (whole: Bytes) => Bytes): TemplateFunction =>
  fixed(['string'], (whole) => text(change(whole)));

export const strings: Record<string, TemplateFunction> = {
  lower: ofText((whole) => mapCharacters(whole, lowerOf)),
  upper: ofText((whole) => mapCharacters(whole, upperOf)),
  title: ofText((whole) => mapCharacters(whole, (char, before) => (endsWord(before) ? titleOf(char) : char))),
  untitle: ofText((whole) =>
    mapCharacters(whole, (char, before) => (isSpace(before) ? lowerOf(char) : char)),
  ),
  trim: ofText((whole) => trim(whole, isSpace)),
  // In these two, sprig takes each byte for a Latin-1 character. Names must come out as Forklift's do.
  nospace: ofText((whole) => {
    const kept = whole.replace(/\p{White_Space}/gu, '');
    return kept === whole ? whole : toBytes(kept);
  }),
  initials: ofText((whole) => toBytes(whole.match(/(?<!\P{White_Space})\P{White_Space}/gu)?.join('') ?? '')),
  contains: fixed(['string', 'string'], (part, whole) => bool(whole.includes(part))),
  hasPrefix: fixed(['string', 'string'], (part, whole) => bool(whole.startsWith(part))),
  hasSuffix: fixed(['string', 'string'], (part, whole) => bool(whole.endsWith(part))),
  trimAll: fixed(['string', 'string'], (characters, whole) => {
    const unwanted = new Set(runesOf(characters).map(({ char }) => char));
    return text(trim(whole, (char) => unwanted.has(char)));
  }),
  trimPrefix: fixed(['string', 'string'], (part, whole) =>
    text(whole.startsWith(part) ? whole.slice(part.length) : whole),
  ),
  trimSuffix: fixed(['string', 'string'], (part, whole) =>
    text(whole.endsWith(part) ? whole.slice(0, whole.length - part.length) : whole),
  ),
  replace: fixed(['string', 'string', 'string'], (old, next, whole) => text(replace(old, next, whole))),
  repeat: fixed(['int', 'string'], (count, whole) => text(repeat(count, whole))),
  trunc: fixed(['int', 'string'], (count, whole) =>
    text(count < 0 ? whole.slice(Number(count)) : whole.slice(0, Number(count))),
  ),
  substr: fixed(['int', 'int', 'string'], (start, end, whole) =>
    text(
      start < 0 ? cut(whole, 0n, end) : cut(whole, start, end < 0 || end > whole.length ? undefined : end),
    ),
  ),
};
