import { didYouMean } from '@drover/core/toolkit';
import { checkLength, Fault, limits, locating } from './fault.js';
import type { Argument, Budget, Callable, Parameter } from './functions/signature.js';
import type { Bytes } from './go/bytes.js';
import { fitsInt64 } from './go/numbers.js';
import { isTrue, typeNames, type Value } from './go/value.js';
import { format } from './go/verbs.js';
import type { Command, Node, Operand, Pipeline } from './syntax/tree.js';

/** The data as a whole, which `.` and `$` start as. */
type Data = { type: 'data'; fields: ReadonlyMap<string, Value> };
type Result = Value | Data;

const truthOf = (result: Result): boolean => result.type === 'data' || isTrue(result);

function single(result: Result): Value {
  if (result.type !== 'data') return result;
  throw new Fault('this is all of the data, not one value. Name a field, such as .VmName.');
}

function fieldOf(owner: Result, name: string): Value {
  if (owner.type !== 'data') {
    throw new Fault(`${typeNames[owner.type]} has no field .${name}. Write $.${name}, set apart by a space.`);
  }
  const value = owner.fields.get(name);
  if (value?.type === 'string') checkLength(value.value.length);
  if (value) return value;
  const known = [...owner.fields.keys()].map((field) => `.${field}`);
  const fix = didYouMean(`.${name}`, known) || ` The fields are: ${known.join(', ') || 'none'}.`;
  throw new Fault(`there is no field .${name}.${fix}`);
}

/** Go converts a number that is written out to the parameter's type, if nothing is lost. */
function convertLiteral(value: Value, parameter: Parameter): Argument | undefined {
  const isReal =
    value.type === 'int' ||
    value.type === 'float64' ||
    (value.type === 'complex128' && value.imaginary === 0);
  if (!isReal) return undefined;
  if (parameter === 'float64') return Number(value.value);
  if (parameter !== 'int' || !Number.isInteger(Number(value.value))) return undefined;
  return fitsInt64(BigInt(value.value)) ? BigInt(value.value) : undefined;
}

function convert(value: Value, parameter: Parameter, name: string): Argument {
  if (parameter === 'any') return value;
  if (value.type === parameter) return value.value;
  const fix =
    parameter === 'string'
      ? 'Check the order of its arguments, or make this text with print.'
      : value.type === 'int64'
        ? 'As in Go, it takes no result of arithmetic: write the number out, or use slice.'
        : 'Check the order of its arguments; a piped value comes last.';
  throw new Fault(`${name} needs ${typeNames[parameter]} here, not ${typeNames[value.type]}. ${fix}`);
}

function checkCount(name: string, least: number, open: boolean, count: number): void {
  if (count === least || (open && count > least)) return;
  const wanted = `${open ? 'at least ' : ''}${least} argument${least === 1 ? '' : 's'}`;
  throw new Fault(`${name} takes ${wanted}, and has ${count}. Put a call inside another in parentheses.`);
}

class Evaluator {
  output: Bytes = '';
  private readonly variables: { name: string; value: Result }[];
  private readonly budget: Budget = { regexSteps: limits.regexSteps };

  constructor(data: Data) {
    this.variables = [{ name: '$', value: data }];
  }

  run(nodes: Node[], dot: Result): void {
    for (const node of nodes) locating(node.at, () => this.node(node, dot));
  }

  private node(node: Node, dot: Result): void {
    const outer = this.variables.length;
    if (node.kind === 'text') this.output += node.text;
    else {
      const result = this.pipeline(node.pipeline, dot);
      if (node.kind !== 'action') {
        if (truthOf(result)) this.run(node.body, node.kind === 'with' ? result : dot);
        else this.run(node.otherwise, dot);
        this.variables.length = outer;
      } else if (!node.pipeline.into)
        this.output += result.type === 'nil' ? '<no value>' : format(single(result));
    }
    checkLength(this.output.length);
  }

  private variable(name: string, at: number): { value: Result } {
    const variable = this.variables.findLast((each) => each.name === name);
    if (variable) return variable;
    throw new Fault(`${name} is not declared here. Declare it first, as in {{${name} := .VmName}}.`, at);
  }

  private pipeline({ into, commands: [first, ...later] }: Pipeline, dot: Result): Result {
    let value = this.command(first, dot, []);
    for (const command of later) value = this.command(command, dot, [value]);
    if (into?.declares) this.variables.push({ name: into.name, value });
    else if (into) this.variable(into.name, into.at).value = value;
    return value;
  }

  private command({ head, operands }: Command, dot: Result, piped: Result[]): Result {
    return locating(head.at, () => {
      const count = operands.length + piped.length;
      if (head.kind !== 'function') {
        if (count > 0)
          throw new Fault('this is a value, and takes no arguments. Put the function first: eq .A 1.');
        if (head.kind === 'literal' && head.value.type === 'nil') {
          throw new Fault('nil cannot stand alone. Write "" for no text.');
        }
        return this.operand(head, dot);
      }
      const { name, definition } = head;
      if ('call' in definition) return this.call(name, definition, operands, dot, piped);
      checkCount(name, 1, true, count);
      let last = dot;
      for (const operand of operands) {
        last = this.operand(operand, dot);
        if (truthOf(last) === definition.stopsAt) return last;
      }
      return piped[0] ?? last;
    });
  }

  private call(name: string, callable: Callable, operands: Operand[], dot: Result, piped: Result[]): Value {
    const { parameters, rest } = callable;
    checkCount(name, parameters.length, rest !== undefined, operands.length + piped.length);
    const parameterAt = (index: number): Parameter => parameters[index] ?? rest ?? 'any';
    const values = operands.map((operand, index) =>
      locating(operand.at, () => {
        const literal =
          operand.kind === 'literal' ? convertLiteral(operand.value, parameterAt(index)) : undefined;
        return literal ?? convert(single(this.operand(operand, dot)), parameterAt(index), name);
      }),
    );
    for (const value of piped) values.push(convert(single(value), parameterAt(values.length), name));
    const result = callable.call(values, this.budget);
    if (result.type === 'string') checkLength(result.value.length);
    return result;
  }

  private operand(operand: Operand, dot: Result): Result {
    switch (operand.kind) {
      case 'literal':
        if (operand.value.type !== 'int' || fitsInt64(operand.value.value)) return operand.value;
        throw new Fault(
          `${operand.value.value} is too large for an int. Put it between double quotes.`,
          operand.at,
        );
      case 'dot':
        return dot;
      case 'variable':
        return this.variable(operand.name, operand.at).value;
      case 'field': {
        const owner = this.operand(operand.of, dot);
        return locating(operand.at, () => fieldOf(owner, operand.name));
      }
      case 'function':
        return this.command({ head: operand, operands: [] }, dot, []);
      case 'group':
        return this.pipeline(operand.pipeline, dot);
    }
  }
}

export function evaluate(nodes: Node[], fields: ReadonlyMap<string, Value>): Bytes {
  const data: Data = { type: 'data', fields };
  const evaluator = new Evaluator(data);
  evaluator.run(nodes, data);
  return evaluator.output;
}
