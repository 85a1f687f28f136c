import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

/** Checks traffic against the declarations that Oracle generates from its API documents. */

const libraries = ['oci-core', 'oci-identity', 'oci-objectstorage', 'oci-workrequests'].map((name) =>
  join(dirname(createRequire(import.meta.url).resolve(name)), 'lib'),
);
// The SDK has no one rule for the hyphens in its file names.
const fileNames = new Map(
  libraries
    .flatMap((library) => readdirSync(join(library, 'model')))
    .map((file) => file.replace(/\..*/, ''))
    .map((name) => [name.replaceAll('-', ''), name]),
);
const fileOf = (name) => fileNames.get(name.toLowerCase()) ?? name.replace(/\B[A-Z]/g, '-$&').toLowerCase();
const texts = new Map();

function read(path) {
  if (!texts.has(path)) texts.set(path, readFileSync(path, 'utf8').replace(/\/\*\*.*?\*\//gs, ''));
  return texts.get(path);
}

function fieldsOf(path) {
  const [, parent, body] = /interface \w+(?: extends (?:model\.(\w+)|\S+))? \{(.*?)^\}/ms.exec(read(path));
  const own = [...body.matchAll(/^ {4}"?(\w+)"?(\??): (\{.*?^ {4}\}|[^;]+);/gms)].map(
    ([, name, mark, type]) => [name, { isRequired: !mark, type }],
  );
  return new Map([...(parent ? fieldsOf(join(dirname(path), `${fileOf(parent)}.d.ts`)) : []), ...own]);
}

function modelFaults(value, name, library, at) {
  const base = join(library, 'model', fileOf(name));
  const [, discriminator] = /switch \(obj\.(\w+)\)/.exec(read(`${base}.js`)) ?? [];
  if (discriminator) {
    const [, subtype] =
      new RegExp(`case "${value[discriminator]}":\\s+return model\\.(\\w+)`).exec(read(`${base}.js`)) ?? [];
    return subtype ? modelFaults(value, subtype, library, at) : [`${at}.${discriminator} names no ${name}`];
  }
  const fields = fieldsOf(`${base}.d.ts`);
  const [, tag, tagValue] =
    new RegExp(`^ {4}${name}\\.(\\w+) = "(\\w+)";`, 'm').exec(read(`${base}.js`)) ?? [];
  if (tag && value[tag] !== tagValue) return [`${at}.${tag} is not "${tagValue}"`];
  const given = Object.entries(value).filter(([, each]) => each !== null);
  return [
    ...[...fields].flatMap(([key, { isRequired }]) =>
      isRequired && (value[key] ?? null) === null ? `${at}.${key} is missing` : [],
    ),
    ...given.flatMap(([key, each]) =>
      fields.has(key)
        ? faultsIn(each, fields.get(key).type, library, `${at}.${key}`)
        : `${at}.${key} is unknown`,
    ),
  ];
}

function faultsIn(value, type, library, at) {
  const unless = (isMet) => (isMet ? [] : [`${at} is no ${type}`]);
  const [item, entry] = [
    /^Array<(.*)>$/s.exec(type)?.[1] ?? /^(\S+)\[\]$/.exec(type)?.[1],
    /^\{\s+\[key: string\]: (.*);\s+\}$/s.exec(type)?.[1],
  ];
  if (item)
    return Array.isArray(value)
      ? value.flatMap((each) => faultsIn(each, item, library, `${at}[]`))
      : unless(false);
  if (entry)
    return Object.entries(value).flatMap(([key, each]) => faultsIn(each, entry, library, `${at}.${key}`));
  if (type === 'Date') return unless(!Number.isNaN(Date.parse(value)));
  if (!type.includes('.')) return unless(typeof value === type);
  const [owner, name] = type.split('.');
  if (owner === 'model') {
    const models = type.split(' | ').map((each) => each.slice('model.'.length));
    const results = models.map((each) => modelFaults(value, each, library, at));
    return results.sort((a, b) => a.length - b.length)[0];
  }
  const members = new RegExp(`enum ${name} \\{[^}]*`).exec(
    read(join(library, 'model', `${fileOf(owner)}.d.ts`)),
  )[0];
  return unless(members.includes(`"${value}"`));
}

/** What the SDK's models have against one call of the simulator, and its reply. */
export function faultsOf({ operation, body, query, reply }) {
  const pathIn = (library, kind) => join(library, kind, `${fileOf(operation)}-${kind}.d.ts`);
  // Several services have work requests, and ours are those of the last.
  const library = libraries[operation.includes('WorkRequest') ? 'findLast' : 'find']((each) =>
    existsSync(pathIn(each, 'request')),
  );
  const [request, response] = ['request', 'response'].map((kind) => [...fieldsOf(pathIn(library, kind))]);
  const typeIn = (fields) =>
    fields.find(([key, { type }]) => key === 'value' || /^(Array<)?model\./.test(type))?.[1].type;
  const code = read(join(library, 'client.js'));
  const [, parameters] = /queryParams = \{(.*?)\};/s.exec(code.slice(code.indexOf(`\n    ${operation}(`)));
  const needed = request.filter(([key, { isRequired }]) => isRequired && parameters.includes(`"${key}"`));
  return [
    ...needed.flatMap(([key]) => (key in query ? [] : `${operation} query.${key} is missing`)),
    ...(body ? faultsIn(body, typeIn(request), library, `${operation} request`) : []),
    ...(reply ? faultsIn(JSON.parse(reply), typeIn(response), library, `${operation} reply`) : []),
  ];
}
