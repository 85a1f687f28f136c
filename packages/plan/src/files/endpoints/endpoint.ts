import { dirname } from 'node:path';
import type { ExportProvider, ImportProvider, ProviderFactory } from '@drover/core';
import { toDroverError } from '@drover/core/toolkit';
import type { z } from 'zod';
import { isDocumentPath, type Reading } from '../reading.js';
import { withSecrets } from '../secrets.js';
import { Field } from '../syntax/field.js';
import { later, readFields, text } from '../values.js';
import { type Documents, withDefaults } from './coriolis-conf.js';
import { nameIn, validated } from './schemas.js';

/** The provider of each role. */
export interface Providers {
  source: ExportProvider;
  target: ImportProvider;
}
export type Role = keyof Providers;

/** An endpoint as it is written, before its provider has seen it. */
export interface Endpoint extends Documents {
  /** Where it is written. Relative paths start from that file's folder. */
  at: Field;
  provider: string;
  /** The path of a `coriolis.conf`. */
  defaults?: Field | undefined;
  /** Whether keys that the provider does not take are only reported, as those of a Secret are. */
  isShared?: boolean;
}

function onlyDocument(path: Field, reading: Reading): Field | undefined {
  const documents = reading.documents(path);
  if (!documents) return undefined;
  const [first, second] = documents;
  if (first?.isMapping && !second) return first;
  const origin = (second ?? first)?.origin ?? { file: path.resolve(path.text ?? ''), line: 1 };
  return reading.refuse({ origin }, 'This file must hold one mapping of keys to values, and nothing else.');
}

/** A connection or options: inline, or the path of a file. */
function documentOf(field: Field, reading: Reading): Field | undefined {
  if (field.text !== undefined) {
    // Other text may be a URL with a password in it.
    if (isDocumentPath(field.text)) return onlyDocument(field, reading);
  } else if (!field.isList) return field.with({});
  return reading.refuse(field, `${field.key} must be a mapping, or the path of a .json or .yaml file.`);
}

function inlineEndpoint(at: Field, reading: Reading): Endpoint | undefined {
  const rules = { provider: text, connection: later, options: later, defaults: later };
  const { provider, defaults } = readFields(at, reading, rules);
  const [connection, options] = [at.get('connection'), at.get('options')].map((each) =>
    documentOf(each, reading),
  );
  if (!provider) return reading.refuse(at, 'An endpoint needs a provider, such as "provider: vsphere".');
  return connection && options && { at, provider, connection, options, defaults };
}

/** Reads a mapping, the path of an endpoint file, or another path: an OVA as a source, and a folder as a target. */
export function endpointOf(field: Field, role: Role, reading: Reading): Endpoint | undefined {
  if (field.text === undefined) return inlineEndpoint(field, reading);
  if (isDocumentPath(field.text)) {
    const document = onlyDocument(field, reading);
    return document && inlineEndpoint(document, reading);
  }
  const provider = role === 'source' ? 'ova' : 'qemu';
  return {
    at: field,
    provider,
    connection: field.with({ path: field.holding(field.text) }),
    options: field.with({}),
  };
}

/** A path that the caller gave, and so starts from the working directory. */
export const givenPath = (key: string, path: string): Field => new Field({ file: '', line: 0 }, key, path);

function takenKeys({ connection, provider }: Endpoint, schema: z.ZodType, reading: Reading): Field {
  const isTaken = ([key, field]: [string, Field]): boolean =>
    Boolean(nameIn(schema, key) ?? reading.ignore(field, `a connection to ${provider} has no such key`));
  return connection.holding(new Map(connection.entries.filter(isTaken)));
}

/** Gives options that win over an endpoint's own. */
export type Overrides = (schema: z.ZodType) => Record<string, unknown>;

function fieldOf(key: string, value: unknown): Field {
  const field = givenPath(key, '');
  if (Array.isArray(value)) return field.holding(value.map((item) => fieldOf(key, item)));
  if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean')
    return field.holding(value);
  if (!value) return field.holding(null);
  return field.holding(new Map(Object.entries(value).map(([name, each]) => [name, fieldOf(name, each)])));
}

function overridden(options: Field, schema: z.ZodType, overrides: Record<string, unknown>): Field {
  const names = Object.keys(overrides).map((key) => nameIn(schema, key) ?? key);
  const kept = options.entries.filter(([key]) => !names.includes(nameIn(schema, key) ?? key));
  return options.holding(new Map([...kept, ...fieldOf('', overrides).entries]));
}

/** Creates an endpoint's provider, or reports why that cannot be done. */
export async function createProvider<R extends Role>(
  endpoint: Endpoint,
  role: R,
  reading: Reading,
  overrides?: Overrides,
): Promise<Providers[R] | undefined> {
  const { at, provider } = endpoint;
  try {
    const plugin: { [Each in Role]?: ProviderFactory<Providers[Each]> } =
      await reading.options.loadPlugin(provider);
    const factory = plugin[role];
    if (!factory)
      return reading.refuse(at, `The provider "${provider}" cannot be a ${role}. Choose another.`);
    const given = {
      connection: endpoint.isShared ? takenKeys(endpoint, factory.connection, reading) : endpoint.connection,
      options: overrides
        ? overridden(endpoint.options, factory.options, overrides(factory.options))
        : endpoint.options,
    };
    const { defaults } = reading.options;
    const conf = endpoint.defaults ?? (defaults ? givenPath('defaults', defaults) : undefined);
    const roles = { provider, factory, other: plugin[role === 'source' ? 'target' : 'source'] };
    const documents = conf ? withDefaults(given, conf, roles, reading) : given;
    if (!documents) return undefined;
    const [connection, options] = (['connection', 'options'] as const).map((part) =>
      validated(withSecrets(documents[part], reading), factory[part], `${provider} ${part}`, reading),
    );
    if (!connection || !options) return undefined;
    return factory.create({ connection, options }, dirname(at.origin.file));
  } catch (error) {
    return reading.refuse(at, toDroverError(error).message);
  }
}
