/** A Go string: one code unit for each byte, and not always valid UTF-8. */
export type Bytes = string;

/** One character, or one byte that is no part of any, which reads as U+FFFD. */
export interface Rune {
  char: string;
  bytes: Bytes;
}

const isAscii = (text: string): boolean => !/[\x80-\uffff]/.test(text);

const tail = '[\\x80-\\xbf]';
const sequence = new RegExp(
  [
    `[\\xc2-\\xdf]${tail}`,
    `(?:\\xe0[\\xa0-\\xbf]|[\\xe1-\\xec\\xee\\xef]${tail}|\\xed[\\x80-\\x9f])${tail}`,
    `(?:\\xf0[\\x90-\\xbf]|[\\xf1-\\xf3]${tail}|\\xf4[\\x80-\\x8f])${tail}{2}`,
    '.',
  ].join('|'),
  'gs',
);

export const toBytes = (text: string): Bytes => (isAscii(text) ? text : Buffer.from(text).toString('latin1'));

export function runesOf(text: Bytes): Rune[] {
  return (text.match(sequence) ?? []).map((bytes) => ({
    char: isAscii(bytes) ? bytes : Buffer.from(bytes, 'latin1').toString(),
    bytes,
  }));
}

export const joinRunes = (runes: Rune[]): Bytes => runes.map(({ bytes }) => bytes).join('');

export function fromBytes(text: Bytes): string {
  if (isAscii(text)) return text;
  return runesOf(text)
    .map(({ char }) => char)
    .join('');
}

export const isBroken = ({ char, bytes }: Rune): boolean => char === '\ufffd' && bytes.length === 1;

export const isCodePoint = (code: number): boolean =>
  code >= 0 && code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
