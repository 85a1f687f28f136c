import {
  type CallContext,
  type CallOptions,
  DroverError,
  type ProviderContext,
  type Resource,
} from '@drover/core';
import { urlPath } from '@drover/core/http';
import { detail, markerOf } from '@drover/core/toolkit';
import type { XmlElement } from '@drover/core/xml';
import type { Engine } from '../api/engine.js';
import { type Body, idOf } from '../api/xml.js';

/** The name of a disk or a temporary machine. It is all that can be set on a disk that the engine copies. */
export const nameOf = ({ id }: Resource): string => `drover-${id}`;

async function onceUnlocked(
  engine: Engine,
  id: string,
  action: string,
  { signal }: CallOptions,
): Promise<XmlElement> {
  const look = async (): Promise<XmlElement | undefined> => {
    const disk = await engine.find(urlPath`/disks/${id}`, { signal });
    const status = disk?.text('status') ?? 'gone';
    if (status === 'ok' || status === 'locked') return status === 'ok' ? disk : undefined;
    throw new DroverError(
      'PLATFORM_FAILED',
      `${action} failed: the disk is ${status}. Look at the engine's events.`,
    );
  };
  return engine.until(look, { signal, copiesData: true, explain: () => `${action} has not ended` });
}

/** The disk gets the resource's id as its own. */
export async function createDisk(
  engine: Engine,
  fields: Body,
  context: ProviderContext,
): Promise<XmlElement> {
  const resource = await context.resources.track('disk');
  const content = { id: resource.id, alias: nameOf(resource), ...fields };
  const change = { action: 'Creating a disk', copiesData: true, signal: context.signal };
  await engine.change('/disks', { ...change, body: ['disk', content] });
  return onceUnlocked(engine, resource.id, change.action, context);
}

/** Copies a disk within its domain, and resolves to the copy. Call `track('copy')` first. */
export async function copyDisk(
  engine: Engine,
  id: string,
  resource: Resource,
  context: ProviderContext,
): Promise<XmlElement> {
  const { signal } = context;
  const action = `Copying the disk ${id}`;
  const domain = idOf(await engine.get(urlPath`/disks/${id}`, { signal }), 'storage_domains.storage_domain');
  const content = { storage_domain: { id: domain }, disk: { alias: nameOf(resource) } };
  await engine.change(urlPath`/disks/${id}/copy`, {
    action,
    body: ['action', content],
    copiesData: true,
    signal,
  });
  const [copy] = await engine.search('/disks', 'alias', nameOf(resource), { signal });
  if (!copy) throw new DroverError('PLATFORM_FAILED', `${action} gave no disk. Look at the engine's events.`);
  await context.resources.update(resource, { diskId: idOf(copy) });
  return onceUnlocked(engine, idOf(copy), action, context);
}

const remove = (engine: Engine, id: string, { signal }: CallContext): Promise<void> =>
  engine.delete(urlPath`/disks/${id}`, { action: `Deleting the disk ${id}`, copiesData: true, signal });

export const deleteDisk = (engine: Engine, { id }: Resource, context: CallContext): Promise<void> =>
  remove(engine, id, context);

/** A copy bears its mark in its name until a machine gets it, and from then on in its description. */
export async function deleteCopy(engine: Engine, resource: Resource, context: CallContext): Promise<void> {
  const id = detail(resource, 'diskId');
  const candidates = id
    ? [(await engine.find(urlPath`/disks/${id}`, context)) ?? []].flat()
    : await engine.search('/disks', 'alias', nameOf(resource), context);
  for (const disk of candidates)
    if (disk.text('alias') === nameOf(resource) || disk.text('description') === markerOf(resource))
      await remove(engine, idOf(disk), context);
}
