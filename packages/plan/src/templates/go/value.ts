import type { Bytes } from './bytes.js';

/** `len` and fields give `int`, arithmetic gives `int64`, and `index` gives `uint8`. */
export type Integer = { type: 'int' | 'int64' | 'uint8'; value: bigint };

/** A value, under the name that Go has for its type. */
export type Value =
  | Integer
  | { type: 'string'; value: Bytes; caseless?: true }
  | { type: 'float64'; value: number }
  | { type: 'complex128'; value: number; imaginary: number }
  | { type: 'bool'; value: boolean }
  | { type: 'nil'; value?: undefined };

export const text = (value: Bytes): Value => ({ type: 'string', value });
export const bool = (value: boolean): Value => ({ type: 'bool', value });
export const float = (value: number): Value => ({ type: 'float64', value });

export const isInteger = (value: Value): value is Integer => typeof value.value === 'bigint';

export function isTrue(value: Value): boolean {
  if (value.type === 'complex128') return value.value !== 0 || value.imaginary !== 0;
  return value.type === 'float64' ? value.value !== 0 : Boolean(value.value);
}

/** What messages call each type. */
export const typeNames: Record<Value['type'], string> = {
  string: 'text',
  int: 'an int',
  int64: 'an int64',
  uint8: 'a byte',
  float64: 'a float',
  complex128: 'a complex number',
  bool: 'true or false',
  nil: 'nil',
};
