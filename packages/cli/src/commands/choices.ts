import { type Choice, DroverError, listChoices, type Size } from '@drover/core';
import { formatBytes } from '@drover/core/toolkit';
import { openSource, openTarget } from '../endpoints.js';
import type { Invocation, Outcome } from '../flags.js';

function describe(choice: Choice | Size): string {
  const { id, name, description } = choice;
  const notes = [
    id !== name && `id ${id}`,
    'cpuCount' in choice && `${choice.cpuCount} CPU, ${formatBytes(choice.memoryBytes)}`,
    description,
  ].filter(Boolean);
  return notes.length > 0 ? `  ${name} (${notes.join(', ')})` : `  ${name}`;
}

export async function choices(role: string, endpoint: string, invocation: Invocation): Promise<Outcome> {
  if (role !== 'source' && role !== 'target')
    throw new DroverError(
      'INVALID_INPUT',
      `"${role}" is no role. Give "source" or "target" before the endpoint.`,
    );
  const provider = await (role === 'source' ? openSource : openTarget)(endpoint, invocation);
  const json = await listChoices(provider, { signal: invocation.signal });
  const { options, ...lists } = json;
  const lines = Object.entries<Choice[]>({ ...lists, ...options }).flatMap(([title, list]) =>
    list.length > 0 ? [title, ...list.map(describe)] : [],
  );
  return { json, lines: lines.length > 0 ? lines : [`${endpoint} has nothing to choose from.`] };
}
