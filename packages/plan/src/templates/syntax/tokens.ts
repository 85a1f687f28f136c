import { Fault } from '../fault.js';

export interface Token {
  kind: 'text' | 'open' | 'close' | 'word' | 'field' | 'variable' | 'number' | 'quoted' | 'sign' | 'end';
  text: string;
  at: number;
  /** Whether white space comes before it, which tells `.A .B` from `.A.B`. */
  spaced: boolean;
}

const letter = '[\\p{L}\\p{Nd}_]';
const mantissa = (digits: string): string => `[${digits}_]*(?:\\.[${digits}_]*)?`;
const number = `(?:0[xX]${mantissa('\\da-fA-F')}(?:[pP][+-]?[\\d_]*)?|0[oObB][\\d_]*|${mantissa('\\d')}(?:[eE][+-]?[\\d_]*)?)${letter}*`;

const patterns: [Token['kind'], RegExp][] = [
  ['quoted', /"(?:[^"\\\n]|\\[^\n])*"|'(?:[^'\\\n]|\\[^\n])*'|`[^`]*`/y],
  ['number', new RegExp(`(?=[-+\\d]|\\.\\d)[+-]?${number}(?:[+-]${number})?`, 'uy')],
  ['field', new RegExp(`\\.${letter}*`, 'uy')],
  ['variable', new RegExp(`\\$${letter}*`, 'uy')],
  ['word', new RegExp(`${letter}+`, 'uy')],
  ['sign', /:=|[=|()]/y],
];
const blanks = ' \t\r\n';
const closing = /[ \t\r\n]+-\}\}[ \t\r\n]*|[ \t\r\n]*\}\}/y;
const commentEnd = /\*\/(?:[ \t\r\n]-\}\}[ \t\r\n]*|\}\})/y;

function matchAt(pattern: RegExp, source: string, at: number): string {
  pattern.lastIndex = at;
  return pattern.exec(source)?.[0] ?? '';
}

function stray(source: string, at: number): Fault {
  const [char = ''] = source.slice(at);
  if ('"\'`'.includes(char)) return new Fault(`this quotation never ends. Close it with ${char}.`, at);
  const fix = /[“”‘’\\]/.test(char)
    ? 'Put text between plain " marks.'
    : char === '}'
      ? 'End an action with }}.'
      : 'Remove it, or set values apart with spaces.';
  return new Fault(`${JSON.stringify(char)} cannot stand here. ${fix}`, at);
}

function tokenAt(source: string, at: number, spaced: boolean): Token {
  for (const [kind, pattern] of patterns) {
    const text = matchAt(pattern, source, at);
    if (!text) continue;
    const isName = kind === 'field' || kind === 'variable' || kind === 'word';
    if (isName && matchAt(/[^ \t\r\n.|:()}]/y, source, at + text.length))
      throw stray(source, at + text.length);
    return { kind, text, at, spaced };
  }
  throw stray(source, at);
}

/** Adds the tokens of the action that opens at `open`, and gives the offset at which text goes on. */
function readAction(source: string, open: number, inside: number, tokens: Token[]): number {
  if (source.startsWith('/*', inside)) {
    const end = source.indexOf('*/', inside + 2);
    const close = end < 0 ? '' : matchAt(commentEnd, source, end);
    if (close) return end + close.length;
    throw new Fault('this comment does not end with its action. End it with */}}.', open);
  }
  tokens.push({ kind: 'open', text: '{{', at: open, spaced: false });
  for (let at = inside; ; ) {
    const close = matchAt(closing, source, at);
    const gap = matchAt(/[ \t\r\n]*/y, source, at).length;
    if (close) {
      tokens.push({ kind: 'close', text: '}}', at: at + gap, spaced: gap > 0 });
      return at + close.length;
    }
    if (at + gap === source.length) throw new Fault('this action never ends. Close it with }}.', open);
    const token = tokenAt(source, at + gap, gap > 0);
    tokens.push(token);
    at = token.at + token.text.length;
  }
}

/** Splits a template. Comments, and the white space that trim markers take, are left out. */
export function tokenize(source: string): Token[] {
  const tokens: Token[] = [];
  for (let at = 0; at < source.length; ) {
    const open = source.indexOf('{{', at);
    const marker = open < 0 ? '' : matchAt(/\{\{(?:-[ \t\r\n])?/y, source, open);
    let end = open < 0 ? source.length : open;
    while (marker.length > 2 && end > at && blanks.includes(source.charAt(end - 1))) end--;
    if (end > at) tokens.push({ kind: 'text', text: source.slice(at, end), at, spaced: false });
    at = open < 0 ? source.length : readAction(source, open, open + marker.length, tokens);
  }
  return tokens;
}
