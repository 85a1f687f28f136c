import { Field, type Parsed, type Problem } from './field.js';
import { isMistyped, typographyHint } from './typography.js';

const indentOf = (line: string): number => line.length - line.trimStart().length;

/**
 * Reads INI as OpenStack's services write it, into one mapping of sections with names and keys in lower case. A
 * section may be repeated, a key's last value wins, and a line that is indented further continues a value.
 */
export function parseIni(text: string, file: string): Parsed {
  const sections = new Map<string, Field>();
  const problems: Problem[] = [];
  let keys: Map<string, Field> | undefined;
  let last: { field: Field; indent: number } | undefined;
  for (const [index, whole] of text.split('\n').entries()) {
    const [line, origin] = [whole.trim(), { file, line: index + 1 }];
    if (line === '') last = undefined;
    if (/^([#;]|$)/.test(line)) continue;
    const section = /^\[([^\]]+)\]\s*([#;].*)?$/.exec(line)?.[1]?.trim().toLowerCase();
    const [, key, sign, value = ''] = /^([\w.-]+)\s*([=:])\s*(.*)$/.exec(line) ?? [];
    if (section) {
      keys = new Map(sections.get(section)?.entries);
      sections.set(section, new Field(sections.get(section)?.origin ?? origin, section, keys));
      last = undefined;
    } else if (keys && last && indentOf(whole) > last.indent && sign !== '=') {
      last.field = last.field.holding(`${last.field.content}\n${line}`.trim());
      keys.set(last.field.key, last.field);
    } else if (keys && key && !isMistyped(value)) {
      const field = new Field(origin, key.toLowerCase(), value.replace(/^(["'])(.*)\1$/, '$2'));
      keys.set(field.key, field);
      last = { field, indent: indentOf(whole) };
    } else {
      const cause = typographyHint(line) ?? 'Write "[section]", "key = value" below one, or "# comment".';
      problems.push({ origin, message: `Not valid INI. ${cause}` });
    }
  }
  return { documents: [new Field({ file, line: 1 }, '', sections)], problems };
}
