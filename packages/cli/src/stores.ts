import { join } from 'node:path';
import { DroverError, fileStore, type StateStore } from '@drover/core';
import { isEndpointFile } from './endpoints.js';
import type { Invocation } from './flags.js';

export const isUrl = (place: string): boolean => /^\s*[a-z][a-z+]+:\/\//i.test(place);

/** Anyone on this host can read a command's arguments. */
export function refusePassword(url: string, variable: string): void {
  if (/^[^/]*\/\/[^@]*:.*@|[?&]password=/is.test(url))
    throw new DroverError('INVALID_INPUT', `A password in an argument is no secret. Put it in ${variable}.`);
}

/** @param place A folder, or a PostgreSQL URL, whose `schema` parameter is ours. */
export async function storeAt(place: string, { flags, closing }: Invocation): Promise<StateStore> {
  const { lease: leaseExpiryMs } = flags;
  if (!isUrl(place)) return fileStore(place, { leaseExpiryMs });
  refusePassword(place, 'PGPASSWORD or ~/.pgpass');
  const schema = new URLSearchParams(place.split('?')[1]).get('schema') ?? undefined;
  const store = (await import('@drover/store-postgres')).postgresStore({ url: place, schema, leaseExpiryMs });
  closing.push(store);
  return store;
}

/** A folder keeps its own state, so that the two are moved, backed up and deleted together. */
export function openStore(target: string | undefined, invocation: Invocation): Promise<StateStore> {
  const home = target === undefined || isEndpointFile(target) ? '.' : target;
  return storeAt(invocation.flags.state ?? join(home, '.drover', 'state'), invocation);
}
