import { combine, type Expression, reducers, typed } from './expression.js';
import {
  type Arithmetic,
  calculation,
  comparison,
  inList,
  junction,
  literal,
  match,
  negation,
  numberAt,
} from './operators.js';
import { fieldAt } from './paths.js';
import { mistake, Tokens } from './tokens.js';

export interface Ordering {
  key: Expression;
  descending: boolean;
}

export interface Query {
  where: Expression | undefined;
  order: Ordering[];
  limit: number | undefined;
}

const deepest = 50;
const keywords = ['where', 'and', 'or', 'not', 'in', 'is', 'like', 'ilike', 'between', 'order', 'limit'];

class Parser {
  private depth = 0;
  private inReducer = false;

  constructor(private readonly tokens: Tokens) {}

  query(): Query {
    const { tokens } = this;
    if (tokens.at('select')) {
      throw mistake(
        tokens.next,
        '"select" is not supported, since a query gives whole machines. Start at "where".',
      );
    }
    const filters = tokens.accept('where') || !(tokens.at('order', 'limit') || tokens.next.kind === 'end');
    const where = filters ? this.condition(this.either()) : undefined;
    const order = tokens.accept('order') ? this.order() : [];
    const limit = tokens.accept('limit') ? this.limit() : undefined;
    if (tokens.next.kind !== 'end') throw tokens.unexpected('"and", "or", "order by", "limit" or nothing');
    return { where, order, limit };
  }

  private order(): Ordering[] {
    this.tokens.expect('by');
    return this.separated(',', () => {
      const key = this.sum();
      if (key.loops.length > 0 || key.type === 'record') {
        throw mistake(key, 'this is not one value to order by. Use a single field, len() or sum().');
      }
      return { key, descending: this.tokens.accept('asc', 'desc') === 'desc' };
    });
  }

  private limit(): number {
    if (!/^\d+$/.test(this.tokens.next.text)) throw this.tokens.unexpected('a whole number');
    return Number(this.tokens.take().text);
  }

  private separated<T>(separator: string, read: () => T): [T, ...T[]] {
    const parts: [T, ...T[]] = [read()];
    while (this.tokens.accept(separator)) parts.push(read());
    return parts;
  }

  private nested(read: () => Expression): Expression {
    if (++this.depth > deepest)
      throw mistake(this.tokens.next, `this is nested more than ${deepest} deep. Flatten it.`);
    const inner = read();
    this.depth--;
    return inner;
  }

  /** Outside `any` and `all`, a condition on a list holds if it does for any item. */
  private condition(expression: Expression): Expression {
    return expression.loops.length > 0 && !this.inReducer
      ? reducers.any(expression)
      : typed(expression, 'true or false');
  }

  private joined(word: 'and' | 'or', read: () => Expression): Expression {
    const parts = this.separated(word, read);
    if (parts.length === 1) return parts[0];
    const conditions = parts.map((part) => this.condition(part));
    return junction(word, conditions);
  }

  private either(): Expression {
    return this.joined('or', () => this.joined('and', () => this.negated()));
  }

  private negated(): Expression {
    return this.tokens.accept('not')
      ? negation(this.condition(this.nested(() => this.negated())))
      : this.test();
  }

  private test(): Expression {
    const { tokens } = this;
    const left = this.sum();
    const sign = tokens.accept('=', '==', '<', '<=', '>', '>=');
    if (sign) return comparison(left, sign === '==' ? '=' : sign, this.sum());
    if (tokens.accept('!=', '<>')) return negation(comparison(left, '=', this.sum()));
    if (tokens.accept('~=')) return match(left, '~=', this.sum());
    if (tokens.accept('~!')) return negation(match(left, '~=', this.sum()));
    if (tokens.accept('is')) {
      const present = tokens.accept('not') !== undefined;
      tokens.expect('null');
      return combine('true or false', [left], (scope) => (left.read(scope) !== undefined) === present);
    }
    if (!tokens.accept('not')) return this.wordTest(left) ?? left;
    const test = this.wordTest(left);
    if (!test) throw tokens.unexpected('"like", "ilike", "in" or "between"');
    return negation(test);
  }

  private wordTest(left: Expression): Expression | undefined {
    const word = this.tokens.accept('like', 'ilike', 'in', 'between');
    if (word === 'in') return this.membership(left);
    if (word !== 'between') return word && match(left, word, this.sum());
    const low = comparison(left, '>=', this.sum());
    this.tokens.expect('and');
    return junction('and', [low, comparison(left, '<=', this.sum())]);
  }

  private membership(left: Expression): Expression {
    const { tokens } = this;
    const opener = tokens.accept('[', '(');
    if (!opener) {
      const list = this.term();
      if (list.loops.length > 0) return inList(left, list);
      throw mistake(list, "this is not a list. Write one like ['a', 'b'].");
    }
    const closer = opener === '[' ? ']' : ')';
    const tests = tokens.at(closer) ? [] : this.separated(',', () => comparison(left, '=', this.sum()));
    tokens.expect(closer);
    return junction('or', tests);
  }

  private chain(operators: Arithmetic[], read: () => Expression): Expression {
    const first = read();
    const steps: [Arithmetic, Expression][] = [];
    for (let sign = this.tokens.accept(...operators); sign; sign = this.tokens.accept(...operators)) {
      steps.push([sign, read()]);
    }
    return steps.length > 0 ? calculation(first, steps) : first;
  }

  private sum(): Expression {
    return this.chain(['+', '-'], () => this.chain(['*', '/', '%'], () => this.term()));
  }

  /** Its parentheses are optional, as in `len disks > 1`. */
  private reducer(name: keyof typeof reducers): Expression {
    const outer = this.inReducer;
    this.inReducer = true;
    const takesTest = (name === 'any' || name === 'all') && !this.tokens.at('(');
    const inner = this.nested(() => (takesTest ? this.test() : this.term()));
    this.inReducer = outer;
    return reducers[name](inner);
  }

  private term(): Expression {
    const { tokens } = this;
    const token = tokens.next;
    if (tokens.accept('(')) {
      const inner = this.nested(() => this.either());
      tokens.expect(')');
      return inner;
    }
    if (tokens.accept('-')) return calculation(literal(0, token), [['-', this.nested(() => this.term())]]);
    const reducer = tokens.accept('any', 'all', 'sum', 'len');
    if (reducer) return this.reducer(reducer);
    const truth = tokens.accept('true', 'false');
    if (truth) return literal(truth === 'true', token);
    if (tokens.at('null'))
      throw mistake(token, 'nothing compares with null. Write "is null" or "is not null".');
    if (token.kind === 'sign' || token.kind === 'end' || tokens.at(...keywords)) {
      throw tokens.unexpected('a field or a value');
    }
    tokens.take();
    if (token.kind === 'word') return fieldAt(token);
    if (token.kind === 'number') return numberAt(token);
    const mark = token.text.charAt(0);
    return literal(token.text.slice(1, -1).replaceAll(mark + mark, mark), token);
  }
}

export const parse = (text: string): Query => new Parser(new Tokens(text)).query();
