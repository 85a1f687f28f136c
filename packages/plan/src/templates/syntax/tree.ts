import type { TemplateFunction } from '../functions/signature.js';
import type { Bytes } from '../go/bytes.js';
import type { Value } from '../go/value.js';

export type Operand = { at: number } & (
  | { kind: 'literal'; value: Value }
  | { kind: 'dot' }
  | { kind: 'variable'; name: string }
  | { kind: 'field'; of: Operand; name: string }
  | { kind: 'function'; name: string; definition: TemplateFunction }
  | { kind: 'group'; pipeline: Pipeline }
);

export interface Command {
  head: Operand;
  operands: Operand[];
}

export interface Pipeline {
  /** The variable that takes the result. */
  into?: { name: string; declares: boolean; at: number };
  commands: [Command, ...Command[]];
}

export type Node = { at: number } & (
  | { kind: 'text'; text: Bytes }
  | { kind: 'action'; pipeline: Pipeline }
  | { kind: 'if' | 'with'; pipeline: Pipeline; body: Node[]; otherwise: Node[] }
);
