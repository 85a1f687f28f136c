import { didYouMean } from '@drover/core/toolkit';
import { Fault, limits, locating } from '../fault.js';
import { functions } from '../functions/index.js';
import { toBytes } from '../go/bytes.js';
import { bool } from '../go/value.js';
import { readNumber, readQuoted } from './literals.js';
import { type Token, tokenize } from './tokens.js';
import type { Command, Node, Operand, Pipeline } from './tree.js';

const unsupported = [
  'range',
  'break',
  'continue',
  'define',
  'template',
  'block',
  'call',
  'html',
  'js',
  'urlquery',
];
const keywords = ['if', 'with', 'else', 'end'];

class Parser {
  readonly fields = new Set<string>();
  private readonly tokens: Token[];
  private readonly variables = ['$'];
  private position = 0;
  private depth = 0;

  constructor(private readonly source: string) {
    this.tokens = tokenize(source);
  }

  template(): Node[] {
    const nodes = this.list();
    if (this.peek().kind === 'end') return nodes;
    const { text, at } = this.peek(1);
    throw new Fault(`this {{${text}}} belongs to no {{if}} or {{with}}. Remove it.`, at);
  }

  private peek(ahead = 0): Token {
    return (
      this.tokens[this.position + ahead] ?? { kind: 'end', text: '', at: this.source.length, spaced: false }
    );
  }

  private is(text: string, ahead = 0): boolean {
    return this.peek(ahead).kind !== 'text' && this.peek(ahead).text === text;
  }

  private accept(...texts: string[]): boolean {
    const found = texts.every((text, ahead) => this.is(text, ahead));
    if (found) this.position += texts.length;
    return found;
  }

  private expect(text: string): void {
    if (this.accept(text)) return;
    throw new Fault(
      `found ${this.peek().text} where ${text} belongs. Add ${text} or remove this.`,
      this.peek().at,
    );
  }

  private nested<T>(at: number, read: () => T): T {
    if (++this.depth > limits.depth) {
      throw new Fault(`this is nested more than ${limits.depth} deep. Use variables to flatten it.`, at);
    }
    const result = read();
    this.depth--;
    return result;
  }

  /** Reads up to an `else`, an `end` or the end of the template. */
  private list(): Node[] {
    const nodes: Node[] = [];
    for (;;) {
      const { kind, text, at } = this.peek();
      if (kind === 'end' || (kind === 'open' && (this.is('else', 1) || this.is('end', 1)))) return nodes;
      this.position++;
      if (kind === 'text') nodes.push({ kind, text: toBytes(text), at });
      else if (this.accept('if')) nodes.push(this.nested(at, () => this.block('if', at)));
      else if (this.accept('with')) nodes.push(this.nested(at, () => this.block('with', at)));
      else nodes.push({ kind: 'action', pipeline: this.pipeline('}}'), at });
    }
  }

  private block(kind: 'if' | 'with', at: number): Node {
    const outer = this.variables.length;
    const node = { kind, at, pipeline: this.pipeline('}}'), body: this.list() };
    const otherwise = this.accept('{{', 'else', kind) ? [this.block(kind, at)] : this.lastBranch(kind, at);
    this.variables.length = outer;
    return { ...node, otherwise };
  }

  private lastBranch(kind: string, at: number): Node[] {
    const hasElse = this.accept('{{', 'else');
    if (hasElse) this.expect('}}');
    const nodes = hasElse ? this.list() : [];
    if (this.is('else', 1))
      throw new Fault(`this {{${kind}}} has had its {{else}}. Remove one.`, this.peek().at);
    if (!this.accept('{{', 'end')) throw new Fault(`this {{${kind}}} never ends. Add {{end}}.`, at);
    this.expect('}}');
    return nodes;
  }

  private pipeline(closer: string): Pipeline {
    const { kind, text: name, at } = this.peek();
    const declares = kind === 'variable' && this.accept(name, ':=');
    const stores = declares || (kind === 'variable' && this.accept(name, '='));
    if (stores) this.variables.push(name);
    const commands: Pipeline['commands'] = [this.command()];
    while (this.accept('|') && !this.is(closer)) {
      const command = this.command();
      if (command.head.kind === 'literal' || command.head.kind === 'dot') {
        throw new Fault('a value cannot follow |. Name a function here.', command.head.at);
      }
      commands.push(command);
    }
    this.expect(closer);
    return stores ? { into: { name, declares, at }, commands } : { commands };
  }

  private command(): Command {
    const command: Command = { head: this.operand(), operands: [] };
    while (!this.is('|') && !this.is(')') && !this.is('}}')) {
      const { spaced, text, at } = this.peek();
      if (!spaced) throw new Fault(`${text} touches what comes before it. Put a space between them.`, at);
      command.operands.push(this.operand());
    }
    return command;
  }

  private operand(): Operand {
    let operand = this.term();
    for (
      let next = this.peek();
      next.kind === 'field' && next.text !== '.' && !next.spaced;
      next = this.peek()
    ) {
      if (operand.kind === 'literal' || operand.kind === 'dot') {
        throw new Fault(`${next.text} touches what comes before it. Put a space between them.`, next.at);
      }
      this.position++;
      operand = this.field(operand, next);
    }
    return operand;
  }

  private field(of: Operand, { text, at }: Token): Operand {
    this.fields.add(text.slice(1));
    return { kind: 'field', of, name: text.slice(1), at };
  }

  private term(): Operand {
    const token = this.peek();
    const { kind, text, at } = token;
    this.position++;
    if (kind === 'quoted' || kind === 'number') {
      return {
        kind: 'literal',
        value: locating(at, () => (kind === 'quoted' ? readQuoted : readNumber)(text)),
        at,
      };
    }
    if (kind === 'field') return text === '.' ? { kind: 'dot', at } : this.field({ kind: 'dot', at }, token);
    if (kind === 'word') return this.word(token);
    if (text === '(') return { kind: 'group', pipeline: this.nested(at, () => this.pipeline(')')), at };
    if (kind !== 'variable')
      throw new Fault(`a value is missing before ${text}. Add one, such as .VmName.`, at);
    if (this.variables.includes(text)) return { kind, name: text, at };
    throw new Fault(`${text} is not declared here. Declare it first, as in {{${text} := .VmName}}.`, at);
  }

  private word({ text: name, at }: Token): Operand {
    if (name === 'nil') return { kind: 'literal', value: { type: 'nil' }, at };
    if (name === 'true' || name === 'false') return { kind: 'literal', value: bool(name === 'true'), at };
    const definition = functions.get(name);
    if (definition) return { kind: 'function', name, definition, at };
    if (unsupported.includes(name)) {
      throw new Fault(
        `"${name}" is not supported in a name template. Use if, with, variables and the functions for text.`,
        at,
      );
    }
    if (keywords.includes(name)) throw new Fault(`"${name}" must start an action. Write {{${name} …}}.`, at);
    const near = /^\p{Lu}\p{Ll}+\p{Lu}/u.test(name)
      ? ''
      : didYouMean(name, [...functions.keys(), ...keywords]);
    const fix = near || ` A field starts with a dot, as in .${name}, and text goes between double quotes.`;
    throw new Fault(`there is no function "${name}".${fix}`, at);
  }
}

export function parse(source: string): { nodes: Node[]; fields: string[] } {
  const parser = new Parser(source);
  return { nodes: parser.template(), fields: [...parser.fields] };
}
