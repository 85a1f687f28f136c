// JavaScript's toFixed rounds ties up and stops at 100 places, so these work on the exact value.

/** `0.DIGITS × 10^point`, with no trailing zeroes. */
interface Decimal {
  digits: string;
  point: number;
}

const trimmed = (digits: string, point: number): Decimal =>
  /[1-9]/.test(digits) ? { digits: digits.replace(/0+$/, ''), point } : { digits: '', point: 1 };

/** `mantissa × 2^exponent`. */
function binaryOf(value: number): { mantissa: bigint; exponent: number } {
  const [bits = 0n] = new BigUint64Array(Float64Array.of(value).buffer);
  const biased = Number(bits >> 52n);
  return {
    mantissa: BigInt.asUintN(52, bits) + (biased ? 1n << 52n : 0n),
    exponent: Math.max(biased, 1) - 1075,
  };
}

function divideToEven(value: bigint, unit: bigint): bigint {
  const [quotient, twiceRest] = [value / unit, (value % unit) * 2n];
  return twiceRest > unit || (twiceRest === unit && quotient % 2n === 1n) ? quotient + 1n : quotient;
}

/** Keeps as many digits as `count` says, given the place of the point. */
function rounded(value: number, count: (point: number) => number): Decimal {
  const { mantissa, exponent } = binaryOf(value);
  const scaled = exponent < 0 ? mantissa * 5n ** BigInt(-exponent) : mantissa << BigInt(exponent);
  const { length } = String(scaled);
  const point = length + Math.min(exponent, 0);
  const dropped = Math.max(length - count(point), 0);
  const digits = String(divideToEven(scaled, 10n ** BigInt(dropped)));
  return trimmed(digits, point + digits.length + dropped - length);
}

function shortest(value: number): Decimal {
  const [digits = '', exponent] = value.toExponential().split('e');
  return trimmed(digits.replace('.', ''), Number(exponent) + 1);
}

const signed = (exponent: number, digits: number): string =>
  (exponent < 0 ? '-' : '+') + String(Math.abs(exponent)).padStart(digits, '0');
const pointed = (whole: string, fraction: string): string => (fraction ? `${whole}.${fraction}` : whole);

const scientific = ({ digits, point }: Decimal, places: number): string =>
  `${pointed(digits[0] ?? '0', digits.slice(1).padEnd(places, '0'))}e${signed(point - 1, 2)}`;

function fixed({ digits, point }: Decimal, places: number): string {
  const whole = point > 0 ? digits.slice(0, point).padEnd(point, '0') : '0';
  const fraction = point > 0 ? digits.slice(point) : '0'.repeat(-point) + digits;
  return pointed(whole, fraction.padEnd(places, '0'));
}

function hexadecimal(value: number, places: number | undefined): string {
  const { mantissa, exponent } = binaryOf(value);
  if (mantissa === 0n) return `0x${pointed('0', '0'.repeat(places ?? 0))}p+00`;
  const shift = 53 - mantissa.toString(2).length;
  const unit = 16n ** BigInt(13 - Math.min(places ?? 13, 13));
  const digits = divideToEven(mantissa << BigInt(shift), unit).toString(16);
  const fraction = digits.slice(1).replace(/0+$/, '');
  const power = exponent + 52 - shift + (digits.startsWith('2') ? 1 : 0);
  return `0x${pointed('1', fraction.padEnd(places ?? 0, '0'))}p${signed(power, 2)}`;
}

/** A finite float that has no sign, under the verb `b`, `e`, `f`, `g` or `x`. */
export function floatDigits(value: number, verb: string, precision: number | undefined): string {
  const places = precision ?? 6;
  if (verb === 'x') return hexadecimal(value, precision);
  if (verb === 'b') return `${binaryOf(value).mantissa}p${signed(binaryOf(value).exponent, 1)}`;
  if (verb === 'e' || verb === 'f') {
    const decimal = rounded(value, (point) => places + (verb === 'e' ? 1 : point));
    return (verb === 'e' ? scientific : fixed)(decimal, places);
  }
  const significant = Math.max(places, 1);
  const decimal = precision === undefined ? shortest(value) : rounded(value, () => significant);
  return (decimal.point < -3 || decimal.point > significant ? scientific : fixed)(decimal, 0);
}
