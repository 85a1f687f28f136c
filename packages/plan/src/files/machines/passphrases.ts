import { dataOf, type Manifests, reference } from '../forklift/manifests.js';
import type { Reading } from '../reading.js';
import { indirectText, isIndirect } from '../secrets.js';
import type { Field } from '../syntax/field.js';
import { type Rule, text } from '../values.js';

function inSecret(field: Field, manifests: Manifests, reading: Reading): string[] {
  const wanted = reference(field, reading);
  const secret = wanted && manifests.require('Secret', wanted);
  if (!secret) return [];
  const values = [...dataOf(secret, reading).values()].flatMap((each) => text(each, reading) ?? []);
  if (values.length === 0)
    reading.error(field, `The Secret "${wanted.name}" holds no passphrase.`, 'missing-secret');
  // The line end that "echo" adds may or may not be part of the key.
  return values.flatMap((value) => [value, value.replace(/\r?\n$/, '')]);
}

/** Reads `luks`: a Secret, a variable, a file with one on each line, or a list of those and of passphrases. */
export function passphrases(manifests: Manifests): Rule<string[]> {
  return (field, reading) => {
    // Whether it is a passphrase or the name of a Secret cannot be told.
    if (field.text !== undefined)
      return reading.error(field, 'luks must be a list, or a mapping with name, fromEnv or fromFile.');
    const all = (field.isList ? field.items : [field]).flatMap((item) => {
      if (!item.isMapping) return text(item, reading) ?? [];
      if (!isIndirect(item)) return inSecret(item, manifests, reading);
      const value = indirectText(item, reading) ?? '';
      return item.has('fromFile') ? value.split('\n') : value;
    });
    return all.length > 0 || field.isList ? [...new Set(all)].filter(Boolean) : undefined;
  };
}
