import type { CallOptions, ProviderContext, Resource } from '@drover/core';
import { unlessRefused } from '@drover/core/http';
import { detail } from '@drover/core/toolkit';
import { z } from 'zod';
import { type Compute, pathOf } from '../api/compute.js';
import { namedSchema } from '../api/replies.js';

/** The API's path for each kind of resource whose name Drover chooses. */
export const objectPaths = {
  volume: 'storage/volume',
  snapshot: 'storage/snapshot',
  'security-list': 'seclist',
  'security-rule': 'secrule',
  'security-application': 'secapplication',
  'security-ip-list': 'seciplist',
  'ip-reservation': 'network/v1/ipreservation',
} as const;

export type ObjectKind = keyof typeof objectPaths;

const progressSchema = z.object({ status: z.string().nullish(), state: z.string().nullish() });

/** The id in a name is the proof of ownership. */
const nameOf = (resource: Resource): string => `${detail(resource, 'stem')}-${resource.id}`;

export interface NewObject {
  kind: ObjectKind;
  /** What its name starts with. Default `drover`. */
  label?: string | undefined;
  fields: object;
}

/** Tracks and creates an object, and does not wait for it. */
export async function createObject(
  compute: Compute,
  { kind, label = 'drover', fields }: NewObject,
  { resources, signal }: ProviderContext,
): Promise<{ name: string; resource: Resource }> {
  const resource = await resources.track(kind, { stem: `${compute.home}/${label}` });
  const [path, name] = [objectPaths[kind], nameOf(resource)];
  await compute
    .call('POST', `/${path}/`, z.unknown(), { body: { ...fields, name }, signal })
    .catch(async (error) => {
      // A try whose reply was lost has taken the name.
      if (!(await compute.find(path, name, namedSchema, { signal }))) throw error;
    });
  return { name, resource };
}

/** Resolves once it is gone. A conflict is waited out only while the object itself is busy. */
export async function removeObject(
  compute: Compute,
  path: string,
  name: string,
  { signal }: CallOptions,
): Promise<void> {
  let isAccepted = false;
  const look = async (): Promise<boolean> => {
    const found = await compute.find(path, name, progressSchema, { signal });
    if (!found || isAccepted) return !found;
    const isBusy = /^(?!running).*(ing|queued)$/i.test(found.status ?? found.state ?? '');
    const request = compute.call('DELETE', pathOf(path, name), z.unknown(), { signal }).then(() => true);
    isAccepted = (await unlessRefused(request, 404, ...(isBusy ? [409] : []))) ?? false;
    return false;
  };
  await compute.until(look, { signal, explain: () => `${name} is still there` });
}

export const deleteObject = (
  compute: Compute,
  kind: ObjectKind,
  resource: Resource,
  call: CallOptions,
): Promise<void> => removeObject(compute, objectPaths[kind], nameOf(resource), call);
