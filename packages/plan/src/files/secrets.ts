import type { Reading } from './reading.js';
import type { Field } from './syntax/field.js';

export const isIndirect = (field: Field): boolean => field.has('fromEnv') || field.has('fromFile');

/** The text that `{ fromEnv: NAME }` or `{ fromFile: PATH }` stands for. A file's last line ends are dropped. */
export function indirectText(field: Field, reading: Reading): string | undefined {
  if (field.entries.length > 1)
    return reading.error(field, `${field.key} must have either fromEnv or fromFile, and nothing else.`);
  if (field.has('fromFile')) {
    const file = reading.follow(field.get('fromFile'));
    if (!file) return undefined;
    return (
      file.text.replace(/(?<!\n)\n+$/, '') || reading.error(field, `${file.path} is empty.`, 'missing-secret')
    );
  }
  const name = field.get('fromEnv').text ?? '';
  // What is no name may be the secret itself, put there by a shell.
  if (!/^[a-z_]\w*$/i.test(name))
    return reading.error(field, 'fromEnv must be the name of a variable, with no "$".');
  const value = (reading.options.env ?? process.env)[name];
  if (typeof value === 'string' && value !== '') return value;
  return reading.error(
    field,
    `The variable ${name} is empty or not set. Set it for ${field.key}.`,
    'missing-secret',
  );
}

/** Replaces each `fromEnv` and `fromFile`, at any depth. One that fails stays as it is. */
export function withSecrets(field: Field, reading: Reading): Field {
  if (isIndirect(field)) {
    const text = indirectText(field, reading);
    return text === undefined ? field : field.holding(text);
  }
  if (field.isList) return field.holding(field.items.map((item) => withSecrets(item, reading)));
  if (!field.isMapping) return field;
  return field.holding(new Map(field.entries.map(([key, each]) => [key, withSecrets(each, reading)])));
}
