const run = (digit: string): string => `${digit}(?:_?${digit})*`;
const [decimal, hex] = [run('\\d'), run('[\\da-f]')];
const integer = new RegExp(
  `^[+-]?(?:0x_?${hex}|0b_?${run('[01]')}|0o?_?${run('[0-7]')}|0|(?!0)${decimal})$`,
  'i',
);
const decimalFloat = new RegExp(
  `^[+-]?(?:${decimal}(?:\\.(?:${decimal})?)?|\\.${decimal})(?:e[+-]?${decimal})?$`,
  'i',
);
const hexFloat = new RegExp(`^[+-]?0x(?:_?${hex}(?:\\.(?:${hex})?)?|\\.${hex})p[+-]?${decimal}$`, 'i');

export const fitsInt64 = (value: bigint): boolean => BigInt.asIntN(64, value) === value;

/** Reads a whole number of any size as Go writes them, where a leading 0 means octal. */
export function readInteger(text: string): bigint | undefined {
  if (!integer.test(text)) return undefined;
  const magnitude = BigInt(text.replace(/[-+_]/g, '').replace(/^0(?=\d)/, '0o'));
  return text.startsWith('-') ? -magnitude : magnitude;
}

function readHexFloat(text: string): number {
  const [, whole = '', fraction = '', power] = /x(\w*?)(?:\.(\w*?))?p(.*)/i.exec(text) ?? [];
  const mantissa = Number(`0x${whole}${fraction}`);
  // Two steps, since the power alone may be out of range where the number is not.
  const exponent = Number(power) - 4 * fraction.length;
  const half = Math.trunc(exponent / 2);
  return (text.startsWith('-') ? -1 : 1) * (mantissa && mantissa * 2 ** half * 2 ** (exponent - half));
}

/** Reads a float as Go writes them. One that is too large is not one. */
export function readFloat(text: string): number | undefined {
  if (/^[+-]?inf(inity)?$/i.test(text)) return text.startsWith('-') ? -Infinity : Infinity;
  if (/^nan$/i.test(text)) return Number.NaN;
  const read = decimalFloat.test(text) ? Number : hexFloat.test(text) ? readHexFloat : undefined;
  const value = read?.(text.replaceAll('_', ''));
  return Number.isFinite(value) ? value : undefined;
}
