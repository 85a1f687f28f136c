import { DroverError } from '@drover/core';

export interface Token {
  kind: (typeof patterns)[number][0] | 'end';
  text: string;
  column: number;
}

export function mistake({ column }: { column: number }, message: string): DroverError {
  return new DroverError('INVALID_INPUT', `Query, column ${column}: ${message}`);
}

const longest = 65_536;
const patterns = [
  ['text', /'(?:[^']|'')*'|"(?:[^"]|"")*"/y],
  ['number', /\.?\d[\w.]*/y],
  ['word', /[a-z_]\w*(?:\.\w+|\[(?:\*|\d+)\])*/iy],
  ['sign', /<=|>=|<>|!=|==|~=|~!|[-+*/%=<>()[\],]/y],
] as const;

function tokenAt(source: string, at: number): Token {
  const column = at + 1;
  for (const [kind, pattern] of patterns) {
    pattern.lastIndex = at;
    const [text] = pattern.exec(source) ?? [];
    if (text) return { kind, text, column };
  }
  const [char = ''] = source.slice(at);
  if (`'"`.includes(char)) throw mistake({ column }, `this text never ends. Close it with ${char}.`);
  const fix = '&|!'.includes(char) ? 'Write and, or and not as words.' : "Put text between plain ' marks.";
  throw mistake({ column }, `${JSON.stringify(char)} cannot stand here. ${fix}`);
}

/** A cursor over the tokens of a query. */
export class Tokens {
  private readonly tokens: Token[] = [];
  private position = 0;

  constructor(private readonly source: string) {
    if (source.length > longest) {
      throw mistake({ column: longest + 1 }, `a query has ${longest} characters at most. Shorten it.`);
    }
    for (let at = 0; at < source.length; ) {
      const token = /\s/.test(source.charAt(at)) ? undefined : tokenAt(source, at);
      if (token) this.tokens.push(token);
      at += token?.text.length ?? 1;
    }
  }

  get next(): Token {
    return this.tokens[this.position] ?? { kind: 'end', text: 'the end', column: this.source.length + 1 };
  }

  take(): Token {
    const { next } = this;
    this.position++;
    return next;
  }

  /** Whether one of these keywords or signs comes next, in any letter case. */
  at(...choices: string[]): boolean {
    return choices.includes(this.next.text.toLowerCase());
  }

  accept<Choice extends string>(...choices: Choice[]): Choice | undefined {
    const found = choices.find((choice) => this.at(choice));
    if (found) this.position++;
    return found;
  }

  expect(choice: string): void {
    if (!this.accept(choice)) throw this.unexpected(`"${choice}"`);
  }

  unexpected(wanted: string): DroverError {
    return mistake(this.next, `found ${this.next.text}. Write ${wanted} here.`);
  }
}
