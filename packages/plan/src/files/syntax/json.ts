import { printParseErrorCode, visit } from 'jsonc-parser';
import { type Content, Field, maxDepth, type Parsed, type Problem, twice } from './field.js';
import { typographyHint } from './typography.js';

const stringsAndComments = /"[^"\\\n]*(?:\\.[^"\\\n]*)*"?|\/\/.*|\/\*.*?\*\/|(#.*|\u00a0)/g;

/** Examples that are pasted from manuals have `#` comments and no-break spaces, which the parser does not know. */
const blanked = (text: string): string =>
  text.replace(stringsAndComments, (match, blank?: string) => (blank ? ' '.repeat(match.length) : match));

/** Reads JSON that may have comments and trailing commas. */
export function parseJson(text: string, file: string): Parsed {
  const documents: Field[] = [];
  const problems: Problem[] = [];
  const open: Field[] = [];
  let property = { key: '', line: 0 };
  const stop = Symbol('stop');

  function fail(line: number, message: string): never {
    problems.push({ origin: { file, line: line + 1 }, message });
    throw stop;
  }

  function add(content: Content, line: number, written?: string): Field {
    const parent = open.at(-1);
    const place = parent?.isMapping ? property : { key: parent?.key ?? '', line };
    const field = new Field({ file, line: place.line + 1 }, place.key, content, written);
    if (parent?.has(place.key))
      problems.push({ origin: field.origin, message: twice(place.key, parent.get(place.key)) });
    else if (parent?.content instanceof Map) parent.content.set(place.key, field);
    else (parent?.items ?? documents).push(field);
    return field;
  }

  function begin(content: Content, line: number): void {
    if (open.push(add(content, line)) > maxDepth) fail(line, `This nests more than ${maxDepth} levels deep.`);
  }

  try {
    visit(
      blanked(text),
      {
        onObjectBegin: (_offset, _length, line) => begin(new Map(), line),
        onArrayBegin: (_offset, _length, line) => begin([], line),
        onObjectEnd: () => void open.pop(),
        onArrayEnd: () => void open.pop(),
        onObjectProperty(key, _offset, _length, line) {
          property = { key, line };
        },
        onLiteralValue(value: Content, offset, length, line) {
          const isSpelled = typeof value === 'number' || typeof value === 'boolean';
          add(value, line, isSpelled ? text.slice(offset, offset + length) : undefined);
        },
        onError(code, _offset, _length, line, column) {
          const words = printParseErrorCode(code).replace(/\B[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
          const cause =
            typographyHint(text.split('\n')[line] ?? '') ??
            (words === 'Invalid symbol' ? 'Keys and text need double quotes.' : `${words}.`);
          fail(line, `Not valid JSON at line ${line + 1}, column ${column + 1}. ${cause}`);
        },
      },
      { allowTrailingComma: true, allowEmptyContent: true },
    );
  } catch (error) {
    if (error !== stop) throw error;
  }
  return { documents, problems };
}
