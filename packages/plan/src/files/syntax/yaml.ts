import { isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseAllDocuments, type Scalar } from 'yaml';
import type { Origin } from '../../definition.js';
import { Field, maxDepth, type Parsed, type Problem, twice } from './field.js';
import { isMistyped, typographyHint } from './typography.js';

/** What aliases may add to a file, in characters. */
const maxAliased = 32 * 1024 * 1024;
/** What a value counts for besides its text, so that many empty ones reach the limit too. */
const valueWeight = 16;
/** After the first few, a parser's errors follow from those. */
const maxErrors = 3;

// The parser's own messages quote the file, which may hold a password.
const causes: Record<string, string> = {
  TAB_AS_INDENT: 'It is indented with a tab. Use spaces.',
  BAD_INDENT: 'Check its indentation, and that brackets are closed.',
  BAD_DQ_ESCAPE: 'A backslash in double quotes starts an escape. Use single quotes.',
  BAD_SCALAR_START: 'A value that starts with this character needs quotes.',
  BLOCK_AS_IMPLICIT_KEY: 'Check its indentation, and put quotes around a value that holds ": ".',
  MISSING_CHAR: 'A quote, a colon, a comma or a "-" is missing, or the indentation is wrong.',
  MULTILINE_IMPLICIT_KEY: 'A key needs a colon and a space after it.',
  RESOURCE_EXHAUSTION: `It nests more than ${maxDepth} levels deep.`,
  TAG_RESOLVE_FAILED: 'Tags are not read. Put quotes around a value that starts with "!".',
};

interface Anchored {
  field: Field;
  weight: number;
  height: number;
}

/** Turns one file's nodes into fields. An alias shares its anchor's, so that none is ever expanded here. */
class Converter {
  readonly problems: Problem[] = [];
  private readonly anchors = new Map<string, Anchored>();
  private weight = 0;
  private aliased = 0;
  private deepest = 0;

  constructor(private readonly originAt: (offset: number) => Origin) {}

  private originOf(node: unknown, fallback: Origin): Origin {
    return isNode(node) && node.range ? this.originAt(node.range[0]) : fallback;
  }

  private fail(origin: Origin, message: string): Field {
    const last = this.problems.at(-1);
    if (last?.message !== message && last?.origin.line !== origin.line)
      this.problems.push({ origin, message });
    return new Field(origin, '', undefined);
  }

  convert(node: unknown, key: string, origin: Origin, depth: number): Field {
    const anchored = isAlias(node) ? this.anchors.get(node.source) : undefined;
    const reach = depth + (anchored?.height ?? 0);
    if (reach > maxDepth) return this.fail(origin, `This nests more than ${maxDepth} levels deep.`);
    this.deepest = Math.max(this.deepest, reach);
    if (isAlias(node)) return this.follow(anchored, key, origin);
    if (!isNode(node) || !node.anchor) return this.build(node, key, origin, depth);
    const { weight, deepest } = this;
    this.deepest = depth;
    const field = this.build(node, key, origin, depth);
    this.anchors.set(node.anchor, { field, weight: this.weight - weight, height: this.deepest - depth });
    this.deepest = Math.max(this.deepest, deepest);
    return field;
  }

  private follow(anchored: Anchored | undefined, key: string, origin: Origin): Field {
    if (!anchored)
      return this.fail(
        origin,
        'This alias has no anchor before it. Put quotes around text that starts with "*".',
      );
    this.weight += anchored.weight;
    this.aliased += anchored.weight;
    if (this.aliased > maxAliased) return this.fail(origin, 'Aliases add more than 32 MiB to this file.');
    return new Field(origin, key, anchored.field.content, anchored.field.written);
  }

  private build(node: unknown, key: string, origin: Origin, depth: number): Field {
    this.weight += valueWeight;
    if (isScalar(node)) return this.scalar(node, key, origin);
    if (isMap(node)) return new Field(origin, key, this.mapping(node.items, origin, depth + 1));
    if (!isSeq(node)) return new Field(origin, key, null);
    const items = node.items.map((item) => this.convert(item, key, this.originOf(item, origin), depth + 1));
    return new Field(origin, key, items);
  }

  private scalar({ value, source = '', type, anchor }: Scalar, key: string, origin: Origin): Field {
    this.weight += source.length;
    if (type === 'PLAIN' && isMistyped(source))
      return this.fail(
        origin,
        `${typographyHint(source)} If that is meant, put straight quotes around it all.`,
      );
    if (anchor && value === null && source === '')
      return this.fail(origin, 'This anchor has no value. Put quotes around text that starts with "&".');
    if (typeof value === 'number' || typeof value === 'boolean') return new Field(origin, key, value, source);
    return new Field(origin, key, value === null ? null : source);
  }

  private mapping(
    pairs: { key: unknown; value: unknown }[],
    around: Origin,
    depth: number,
  ): Map<string, Field> {
    const entries = new Map<string, Field>();
    const merged: Field[] = [];
    for (const pair of pairs) {
      const origin = this.originOf(pair.key, around);
      const name =
        isScalar(pair.key) || isAlias(pair.key) ? this.convert(pair.key, '', origin, depth) : undefined;
      if (!name || name.isMapping || name.isList)
        this.fail(origin, 'Put quotes around a value that starts with "{{".');
      // As in `{password: a,b}` or `{password:a}`. The key may be part of a secret.
      else if (pair.value === null)
        this.fail(
          origin,
          'A key has no value. Put a space after each colon, and quotes around text with a comma.',
        );
      const key = name?.text ?? '';
      const field = this.convert(pair.value, key, origin, depth);
      const first = entries.get(key);
      if (key === '<<') merged.push(...(field.isList ? field.items : [field]));
      else if (first) this.fail(origin, twice(key, first));
      else entries.set(key, field);
    }
    for (const base of merged) {
      if (!base.isMapping) this.fail(base.origin, 'Only mappings can be merged with "<<".');
      for (const [key, field] of base.entries) if (!entries.has(key)) entries.set(key, field);
    }
    return entries;
  }
}

/** Reads every document that is not empty, by YAML 1.2's rules, in which `on` is text. */
export function parseYaml(text: string, file: string): Parsed {
  const lineCounter = new LineCounter();
  const originAt = (offset: number): Origin => ({ file, line: lineCounter.linePos(offset).line });
  // The parser's search for repeated keys takes quadratic time.
  const parsed = parseAllDocuments(text, {
    lineCounter,
    schema: 'core',
    uniqueKeys: false,
    prettyErrors: false,
  });
  const errors = parsed.flatMap(({ errors, warnings }) => [
    ...errors,
    ...warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED'),
  ]);
  if (errors.length > 0) {
    const lines = text.split('\n');
    const problems = errors.slice(0, maxErrors).map(({ code, pos: [offset] }) => {
      const { line, col } = lineCounter.linePos(offset);
      const cause =
        typographyHint(lines[line - 1] ?? '') ?? causes[code] ?? 'Check its quotes and indentation.';
      return { origin: { file, line }, message: `Not valid YAML at line ${line}, column ${col}. ${cause}` };
    });
    return { documents: [], problems };
  }
  const converter = new Converter(originAt);
  const documents = parsed.map(({ contents }) =>
    converter.convert(contents, '', originAt(contents?.range[0] ?? 0), 0),
  );
  return { documents: documents.filter(({ content }) => content !== null), problems: converter.problems };
}
