import { DroverError } from '../errors.js';

/**
 * A template tag for a path in which every value stays one segment.
 *
 * @throws `INVALID_INPUT` for a value that is empty, `.` or `..`.
 */
export function urlPath(parts: TemplateStringsArray, ...values: string[]): string {
  const segment = (value: string): string => {
    if (!/^\.{0,2}$/.test(value)) return encodeURIComponent(value);
    throw new DroverError('INVALID_INPUT', `"${value}" cannot be a name or an id. Correct it.`);
  };
  return String.raw(parts, ...values.map(segment));
}
