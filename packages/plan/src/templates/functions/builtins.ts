import { Fault } from '../fault.js';
import { type Bytes, fromBytes } from '../go/bytes.js';
import { printf } from '../go/printf.js';
import { bool, isInteger, isTrue, text, typeNames, type Value } from '../go/value.js';
import { format } from '../go/verbs.js';
import { fixed, type TemplateFunction, variadic } from './signature.js';
import { cut } from './strings.js';

function checkComparable(left: Value, right: Value): void {
  if (left.type === right.type || (isInteger(left) && isInteger(right))) return;
  throw new Fault(
    `${typeNames[left.type]} cannot be compared with ${typeNames[right.type]}. Write both alike: "1" is text, 1 an int and 1.0 a float.`,
  );
}

function equal(left: Value, right: Value): boolean {
  if (left.type === 'nil' || right.type === 'nil') return left.type === right.type;
  checkComparable(left, right);
  if (left.type === 'string' && right.type === 'string' && (left.caseless || right.caseless)) {
    return fromBytes(left.value).toLowerCase() === fromBytes(right.value).toLowerCase();
  }
  if (left.type === 'complex128' && right.type === 'complex128' && left.imaginary !== right.imaginary)
    return false;
  return left.value === right.value;
}

function orderable(value: Value): Bytes | bigint | number {
  if (isInteger(value) || value.type === 'string' || value.type === 'float64') return value.value;
  throw new Fault(`${typeNames[value.type]} has no order. Compare it with eq or ne.`);
}

const ordering = (holds: (less: boolean, same: boolean) => boolean): TemplateFunction =>
  fixed(['any', 'any'], (left, right) => {
    const less = orderable(left) < orderable(right);
    checkComparable(left, right);
    return bool(holds(less, left.value === right.value));
  });

function textFor(name: string, value: Value): Bytes {
  if (value.type === 'string') return value.value;
  throw new Fault(`${name} works on text, not on ${typeNames[value.type]}. Make it text with print.`);
}

function position(value: Value): bigint {
  if (isInteger(value)) return value.value;
  throw new Fault(`a position cannot be ${typeNames[value.type]}. Give a whole number.`);
}

function byteAt(value: Value, index: Value): Value {
  const at = position(index);
  return { type: 'uint8', value: BigInt(cut(textFor('index', value), at, at + 1n).charCodeAt(0)) };
}

/** Go puts a space between two values if neither is text. */
function print(values: Value[]): Bytes {
  const isText = (index: number): boolean => (values[index]?.type ?? 'string') === 'string';
  return values
    .map((value, index) => (isText(index) || isText(index - 1) ? '' : ' ') + format(value))
    .join('');
}

export const builtins: Record<string, TemplateFunction> = {
  and: { stopsAt: false },
  or: { stopsAt: true },
  not: fixed(['any'], (value) => bool(!isTrue(value))),
  eq: variadic(['any', 'any'], 'any', (left, right, more) =>
    bool([right, ...more].some((other) => equal(left, other))),
  ),
  ne: fixed(['any', 'any'], (left, right) => bool(!equal(left, right))),
  lt: ordering((less) => less),
  le: ordering((less, same) => less || same),
  gt: ordering((less, same) => !less && !same),
  ge: ordering((less) => !less),
  len: fixed(['any'], (value) => ({ type: 'int', value: BigInt(textFor('len', value).length) })),
  index: variadic(['any'], 'any', (value, indexes) => {
    if (value.type === 'nil') throw new Fault('index cannot work on nil. Give it text.');
    return indexes.reduce(byteAt, value);
  }),
  slice: variadic(['any'], 'any', (value, bounds) => {
    if (bounds.length > 2) throw new Fault('slice takes a start and an end at most. Remove the rest.');
    const [start = 0n, end] = bounds.map(position);
    return text(cut(textFor('slice', value), start, end));
  }),
  print: variadic([], 'any', (values) => text(print(values))),
  println: variadic([], 'any', (values) => text(`${values.map((value) => format(value)).join(' ')}\n`)),
  printf: variadic(['string'], 'any', (layout, values) => text(printf(layout, values))),
};
