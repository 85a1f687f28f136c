import { didYouMean } from '@drover/core/toolkit';
import type { Expression, Loop, Scalar, Scope } from './expression.js';
import { machine, type Shape } from './fields.js';
import { mistake, type Token } from './tokens.js';

/** How far a path such as `nics[*].addresses[0].address` has been followed. */
interface Place {
  path: string;
  shape: Shape;
  loops: Loop[];
  read(scope: Scope): unknown;
}

const itemsOf = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);

function intoList(place: Place, index: string, token: Token): Place {
  if (place.shape.type !== 'list') throw mistake(token, `${place.path} is not a list. Remove ${index}.`);
  const [path, shape] = [place.path + index, place.shape.item];
  const items = (scope: Scope): unknown[] => itemsOf(place.read(scope));
  if (index !== '[*]')
    return { ...place, path, shape, read: (scope) => items(scope)[Number(index.slice(1, -1))] };
  return { path, shape, loops: [...place.loops, { path, items }], read: (scope) => scope.items.get(path) };
}

const eachItem = (place: Place, token: Token): Place =>
  place.shape.type === 'list' ? intoList(place, '[*]', token) : place;

function intoField(place: Place, wanted: string, token: Token): Place {
  if (place.shape.type !== 'record')
    throw mistake(token, `${place.path} has no fields. Remove ".${wanted}".`);
  const { fields } = place.shape;
  const prefix = place.path && `${place.path}.`;
  const found = Object.entries(fields).find(([name]) => name.toLowerCase() === wanted.toLowerCase());
  if (!found) {
    const names = Object.keys(fields);
    const fix = didYouMean(wanted, names) || ` Put text between quotes, or use one of: ${names.join(', ')}.`;
    throw mistake(token, `there is no field "${prefix}${wanted}".${fix}`);
  }
  const [name, field] = found;
  const read = (scope: Scope): unknown => {
    const owner = place.read(scope);
    return owner === undefined ? undefined : (field.read(owner) ?? undefined);
  };
  return { ...place, path: prefix + name, shape: field.shape, read };
}

/** The field that a word names. A list with no index stands for each of its items. */
export function fieldAt(token: Token): Expression {
  let place: Place = { path: '', shape: machine, loops: [], read: ({ vm }) => vm };
  // Forklift's host is a record, and ours is its name.
  for (const step of token.text.replace(/^host\.name$/i, 'host').match(/\w+|\[.*?\]/g) ?? []) {
    place = step.startsWith('[')
      ? intoList(place, step, token)
      : intoField(eachItem(place, token), step, token);
  }
  const { shape, loops, read } = eachItem(place, token);
  const { column } = token;
  if (shape.type === 'record' || shape.type === 'list') {
    return { type: 'record', column, loops, read: (scope) => (read(scope) === undefined ? undefined : true) };
  }
  return { ...shape, column, loops, read: (scope) => read(scope) as Scalar };
}
