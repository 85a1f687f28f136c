import { createHash } from 'node:crypto';
import { z } from 'zod';
import type { ExportProvider } from '../contracts/export-provider.js';
import type { ImportProvider } from '../contracts/import-provider.js';
import type { LiveSource, LiveTarget } from '../contracts/live.js';
import { DroverError } from '../errors.js';
import type { EventListener } from '../events.js';
import { type Maps, mapsShape } from '../model/maps.js';
import type { StateStore } from '../store/state-store.js';
import { parseDocument } from '../toolkit/documents.js';

/** Options of {@link createLiveMigration}. */
export interface LiveMigrationOptions {
  source: ExportProvider;
  /** Without one, the machine goes to another host of its source. */
  target?: ImportProvider | undefined;
  /** The machine's id or exact name at the source. */
  vm: string;
  store: StateStore;
  /** The state key. Default: derived from the endpoints and `vm`. */
  id?: string;
  /** Errors that it throws are ignored. */
  onEvent?: EventListener;
  /** Each map given here replaces that in the target's options. */
  maps?: Maps;
  /** Labels that the new host must have. Default: the platform chooses. */
  hostSelector?: Record<string, string> | undefined;
}

export interface LiveSetup extends LiveMigrationOptions {
  id: string;
  /** Both providers, as one text. */
  endpoints: string;
  sender: LiveSource;
  receiver: LiveTarget | undefined;
}

const given = z.custom((value) => typeof value === 'object' && value !== null, 'must be an object');
const optionsSchema = z.strictObject({
  source: given,
  target: given.optional(),
  vm: z.string().min(1),
  store: given,
  id: z.string().optional(),
  onEvent: z.custom((value) => typeof value === 'function', 'must be a function').optional(),
  maps: z.strictObject(mapsShape).optional(),
  hostSelector: z.record(z.string(), z.string()).optional(),
});

export function resolveLiveSetup(options: LiveMigrationOptions): LiveSetup {
  parseDocument(optionsSchema, options, 'live migration options');
  const { source, target, vm } = options;
  const [sender, receiver] = [source.live, target?.live];
  if (!sender || (target && receiver?.protocol !== sender.protocol))
    throw new DroverError(
      'UNSUPPORTED',
      `${source.name} cannot move a running machine${target ? ` to ${target.name}` : ''}. Use a warm cutover.`,
    );
  if (options.maps && !target)
    throw new DroverError('INVALID_INPUT', 'Maps have no effect without a target. Give one, or drop them.');
  const endpoints = [source, target ?? []]
    .flat()
    .map(({ name, endpoint }) => `${name} at ${endpoint}`)
    .join(' to ');
  const digest = createHash('sha256').update(JSON.stringify([endpoints, vm]));
  const id =
    options.id ?? `live-${vm.replace(/[^\w-]+/g, '_').slice(0, 35)}-${digest.digest('hex').slice(0, 12)}`;
  return { ...options, id, endpoints, sender, receiver };
}
