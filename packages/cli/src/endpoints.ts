import { dirname, join } from 'node:path';
import {
  DroverError,
  type ExportProvider,
  fileStore,
  type ImportProvider,
  type ProviderFactory,
  type StateStore,
} from '@drover/core';
import { parseDocument } from '@drover/core/toolkit';
import { z } from 'zod';
import type { Flags, Invocation } from './flags.js';
import { loadPlugin } from './plugins.js';
import { readUserFile } from './user-files.js';

const endpointSchema = z.strictObject({
  provider: z.string(),
  connection: z.unknown().optional(),
  options: z.record(z.string(), z.unknown()).nullish(),
});
type Endpoint = z.infer<typeof endpointSchema> & { baseFolder?: string };

export const isEndpointFile = (path: string): boolean => /\.(ya?ml|json)$/i.test(path);

async function readEndpointFile(path: string): Promise<Endpoint> {
  const { parse, YAMLParseError } = await import('yaml');
  const text = await readUserFile(path, 'an endpoint file');
  let document: unknown;
  try {
    document = parse(text, { logLevel: 'error' });
  } catch (error) {
    // The parser's own message quotes the line, which may hold a password.
    const where =
      error instanceof YAMLParseError ? ` at line ${error.linePos?.[0].line} (${error.code})` : '';
    throw new DroverError('INVALID_INPUT', `${path} is not valid YAML or JSON${where}. Correct it.`);
  }
  return { ...parseDocument(endpointSchema, document, `endpoint file ${path}`), baseFolder: dirname(path) };
}

/** A value is text wherever the option takes text, and otherwise JSON, such as `true`, `4` or a map. */
export function optionValue(schema: z.ZodType, key: string, text: string): unknown {
  const faultsOf = (value: unknown): number => schema.safeParse({ [key]: value }).error?.issues.length ?? 0;
  try {
    const value: unknown = JSON.parse(text);
    return faultsOf(value) < faultsOf(text) ? value : text;
  } catch {
    return text;
  }
}

function create<P>(
  factory: ProviderFactory<P> | undefined,
  role: string,
  endpoint: Endpoint,
  pairs: [string, string][] = [],
): P {
  if (!factory)
    throw new DroverError(
      'INVALID_INPUT',
      `The provider "${endpoint.provider}" cannot be a ${role}. Choose another.`,
    );
  const given = Object.fromEntries(
    pairs.map(([key, text]) => [key, optionValue(factory.options, key, text)]),
  );
  return factory.create(
    { connection: endpoint.connection ?? {}, options: { ...endpoint.options, ...given } },
    endpoint.baseFolder,
  );
}

export async function openSource(
  argument: string,
  { flags: { format, sourceOption = [] }, providers }: Invocation,
): Promise<ExportProvider> {
  const endpoint = isEndpointFile(argument)
    ? await readEndpointFile(argument)
    : { provider: 'ova', connection: { path: argument } };
  const pairs: [string, string][] = format ? [['disk_format', format], ...sourceOption] : sourceOption;
  const source = create((await loadPlugin(endpoint.provider)).source, 'source', endpoint, pairs);
  providers.push(source);
  return source;
}

export async function openTarget(
  argument: string,
  { flags, providers }: Invocation,
): Promise<ImportProvider> {
  const endpoint = isEndpointFile(argument)
    ? await readEndpointFile(argument)
    : { provider: 'qemu', connection: { path: argument } };
  const target = create((await loadPlugin(endpoint.provider)).target, 'target', endpoint, flags.targetOption);
  providers.push(target);
  return target;
}

/** A folder keeps its own state, so that the two are moved, backed up and deleted together. */
export function openStore(target: string | undefined, { state }: Flags): StateStore {
  return fileStore(
    state ?? join(target === undefined || isEndpointFile(target) ? '.' : target, '.drover', 'state'),
  );
}
