import { type CallOptions, DroverError } from '@drover/core';
import { unlessRefused, urlPath } from '@drover/core/http';
import { z } from 'zod';
import type { Cloud } from './cloud.js';
import { named, text } from './replies.js';

/** Cinder counts in these, and calls them gigabytes. */
export const GiB: number = 1024 ** 3;

export type CinderKind = 'volume' | 'snapshot' | 'backup';

const thing = z.object({
  id: z.string(),
  name: text,
  description: text,
  status: z.string(),
  size: z
    .number()
    .nullish()
    .transform((size) => size ?? 0),
  fail_reason: text,
});
const volume = thing.extend({
  volume_type: text,
  bootable: z.union([z.string(), z.boolean()]).transform((value) => String(value).toLowerCase() === 'true'),
  encrypted: z.boolean().default(false),
  attachments: z.array(z.object({ server_id: text, device: text })).default([]),
  metadata: z.record(z.string(), z.unknown()).catch({}),
  volume_image_metadata: z.record(z.string(), z.unknown()).default({}),
});
const backup = thing.extend({ container: text, data_timestamp: text });

/** A volume, snapshot or backup. */
export type CinderThing = z.infer<typeof thing>;
export type CinderVolume = z.infer<typeof volume>;
export type CinderBackup = z.infer<typeof backup>;

export const cinderPath = (kind: CinderKind, id: string): string => `/${kind}s${urlPath`/${id}`}`;

export function findThing(
  cloud: Cloud,
  kind: CinderKind,
  id: string,
  { signal }: CallOptions,
): Promise<CinderThing | undefined> {
  return cloud.cinder.find(cinderPath(kind, id), kind, thing, { signal });
}

export function listThings(
  cloud: Cloud,
  kind: CinderKind,
  name: string,
  { signal }: CallOptions,
): Promise<CinderThing[]> {
  return cloud.cinder.list(`/${kind}s/detail`, `${kind}s`, thing, { query: { name }, signal });
}

export function findVolume(
  cloud: Cloud,
  id: string,
  { signal }: CallOptions,
): Promise<CinderVolume | undefined> {
  return cloud.cinder.find(cinderPath('volume', id), 'volume', volume, { signal });
}

export function getVolume(cloud: Cloud, id: string, { signal }: CallOptions): Promise<CinderVolume> {
  return cloud.cinder.get(cinderPath('volume', id), 'volume', volume, { signal });
}

export function getBackup(cloud: Cloud, id: string, { signal }: CallOptions): Promise<CinderBackup> {
  return cloud.cinder.get(cinderPath('backup', id), 'backup', backup, { signal });
}

export function listBackups(
  cloud: Cloud,
  volumeId: string,
  { signal }: CallOptions,
): Promise<CinderBackup[]> {
  return cloud.cinder.list('/backups/detail', 'backups', backup, { query: { volume_id: volumeId }, signal });
}

export function listVolumeTypes(
  cloud: Cloud,
  { signal }: CallOptions,
): Promise<{ id: string; name: string }[]> {
  return cloud.cinder.list('/types', 'volume_types', named, { signal });
}

/** Why something failed, which Cinder tells a member only in its messages. */
async function reasonFor(
  cloud: Cloud,
  { id, fail_reason }: CinderThing,
  signal: AbortSignal | undefined,
): Promise<string> {
  if (fail_reason) return fail_reason;
  const message = z.object({ resource_uuid: text, user_message: text });
  const options = {
    query: { resource_uuid: id },
    headers: { 'openstack-api-version': 'volume 3.5' },
    signal,
  };
  const messages = await unlessRefused(
    cloud.cinder.list('/messages', 'messages', message, options),
    400,
    403,
    404,
    406,
  );
  return (
    messages?.find(({ resource_uuid }) => resource_uuid === id)?.user_message ?? 'Cinder gives no reason'
  );
}

export async function failureOf(
  cloud: Cloud,
  kind: CinderKind,
  found: CinderThing,
  { signal }: CallOptions,
): Promise<DroverError> {
  const reason = (await reasonFor(cloud, found, signal)).replace(/\.$/, '');
  return new DroverError(
    'PLATFORM_FAILED',
    `The ${kind} ${found.id} is in the state "${found.status}": ${reason}. The cloud's operator can see more in Cinder's log.`,
  );
}

/** Waits until something that was just created or released can be used. An error state ends the wait. */
export function untilAvailable(
  cloud: Cloud,
  kind: CinderKind,
  id: string,
  { signal, copiesData }: CallOptions & { copiesData?: boolean },
): Promise<CinderThing> {
  let status = '';
  const look = async (): Promise<CinderThing | false> => {
    const found = await cloud.cinder.get(cinderPath(kind, id), kind, thing, { signal });
    status = found.status;
    if (status.startsWith('error')) throw await failureOf(cloud, kind, found, { signal });
    return status === 'available' && found;
  };
  return cloud.until(look, { signal, copiesData, explain: () => `The ${kind} ${id} is still "${status}"` });
}
