import { checkLength } from '../fault.js';
import { type Bytes, runesOf, toBytes } from './bytes.js';
import { isInteger, type Value } from './value.js';
import { format, type Style } from './verbs.js';

/** Go takes no width or precision above this. */
const largest = 1_000_000;

/** One pass over a format. Like Go, it reports mistakes in the text that it makes. */
class Printer {
  private output = '';
  private next = 0;
  private reordered = false;
  private badIndex = false;

  constructor(
    private rest: Bytes,
    private readonly values: Value[],
  ) {}

  print(): Bytes {
    while (this.rest) {
      this.output += this.take(/^[^%]*/);
      if (this.take(/^%/)) this.directive();
      checkLength(this.output.length);
    }
    const extra = (this.reordered ? [] : this.values.slice(this.next)).map((value) =>
      value.type === 'nil' ? '<nil>' : `${value.type}=${format(value)}`,
    );
    return extra.length > 0 ? `${this.output}%!(EXTRA ${extra.join(', ')})` : this.output;
  }

  private take(pattern: RegExp): string {
    const [found = ''] = pattern.exec(this.rest) ?? [];
    this.rest = this.rest.slice(found.length);
    return found;
  }

  /** Reads `[n]`, which picks the next value, and tells whether one was there. */
  private index(): boolean {
    const brackets = this.take(/^(?=.{3})\[[^\]]*\]|^\[/s);
    if (!brackets) return false;
    this.reordered = true;
    const position = /^\[\d+\]$/.test(brackets) ? Number(brackets.slice(1, -1)) : undefined;
    if (position && position <= this.values.length) this.next = position - 1;
    else this.badIndex = true;
    return position !== undefined;
  }

  private number(): number | undefined {
    const digits = this.take(/^\d+/);
    if (Number(digits.slice(0, -1)) > largest) this.rest = '';
    return digits && this.rest ? Number(digits) : undefined;
  }

  /** The width or precision that a `*` stands for. */
  private star(least: number, complaint: string): number | undefined {
    const value = this.values[this.next];
    if (value) this.next++;
    if (value && isInteger(value) && value.value >= least && value.value <= largest)
      return Number(value.value);
    this.output += complaint;
    return undefined;
  }

  private style(): Style {
    const flags = this.take(/^[-+# 0]*/);
    const [left, zero, plus, space, sharp] = [...'-0+ #'].map((flag) => flags.includes(flag));
    let indexed = this.index();
    const amount = (least: number, complaint: string, absent?: number): number | undefined => {
      if (!this.take(/^\*/)) return this.number() ?? absent;
      indexed = false;
      return this.star(least, complaint);
    };
    const width = amount(-largest, '%!(BADWIDTH)');
    const hasPrecision = this.take(/^\.(?=.)/s) !== '';
    // An index belongs before a star or the verb.
    if (indexed && (width !== undefined || hasPrecision)) this.badIndex = true;
    if (hasPrecision) indexed = this.index();
    const precision = hasPrecision ? amount(0, '%!(BADPREC)', 0) : undefined;
    if (!indexed) this.index();
    return {
      left: left || (width ?? 0) < 0,
      zero,
      plus,
      space,
      sharp,
      width: Math.abs(width ?? 0),
      precision,
    };
  }

  private directive(): void {
    this.badIndex = false;
    const style = this.style();
    const [{ char: verb = '', bytes = '' } = {}] = runesOf(this.rest.slice(0, 4));
    this.rest = this.rest.slice(bytes.length);
    const value = this.values[this.next];
    if (verb === '') this.output += '%!(NOVERB)';
    else if (verb === '%') this.output += '%';
    else if (this.badIndex || !value) {
      this.output += `%!${toBytes(verb)}(${this.badIndex ? 'BADINDEX' : 'MISSING'})`;
    } else {
      this.output += format(value, verb, style);
      this.next++;
    }
  }
}

export const printf = (layout: Bytes, values: Value[]): Bytes => new Printer(layout, values).print();
