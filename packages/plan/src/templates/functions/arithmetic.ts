import { Fault } from '../fault.js';
import { fitsInt64, readFloat, readInteger } from '../go/numbers.js';
import { float, type Value } from '../go/value.js';
import { fixed, type TemplateFunction, variadic } from './signature.js';

// Sprig converts whatever it is given, and takes 0 for what it cannot convert.

function toInteger(value: Value): bigint {
  if (value.type === 'nil' || value.type === 'complex128') return 0n;
  if (value.type === 'float64') {
    // Go leaves a float out of range to the processor. This is what x86-64 makes of it.
    return Math.abs(value.value) < 2 ** 63 ? BigInt(Math.trunc(value.value)) : -(1n << 63n);
  }
  if (value.type !== 'string') return BigInt(value.value);
  const whole = readInteger(value.value.replace(/\.0+\.*$/, '')) ?? 0n;
  return fitsInt64(whole) ? whole : 0n;
}

function toFloat(value: Value): number {
  if (value.type === 'nil' || value.type === 'complex128') return 0;
  return value.type === 'string' ? (readFloat(value.value) ?? 0) : Number(value.value);
}

const int64 = (value: bigint): Value => ({ type: 'int64', value: BigInt.asIntN(64, value) });

function divisor(value: Value): bigint {
  const number = toInteger(value);
  if (number !== 0n) return number;
  throw new Fault('this divides by zero. Check the divisor with if first.');
}

const folding = (combine: (left: bigint, right: bigint) => bigint): TemplateFunction =>
  variadic(['any'], 'any', (first, more) => int64(more.map(toInteger).reduce(combine, toInteger(first))));

/** By repeated squaring, whose rounding errors above 1e22 are Go's too. */
function tenTo(power: bigint): number {
  let result = 1;
  for (let rest = power, square = 10; rest > 0; rest >>= 1n, square *= square)
    if (rest & 1n) result *= square;
  return result;
}

function round(value: number, places: bigint, upFrom = 0.5): number {
  const scale = places < 0 ? 1 / tenTo(-places) : tenTo(places);
  const scaled = value * scale;
  return (scaled % 1 >= upFrom ? Math.ceil(scaled) : Math.floor(scaled)) / scale;
}

export const arithmetic: Record<string, TemplateFunction> = {
  add: variadic([], 'any', (values) => int64(values.reduce((sum, value) => sum + toInteger(value), 0n))),
  add1: fixed(['any'], (value) => int64(toInteger(value) + 1n)),
  sub: fixed(['any', 'any'], (left, right) => int64(toInteger(left) - toInteger(right))),
  div: fixed(['any', 'any'], (left, right) => int64(toInteger(left) / divisor(right))),
  mod: fixed(['any', 'any'], (left, right) => int64(toInteger(left) % divisor(right))),
  mul: folding((left, right) => left * right),
  max: folding((left, right) => (right - left > 0n ? right : left)),
  min: folding((left, right) => (right - left < 0n ? right : left)),
  floor: fixed(['any'], (value) => float(Math.floor(toFloat(value)))),
  ceil: fixed(['any'], (value) => float(Math.ceil(toFloat(value)))),
  round: variadic(['any', 'int'], 'float64', (value, places, [upFrom]) =>
    float(round(toFloat(value), places, upFrom)),
  ),
};
