import { Fault } from '../fault.js';
import { isCodePoint, toBytes } from '../go/bytes.js';
import { fitsInt64, readFloat, readInteger } from '../go/numbers.js';
import { escapes } from '../go/quote.js';
import { codeOf } from '../go/unicode.js';
import { float, text, type Value } from '../go/value.js';

/** A character, or the single byte that `\x` and octal escapes stand for. */
interface Unit {
  code: number;
  isByte?: boolean;
}

function readUnit(piece: string, mark: string): Unit {
  if (!piece.startsWith('\\')) return { code: codeOf(piece) };
  const [letter, digits] = [piece.charAt(1), piece.slice(2)];
  const simple = letter === mark ? mark : escapes.get(letter);
  if (simple) return { code: codeOf(simple) };
  const isOctal = /\d/.test(letter);
  const code = Number.parseInt(isOctal ? piece.slice(1) : digits, isOctal ? 8 : 16);
  if (digits && isCodePoint(code)) return { code, isByte: isOctal || letter === 'x' };
  throw new Fault(
    `${piece} is not an escape. Write \\\\ for a backslash, or put the text between backquotes.`,
  );
}

/** Reads `"text"`, `` `text` `` or `'c'`, which is a number. */
export function readQuoted(literal: string): Value {
  const [mark, inside] = [literal.charAt(0), literal.slice(1, -1)];
  if (mark === '`') return text(toBytes(inside.replaceAll('\r', '')));
  const pieces = inside.match(/\\(?:x\p{AHex}{2}|u\p{AHex}{4}|U\p{AHex}{8}|[0-3][0-7]{2}|.)|./gsu) ?? [];
  const units = pieces.map((piece) => readUnit(piece, mark));
  if (mark === '"') {
    const bytesOf = ({ code, isByte }: Unit): string =>
      isByte ? String.fromCharCode(code) : toBytes(String.fromCodePoint(code));
    return text(units.map(bytesOf).join(''));
  }
  if (units[0] && units.length === 1) return { type: 'int', value: BigInt(units[0].code) };
  throw new Fault(`${literal} is not one character. Put text between double quotes.`);
}

function readComplex(literal: string): Value | undefined {
  const [, real = '0', imaginary = ''] = /^(?:(.*[^eEpP])(?=[+-]))?(.*)i$/.exec(literal) ?? [];
  const [value, other] = [readFloat(real), readFloat(imaginary)];
  return value === undefined || other === undefined
    ? undefined
    : { type: 'complex128', value, imaginary: other };
}

/** Reads a number. As in Go, one that fits only 64 unsigned bits fails when it is used, not here. */
export function readNumber(literal: string): Value {
  const whole = readInteger(literal);
  if (whole !== undefined) {
    const fitsUnsigned = /^\d/.test(literal) && whole < 1n << 64n;
    if (fitsInt64(whole) || fitsUnsigned) return { type: 'int', value: whole };
    throw new Fault(`${literal} does not fit in 64 bits. Put it between double quotes.`);
  }
  const fraction = /[.eEpP]/.test(literal) ? readFloat(literal) : undefined;
  const value = fraction === undefined ? readComplex(literal) : float(fraction);
  if (value) return value;
  throw new Fault(
    `${literal} is not a number. Put text between double quotes; a trim marker needs a space, as in {{- and -}}.`,
  );
}
