import { type Bytes, isCodePoint, joinRunes, runesOf, toBytes } from './bytes.js';
import { floatDigits } from './float-digits.js';
import { canBackquote, hexOf, quote } from './quote.js';
import { codeOf, isPrintable } from './unicode.js';
import type { Integer, Value } from './value.js';

/** What stands between `%` and a verb. */
export interface Style {
  left?: boolean;
  zero?: boolean;
  plus?: boolean;
  space?: boolean;
  sharp?: boolean;
  width?: number | undefined;
  precision?: number | undefined;
}

function pad(text: Bytes, { width, left, zero }: Style): Bytes {
  if (!width) return text;
  const missing = Math.max(width - runesOf(text).length, 0);
  return left ? text + ' '.repeat(missing) : (zero ? '0' : ' ').repeat(missing) + text;
}

const padWithSpaces = (text: Bytes, style: Style): Bytes => pad(text, { ...style, zero: false });
const signOf = (negative: boolean, { plus, space }: Style): string =>
  negative ? '-' : plus ? '+' : space ? ' ' : '';
const zeroesTo = ({ zero, left, width = 0 }: Style, sign: string): number =>
  zero && !left ? width - sign.length : 0;

function formatCharacter(value: bigint, verb: string, style: Style): Bytes {
  const valid = isCodePoint(Number(value));
  const char = valid ? String.fromCodePoint(Number(value)) : '\ufffd';
  if (verb === 'c') return pad(toBytes(char), style);
  if (verb === 'q') return pad(quote(toBytes(char), "'", style.plus === true), style);
  const digits = BigInt.asUintN(64, value).toString(16).toUpperCase();
  const shown = style.sharp && valid && isPrintable(char) ? ` '${toBytes(char)}'` : '';
  return padWithSpaces(`U+${digits.padStart(Math.max(style.precision ?? 0, 4), '0')}${shown}`, style);
}

const bases: Record<string, number> = { v: 10, d: 10, b: 2, o: 8, O: 8, x: 16, X: 16 };

function formatInteger({ value }: Integer, verb: string, style: Style): Bytes | undefined {
  if ('cqU'.includes(verb)) return formatCharacter(value, verb, style);
  const base = bases[verb];
  if (!base) return undefined;
  if (value === 0n && style.precision === 0) return padWithSpaces('', style);
  const sign = signOf(value < 0n, style);
  const digits = (value < 0n ? -value : value)
    .toString(base)
    .padStart(style.precision ?? zeroesTo(style, sign), '0');
  const prefix = style.sharp ? ({ 2: '0b', 8: digits.startsWith('0') ? '' : '0', 16: '0x' }[base] ?? '') : '';
  const number = sign + (verb === 'O' ? '0o' : '') + prefix + digits;
  return padWithSpaces(verb === 'X' ? number.toUpperCase() : number, style);
}

/** The `#` flag keeps the point, and for `g` and `x` also trailing zeroes. */
function withPoint(number: string, verb: string, precision = 6): string {
  const end = number.search(/[xX]/.test(verb) ? /p/ : /e|$/);
  const body = number.slice(0, end);
  const shown = body === '0' ? 1 : body.replace('.', '').replace(/^0+/, '').length;
  const zeroes = 'vgGx'.includes(verb) ? Math.max(precision - shown, 0) : 0;
  return body + (body.includes('.') ? '' : '.') + '0'.repeat(zeroes) + number.slice(end);
}

function formatFloat(value: number, verb: string, style: Style): Bytes | undefined {
  if (!'vbeEfFgGxX'.includes(verb)) return undefined;
  const sign = signOf(value < 0 || Object.is(value, -0), style);
  if (Number.isNaN(value)) return padWithSpaces(`${sign}NaN`, style);
  if (!Number.isFinite(value)) return padWithSpaces(`${sign || '+'}Inf`, style);
  const plain = floatDigits(Math.abs(value), verb === 'v' ? 'g' : verb.toLowerCase(), style.precision);
  const number = style.sharp && verb !== 'b' ? withPoint(plain, verb, style.precision) : plain;
  const cased = 'EGX'.includes(verb) ? number.toUpperCase() : number;
  return padWithSpaces(sign + cased.padStart(zeroesTo(style, sign), '0'), style);
}

function formatText(text: Bytes, verb: string, style: Style): Bytes | undefined {
  const { precision, sharp, space, plus = false } = style;
  if (verb === 'x' || verb === 'X') {
    const pairs = [...text.slice(0, precision)].map(
      (byte, index) => (sharp && (space || index === 0) ? '0x' : '') + hexOf(codeOf(byte), 2),
    );
    const joined = pairs.join(space ? ' ' : '');
    return pad(verb === 'X' ? joined.toUpperCase() : joined, style);
  }
  const cut = precision === undefined ? text : joinRunes(runesOf(text).slice(0, precision));
  if (verb === 'q') return pad(sharp && canBackquote(cut) ? `\`${cut}\`` : quote(cut, '"', plus), style);
  return verb === 's' || verb === 'v' ? pad(cut, style) : undefined;
}

/** Gives nothing where the verb does not suit the type. */
function formatTyped(value: Value, verb: string, style: Style): Bytes | undefined {
  switch (value.type) {
    case 'nil':
      return verb === 'v' || verb === 'T' ? pad('<nil>', style) : undefined;
    case 'bool':
      return verb === 'v' || verb === 't' ? pad(String(value.value), style) : undefined;
    case 'string':
      return formatText(value.value, verb, style);
    case 'float64':
      return formatFloat(value.value, verb, style);
    case 'complex128': {
      const real = formatFloat(value.value, verb, style);
      return real && `(${real}${formatFloat(value.imaginary, verb, { ...style, plus: true })}i)`;
    }
    default:
      return formatInteger(value, verb, style);
  }
}

/** Formats a value as Go's `fmt` does, which writes a wrong verb into the text and does not fail. */
export function format(value: Value, verb = 'v', style: Style = {}): Bytes {
  if (verb === 'T' && value.type !== 'nil') return format({ type: 'string', value: value.type }, 's', style);
  if (verb === 'v') {
    // With v, the flags + and # ask for Go's own syntax, which differs for two types only.
    const plain = { ...style, plus: false, sharp: false };
    if (style.sharp && value.type === 'string') return format(value, 'q', plain);
    if (style.sharp && value.type === 'uint8') return format(value, 'x', { ...plain, sharp: true });
    return formatTyped(value, verb, plain) ?? '';
  }
  const formatted = formatTyped(value, verb, style);
  if (formatted !== undefined) return formatted;
  return `%!${toBytes(verb)}(${value.type === 'nil' ? '<nil>' : `${value.type}=${formatTyped(value, 'v', style)}`})`;
}
