import { z } from 'zod';
import type { Reading } from '../reading.js';
import { isIndirect } from '../secrets.js';
import type { Field } from '../syntax/field.js';
import { unknownKey } from '../values.js';

/**
 * The name that a schema has for a key, which differs for an alias, or nothing if it takes no such key. A plugin's
 * schema is opaque, so this offers it a value that nothing takes, and sees where it complains.
 */
export function nameIn(schema: z.ZodType, key: string): string | undefined {
  const issuesOf = (document: object): z.core.$ZodIssue[] => schema.safeParse(document).error?.issues ?? [];
  const said = ({ path, message }: z.core.$ZodIssue): string => `${path.map(String)} ${message}`;
  const before = new Set(issuesOf({}).map(said));
  const issues = issuesOf({ [key]: Number.NaN }).filter((issue) => !before.has(said(issue)));
  if (issues.some(({ code, path }) => code === 'unrecognized_keys' && path.length === 0)) return undefined;
  return String(issues.find(({ path }) => path.length > 0)?.path[0] ?? key);
}

function fieldAt(document: Field, schema: z.ZodType, path: PropertyKey[]): Field {
  const [first, ...rest] = path.map(String);
  if (first === undefined) return document;
  const alias = document.has(first)
    ? undefined
    : document.entries.find(([key]) => nameIn(schema, key) === first);
  return (alias?.[1] ?? document.get(first)).get(...rest);
}

/**
 * Validates a connection or options, and refuses each mistake at its own line.
 *
 * @param what Such as `vsphere connection`.
 * @returns The document for the provider, in which a password such as `1234` has become text.
 */
export function validated(document: Field, schema: z.ZodType, what: string, reading: Reading): unknown {
  const mistyped = (schema.safeParse(document.plain()).error?.issues ?? []).filter(
    ({ code }) => code === 'invalid_type',
  );
  const value = document.plain(new Set(mistyped.map(({ path }) => fieldAt(document, schema, path))));
  const known = new Map<string, string[]>();
  const result = schema.safeParse(value, {
    error({ code, inst, keys }) {
      if (code === 'unrecognized_keys' && inst instanceof z.ZodObject)
        known.set(`${keys}`, Object.keys(inst.shape));
      return undefined;
    },
  });
  for (const issue of result.error?.issues ?? []) {
    const field = fieldAt(document, schema, issue.path);
    const where = [what, issue.path.map(String).join('.')].filter(Boolean).join(': ');
    // Why a secret could not be read has been said.
    if (isIndirect(field)) continue;
    if (issue.code === 'unrecognized_keys')
      for (const key of issue.keys)
        reading.refuse(field.get(key), `${where}: ${unknownKey(key, known.get(`${issue.keys}`) ?? [])}`);
    else reading.refuse(field, field.isSet ? `${where}: ${issue.message}` : `${where} needs a value.`);
  }
  return result.success ? value : undefined;
}
