import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { DroverError, type ProviderContext } from '@drover/core';
import { toDroverError } from '@drover/core/toolkit';
import { extract, pack } from 'tar-stream';
import type { Pool } from '../api/objects.js';
import { placementOf, type Setup } from '../planner.js';
import { instancePath, ownerKey, sizeText } from './instances.js';
import { type NewCustom, type Place, trackCustom, volumesPath } from './volumes.js';

type Wanted = NewCustom & { driver: Pool['driver']; config?: Record<string, string> };

/** Turns the backup of an instance into that of a custom volume. `indexOf` gives its `index.yaml`, by the disk's size. */
async function* repacked(
  backup: AsyncIterable<Buffer>,
  indexOf: (sizeBytes: number) => object,
): AsyncGenerator<Buffer> {
  const [entries, packed, zipped] = [extract(), pack(), createGzip({ level: 1, chunkSize: 2 ** 20 })];
  const move = async (): Promise<void> => {
    for await (const entry of entries) {
      const { name, size = 0 } = entry.header;
      if (name !== 'backup/virtual-machine.img') {
        entry.resume();
        continue;
      }
      // JSON is YAML.
      packed.entry({ name: 'backup/index.yaml' }, JSON.stringify(indexOf(size)));
      await pipeline(entry, packed.entry({ name: 'backup/volume.img', size, mode: 0o600 }));
      return packed.finalize();
    }
    throw new DroverError(
      'PLATFORM_FAILED',
      'The backup of the instance holds no disk. Check that its image is of a virtual machine.',
    );
  };
  const fail = (error: unknown): unknown => zipped.destroy(toDroverError(error, 'Repacking a disk'));
  pipeline(packed, zipped).catch(() => undefined);
  const source = Readable.from(backup, { objectMode: false }).on('error', fail);
  source.pipe(createGunzip({ chunkSize: 2 ** 20 }).on('error', fail)).pipe(entries);
  move().catch(fail);
  try {
    yield* zipped;
  } finally {
    source.destroy();
    entries.destroy();
  }
}

export async function importRoot(
  setup: Setup,
  backup: AsyncIterable<Buffer>,
  wanted: Wanted,
  context: ProviderContext,
): Promise<Place> {
  const { pool, driver, description } = wanted;
  const query = await placementOf(setup, context);
  const { place, resource } = await trackCustom(wanted, context);
  const { name } = place;
  const indexOf = (sizeBytes: number): object => {
    const config = { ...wanted.config, size: sizeText(sizeBytes), [ownerKey]: resource.id };
    const volume = { name, description, type: 'custom', content_type: 'block', config };
    return {
      name,
      backend: driver,
      pool,
      type: 'custom',
      optimized: false,
      optimized_header: false,
      config: { volume },
    };
  };
  const [headers, body] = [{ 'content-type': 'application/octet-stream' }, repacked(backup, indexOf)];
  await setup.server.change(volumesPath(pool), {
    headers,
    body,
    query,
    action: `Importing ${name}`,
    copiesData: true,
    signal: context.signal,
  });
  return place;
}

/** No call copies an instance's root to a custom volume, so it goes through this host. The backup goes with the instance. */
export async function copyRoot(
  setup: Setup,
  instance: string,
  wanted: Wanted,
  context: ProviderContext,
): Promise<Place> {
  const [{ server }, { signal }, path] = [setup, context, `${instancePath(instance)}/backups`];
  const json = {
    name: 'drover',
    instance_only: true,
    optimized_storage: false,
    compression_algorithm: 'gzip',
  };
  await server.change(path, { json, action: `The backup of ${instance}`, copiesData: true, signal });
  const reply = await server.retrying(() => server.send(`${path}/drover/export`, { signal }), { signal });
  return importRoot(setup, reply.body, wanted, context).finally(reply.discard);
}
