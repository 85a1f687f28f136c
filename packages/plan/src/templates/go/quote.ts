import { type Bytes, isBroken, type Rune, runesOf } from './bytes.js';
import { codeOf, isPrintable } from './unicode.js';

/** The letters that follow a backslash, and what each stands for. */
export const escapes: ReadonlyMap<string, string> = new Map(
  Object.entries({ a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v', '\\': '\\' }),
);
const letters = new Map([...escapes].map(([letter, char]) => [char, letter]));

export const hexOf = (code: number, digits: number): string => code.toString(16).padStart(digits, '0');

/** Writes text as a Go literal. */
export function quote(text: Bytes, mark: string, asciiOnly: boolean): Bytes {
  const spell = (rune: Rune): Bytes => {
    const { char, bytes } = rune;
    const code = codeOf(char);
    if (char === mark || letters.has(char)) return `\\${letters.get(char) ?? char}`;
    if (isBroken(rune) || code < 0x20 || code === 0x7f) return `\\x${hexOf(codeOf(bytes), 2)}`;
    if (isPrintable(char) && (code < 0x80 || !asciiOnly)) return bytes;
    return code > 0xffff ? `\\U${hexOf(code, 8)}` : `\\u${hexOf(code, 4)}`;
  };
  return mark + runesOf(text).map(spell).join('') + mark;
}

export const canBackquote = (text: Bytes): boolean =>
  runesOf(text).every(
    (rune) =>
      !isBroken(rune) && !'`\x7f\ufeff'.includes(rune.char) && (rune.char >= ' ' || rune.char === '\t'),
  );
