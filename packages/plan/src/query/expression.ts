import type { Vm } from '@drover/core';
import { mistake } from './tokens.js';

/** `undefined` is a value that the platform does not state. */
export type Scalar = string | number | boolean | undefined;
export type ScalarType = 'text' | 'a number' | 'true or false';

/** The values that a field can have, each with its other spellings. */
export type Choices = Record<string, string[]>;

/** A machine, and the item that each list is at. */
export interface Scope {
  vm: Vm;
  items: Map<string, unknown>;
}

/** A list that an expression goes through, such as `disks[*]`. */
export interface Loop {
  path: string;
  items(scope: Scope): unknown[];
}

export interface Expression {
  /** A `record` is an item of a list, which can only be counted. */
  type: ScalarType | 'record';
  column: number;
  /** Outer lists come before those inside them. */
  loops: Loop[];
  read(scope: Scope): Scalar;
  literal?: Scalar;
  choices?: Choices | undefined;
  /** Of a size, where that is known. */
  unit?: 'bytes' | 'MiB' | 'GiB' | undefined;
}

export const compare = (left: NonNullable<Scalar>, right: NonNullable<Scalar>): number =>
  left < right ? -1 : left > right ? 1 : 0;

export function typed(expression: Expression, type: ScalarType): Expression {
  if (expression.type === type) return expression;
  const fix = {
    text: 'Use a field of text, or quotes.',
    'a number': 'Use a field that is a number, or len().',
    'true or false': 'Compare it with something, as in cpuCount > 2 or any(disks[*].sizeBytes > 1Gi).',
  }[type];
  throw mistake(expression, `this must be ${type}. ${fix}`);
}

/** An expression made of others. Those that name the same list speak of the same item. */
export function combine(type: ScalarType, parts: Expression[], read: Expression['read']): Expression {
  const loops = new Map(parts.flatMap((part) => part.loops).map((loop) => [loop.path, loop]));
  return { type, column: parts[0]?.column ?? 1, loops: [...loops.values()], read };
}

function valuesOf(expression: Expression, scope: Scope, depth = 0): Scalar[] {
  const loop = expression.loops[depth];
  if (!loop) return [expression.read(scope)];
  return loop
    .items(scope)
    .flatMap((item) =>
      valuesOf(expression, { vm: scope.vm, items: new Map(scope.items).set(loop.path, item) }, depth + 1),
    );
}

const over = (inner: Expression, type: ScalarType, fold: (values: Scalar[]) => Scalar): Expression => ({
  type,
  column: inner.column,
  loops: [],
  read: (scope) => fold(valuesOf(inner, scope)),
});

/** The functions that make one value of a list. */
export const reducers: Record<'any' | 'all' | 'sum' | 'len', (inner: Expression) => Expression> = {
  any: (inner) => over(typed(inner, 'true or false'), 'true or false', (values) => values.some(Boolean)),
  all: (inner) => over(typed(inner, 'true or false'), 'true or false', (values) => values.every(Boolean)),
  sum: (inner) => ({
    ...over(typed(inner, 'a number'), 'a number', (values) =>
      values.reduce((sum: number, value) => sum + Number(value ?? 0), 0),
    ),
    unit: inner.unit,
  }),
  len: (inner) =>
    inner.loops.length > 0
      ? over(inner, 'a number', (values) => values.filter((value) => value !== undefined).length)
      : over(typed(inner, 'text'), 'a number', ([text = '']) => [...String(text)].length),
};
