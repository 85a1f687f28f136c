import type { Bytes } from '../go/bytes.js';
import type { Value } from '../go/value.js';

interface Arguments {
  string: Bytes;
  int: bigint;
  float64: number;
  any: Value;
}

export type Parameter = keyof Arguments;
export type Argument = Arguments[Parameter];

/** What one rendering has left to spend. */
export interface Budget {
  regexSteps: number;
}

export interface Callable {
  parameters: readonly Parameter[];
  /** The type of any further arguments. */
  rest?: Parameter | undefined;
  call(values: Argument[], budget: Budget): Value;
}

/** `and` and `or`, which give the first value of this truth and evaluate no more. */
export interface ShortCircuit {
  stopsAt: boolean;
}

export type TemplateFunction = Callable | ShortCircuit;

type Typed<List extends readonly Parameter[]> = { -readonly [Index in keyof List]: Arguments[List[Index]] };

/** A function of a fixed number of arguments. The evaluator checks their count and types. */
export function fixed<const List extends readonly Parameter[]>(
  parameters: List,
  call: (...values: [...Typed<List>, Budget]) => Value,
): Callable {
  return { parameters, call: (values, budget) => call(...(values as Typed<List>), budget) };
}

/** A function that takes any number of further arguments, as one list. */
export function variadic<const List extends readonly Parameter[], Rest extends Parameter>(
  parameters: List,
  rest: Rest,
  call: (...values: [...Typed<List>, Arguments[Rest][]]) => Value,
): Callable {
  const { length } = parameters;
  return {
    parameters,
    rest,
    call: (values) =>
      call(...(values.slice(0, length) as Typed<List>), values.slice(length) as Arguments[Rest][]),
  };
}
