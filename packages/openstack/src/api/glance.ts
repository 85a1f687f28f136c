import type { CallOptions } from '@drover/core';
import { unlessRefused, urlPath } from '@drover/core/http';
import { z } from 'zod';
import { GiB } from './cinder.js';
import type { Cloud } from './cloud.js';
import { text } from './replies.js';
import type { Query } from './service.js';

const bytes = z
  .number()
  .nullish()
  .transform((value) => value ?? 0);
const image = z.looseObject({
  id: z.string(),
  name: text,
  status: z.string(),
  disk_format: text,
  size: bytes,
  virtual_size: bytes,
  min_disk: bytes,
  min_ram: bytes,
});

/** Its properties stand beside these keys. */
export type Image = z.infer<typeof image>;

/** Resolves to `undefined` if it is gone, or no longer shared with the project. */
export function findImage(cloud: Cloud, id: string, { signal }: CallOptions): Promise<Image | undefined> {
  return unlessRefused(cloud.glance.json('GET', urlPath`/images/${id}`, image, { signal }), 403, 404);
}

export function listImages(cloud: Cloud, query: Query, { signal }: CallOptions): Promise<Image[]> {
  return cloud.glance.list('/images', 'images', image, { query: { limit: '200', ...query }, signal });
}

/** The smallest volume that holds it, in GiB. */
export function imageGiB({ size, virtual_size, min_disk }: Image): number {
  return Math.max(Math.ceil(Math.max(size, virtual_size) / GiB), min_disk, 1);
}
