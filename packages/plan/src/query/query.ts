import type { Vm } from '@drover/core';
import { compare, type Scope } from './expression.js';
import { type Ordering, parse } from './parser.js';

function rank(order: Ordering[], left: Scope, right: Scope): number {
  for (const { key, descending } of order) {
    const [one, other] = [key.read(left), key.read(right)];
    if (one === other) continue;
    if (one === undefined || other === undefined) return one === undefined ? 1 : -1;
    return compare(one, other) * (descending ? -1 : 1);
  }
  return 0;
}

/**
 * Parses a query in kubectl-mtv's language, such as `where powerState = 'poweredOn' order by memoryMB desc limit 5`.
 * The function that it gives picks and sorts machines, and leaves its argument as it is.
 * Every mistake, such as an unknown field, throws `INVALID_INPUT` here, before any machine is seen.
 */
export function parseQuery(text: string): (vms: Vm[]) => Vm[] {
  const { where, order, limit } = parse(text);
  return (vms) =>
    vms
      .map((vm): Scope => ({ vm, items: new Map() }))
      .filter((scope) => !where || where.read(scope))
      .sort((left, right) => rank(order, left, right))
      .slice(0, limit)
      .map(({ vm }) => vm);
}
