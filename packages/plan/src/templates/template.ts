import { DroverError } from '@drover/core';
import { evaluate } from './evaluate.js';
import { Fault, limits } from './fault.js';
import { fromBytes, toBytes } from './go/bytes.js';
import type { Value } from './go/value.js';
import { parse } from './syntax/parser.js';

/** Text that `eq` and `ne` compare without regard to letter case; everywhere else it is its text. */
export class Caseless {
  constructor(readonly text: string) {}
}

/** What a template's field may hold. Numbers are Go ints, and so must be whole. */
export type TemplateValue = string | number | boolean | Caseless;

/** A parsed template, which can be rendered any number of times. */
export interface Template {
  /** Every `.Field` that it names, without the dot, also in branches that are not taken. */
  readonly fields: readonly string[];
  /** Throws `INVALID_INPUT` for an unknown field, and where Go's execution would fail. */
  render(data: Record<string, TemplateValue>): string;
}

function goValue(name: string, value: TemplateValue): Value {
  if (typeof value === 'string') return { type: 'string', value: toBytes(value) };
  if (typeof value === 'boolean') return { type: 'bool', value };
  if (typeof value === 'object') return { type: 'string', value: toBytes(value.text), caseless: true };
  if (Number.isSafeInteger(value)) return { type: 'int', value: BigInt(value) };
  throw new Fault(`.${name} is ${value}. Give it a whole number, text, or true or false.`);
}

function place(text: string, at: number): string {
  const lines = text.slice(0, at).split('\n');
  return `${lines.length > 1 ? `line ${lines.length}, ` : ''}column ${[...(lines.at(-1) ?? '')].length + 1}`;
}

function explaining<T>(text: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    const shown = JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text);
    const where = error.at === undefined ? '' : `, ${place(text, error.at)}`;
    throw new DroverError('INVALID_INPUT', `Template ${shown}${where}: ${error.message}`);
  }
}

/**
 * Parses a name template in the syntax of Go's `text/template`, with the functions that Forklift offers.
 * Throws `INVALID_INPUT`, naming the cause, the column and the fix.
 */
export function parseTemplate(text: string): Template {
  const { nodes, fields } = explaining(text, () => {
    if (Buffer.byteLength(text) <= limits.templateBytes) return parse(text);
    throw new Fault(`it is longer than ${limits.templateBytes} bytes. Shorten it.`);
  });
  return {
    fields,
    render: (data) =>
      explaining(text, () => {
        const given = Object.entries(data).filter(([, value]) => value !== undefined && value !== null);
        return fromBytes(
          evaluate(nodes, new Map(given.map(([name, value]) => [name, goValue(name, value)]))),
        );
      }),
  };
}
