import type { ProviderFactory } from '@drover/core';
import { z } from 'zod';
import type { Outcome } from '../flags.js';
import { loadPlugin } from '../plugins.js';

function schemasOf(factory: ProviderFactory<unknown> | undefined): object | undefined {
  const convert = (document: z.ZodType): object =>
    z.toJSONSchema(document, { io: 'input', unrepresentable: 'any' });
  return factory && { connection: convert(factory.connection), options: convert(factory.options) };
}

export async function schema(provider: string): Promise<Outcome> {
  const { source, target } = await loadPlugin(provider);
  const json = { source: schemasOf(source), target: schemasOf(target) };
  return { json, lines: [JSON.stringify(json, null, 2)] };
}
