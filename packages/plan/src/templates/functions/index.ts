import { arithmetic } from './arithmetic.js';
import { builtins } from './builtins.js';
import { mustRegexReplaceAll } from './regex.js';
import type { TemplateFunction } from './signature.js';
import { strings } from './strings.js';

/** Go's own functions, and those of sprig that Forklift offers. */
export const functions: ReadonlyMap<string, TemplateFunction> = new Map(
  Object.entries({ ...builtins, ...strings, ...arithmetic, mustRegexReplaceAll }),
);
