import type { CallOptions, DeployedVm, MarkedVm, Volume, VolumeStamp } from '@drover/core';
import { z } from 'zod';
import { type Compute, pathOf } from '../api/compute.js';
import { instanceSchema, type Stored, shortNameOf, storedSchema } from '../api/replies.js';
import { getInstance } from '../resources/instances.js';
import { objectPaths } from '../resources/objects.js';
import { whenReady } from '../resources/storage.js';

type Tagged = Pick<Stored, 'name' | 'tags'>;

const prefix = 'drover-mark:';

/** Each name ends in a UUID. The tag repeats that, in case a copy inherits it. */
const suffixOf = ({ name }: Tagged): string => `:${name.slice(-36)}`;

function markOf(thing: Tagged): string {
  const suffix = suffixOf(thing);
  const tag = thing.tags.find((each) => each.startsWith(prefix) && each.endsWith(suffix));
  return tag?.slice(prefix.length, -suffix.length) ?? '';
}

/** An update replaces the tags as a whole. */
const withMark = (thing: Tagged, mark: string): string[] => [
  ...thing.tags.filter((each) => !each.startsWith(prefix)),
  `${prefix}${mark}${suffixOf(thing)}`,
];

const getVolume = (compute: Compute, { id }: Volume, { signal }: CallOptions): Promise<Stored> =>
  compute.call('GET', pathOf(objectPaths.volume, id), storedSchema, { signal });

/** The platform does not record writes, so the stamp is our own mark. */
export async function stampOf(compute: Compute, volume: Volume, call: CallOptions): Promise<VolumeStamp> {
  return { stamp: markOf(await getVolume(compute, volume, call)) };
}

export async function markVolume(
  compute: Compute,
  volume: Volume,
  mark: string,
  { signal }: CallOptions,
): Promise<void> {
  const stored = await getVolume(compute, volume, { signal });
  const { name, size, properties, description } = stored;
  const body = {
    name,
    size: String(size),
    properties,
    description: description || undefined,
    tags: withMark(stored, mark),
  };
  await compute.call('PUT', pathOf(objectPaths.volume, name), z.unknown(), { body, signal });
  await whenReady(compute, { kind: 'volume', name }, { signal });
}

export async function markVm(
  compute: Compute,
  { id }: DeployedVm,
  mark: string,
  { signal }: CallOptions,
): Promise<void> {
  const instance = await getInstance(compute, id, { signal });
  if (markOf(instance) === mark) return;
  // Left out, the desired state might fall back to its default, which is to run.
  const body = {
    name: id,
    desired_state: instance.desired_state ?? undefined,
    tags: withMark(instance, mark),
  };
  await compute.call('PUT', pathOf('instance', id), z.unknown(), { body, signal });
}

export async function findMarkedVms(
  compute: Compute,
  marks: readonly string[],
  call: CallOptions,
): Promise<MarkedVm[]> {
  return (await compute.list('instance', compute.domain, instanceSchema, call))
    .filter((instance) => marks.includes(markOf(instance)))
    .map((instance) => ({
      mark: markOf(instance),
      vm: { id: instance.name, name: shortNameOf(instance), details: { shape: instance.shape } },
    }));
}
