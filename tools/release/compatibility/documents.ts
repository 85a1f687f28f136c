// The keys of a connection or of options. A JSON Schema shows neither refinements nor the text that stands for a
// number or a flag, so it only says where to look: each value is tried on the schema itself.
import { z } from 'zod';
import { documentSamples } from './samples.js';
import type { Surface } from './surface.js';

type Schema = z.core.JSONSchema.JSONSchema;
/** 0 stands for the items of a list. */
type Path = (string | 0)[];

/** Stands for the keys of a map, which its user chooses. */
const anyKey = '*';

const isSchema = (value: unknown): value is Schema =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

const variantsOf = (schema: Schema): Schema[] =>
  (schema.anyOf ?? schema.oneOf)?.flatMap(variantsOf) ?? [schema];

function childrenOf(schema: Schema): [Path[number], Schema][] {
  return variantsOf(schema).flatMap(({ properties = {}, items, additionalProperties }) => {
    const children: [Path[number], unknown][] = [
      ...Object.entries(properties),
      [0, items],
      [anyKey, additionalProperties],
    ];
    return children.filter((child): child is [Path[number], Schema] => isSchema(child[1]));
  });
}

/** The values that a schema names: its words, and its limits. */
function namedValues(schema: Schema): unknown[] {
  return variantsOf(schema)
    .flatMap(({ enum: words = [], const: only, minimum, maximum, maxLength, type }) => [
      ...words,
      ...words.flatMap((word) => [String(word).toUpperCase(), String(word).toLowerCase()]),
      ...[only, minimum, maximum, type === 'null' ? null : undefined],
      maxLength && maxLength <= 1024 ? 'a'.repeat(maxLength) : undefined,
    ])
    .filter((value) => value !== undefined);
}

function documentWith([step, ...rest]: Path, value: unknown): unknown {
  if (step === undefined) return value;
  return step === 0 ? [documentWith(rest, value)] : { [step]: documentWith(rest, value) };
}

/** Whether nothing is wrong with that value in that place. The document's other keys are missing, and do not count. */
function takes(schema: z.ZodType, path: Path, value: unknown): boolean {
  const issues = schema.safeParse(documentWith(path, value)).error?.issues ?? [];
  return !issues.some((issue) => {
    const isOnPath = issue.path.slice(0, path.length).every((step, index) => step === path[index]);
    const isAboutSeveralKeys = issue.code === 'custom' && issue.path.length < path.length;
    return isOnPath && !isAboutSeveralKeys;
  });
}

/** The words that the schema takes as keys. None, if it takes any word. */
function keysAmong(schema: z.ZodType, words: string[]): string[] {
  const document = Object.fromEntries([anyKey, ...words].map((word) => [word, 'name']));
  const issues = schema.safeParse(document).error?.issues ?? [];
  const unknown = new Set(issues.flatMap((issue) => (issue.code === 'unrecognized_keys' ? issue.keys : [])));
  return unknown.has(anyKey) ? words.filter((word) => !unknown.has(word)) : [];
}

/**
 * Every key of a document, with the values that it takes.
 *
 * @param words Are tried as keys too, since a JSON Schema shows no aliases.
 */
export function documentSurface(title: string, schema: z.ZodType, words: string[] = []): Surface {
  const surface: Surface = {};
  function visit(node: Schema, path: Path): void {
    const subject = `${title} ${path.map((step) => step || '[]').join('.')}`.trim();
    const required = variantsOf(node).map((each) => each.required ?? []);
    surface[subject] = {
      offers: [],
      demands: required.reduce((all, keys) => all.filter((key) => keys.includes(key))),
      takes: (value) => takes(schema, path, value),
      candidates: () => (path.length > 0 ? [...namedValues(node), ...documentSamples] : []),
    };
    for (const [step, child] of childrenOf(node)) visit(child, [...path, step]);
  }
  visit(z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' }), []);
  for (const alias of keysAmong(schema, words)) surface[`${title} ${alias}`] ??= { offers: [] };
  return surface;
}
