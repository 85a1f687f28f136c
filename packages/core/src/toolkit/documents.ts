import { z } from 'zod';
import { DroverError } from '../errors.js';
import { didYouMean } from './suggest.js';

function describeUnknownKeys(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code !== 'unrecognized_keys') return undefined;
  const known = issue.inst instanceof z.ZodObject ? Object.keys(issue.inst.shape) : [];
  const hint = (key: string): string =>
    didYouMean(key, known) || ` Known keys: ${known.join(', ') || 'none'}.`;
  return issue.keys.map((key) => `unknown key "${key}".${hint(key)}`).join(' ');
}

/** Lists a failed validation's problems, one on each line. It quotes no values, since they may be secrets. */
export function describeIssues(error: z.ZodError): string {
  return error.issues
    .map(({ path, message }) => `\n  ${path.length > 0 ? `${path.join('.')}: ` : ''}${message}`)
    .join('');
}

/**
 * Validates a document that a user wrote.
 *
 * @param what Names the document in errors, such as `qemu options`.
 * @throws `INVALID_INPUT`, listing every problem and the near name for each unknown key.
 */
export function parseDocument<T>(schema: z.ZodType<T>, document: unknown, what: string): T {
  const result = schema.safeParse(document, { error: describeUnknownKeys });
  if (result.success) return result.data;
  throw new DroverError('INVALID_INPUT', `Invalid ${what}:${describeIssues(result.error)}`);
}
