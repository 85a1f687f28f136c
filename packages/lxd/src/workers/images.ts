import { createHash } from 'node:crypto';
import { type Choice, DroverError, type ProviderContext } from '@drover/core';
import { findNamed } from '@drover/core/toolkit';
import type { Image, Pool, StorageVolume } from '../api/objects.js';
import { type Planner, placementOf } from '../planner.js';
import { createInstance, rootDevice } from '../resources/instances.js';
import { copyRoot } from '../resources/repack.js';
import { volumePath } from '../resources/volumes.js';

export type Family = 'linux' | 'windows';

/** Marks a template, with the image that it was made from. */
const templateKey = 'user.drover-template';
const ubuntuReleases = ['22.04', '24.04', '26.04'];

const localImages = async (planner: Planner): Promise<Image[]> =>
  (await planner.all('images')).filter(
    ({ type, architecture }) => type === 'virtual-machine' && architecture === 'x86_64',
  );

export async function imageChoices(planner: Planner): Promise<Choice[]> {
  const local = (await localImages(planner)).map(({ fingerprint: id, aliases, properties }) => ({
    ...{ id, name: aliases?.[0]?.name ?? id.slice(0, 12) },
    description: properties?.description,
  }));
  if (await planner.server.isIncus(planner.call)) return local;
  return [
    ...local,
    ...ubuntuReleases.map((each) => ({
      id: `ubuntu:${each}`,
      name: `ubuntu:${each}`,
      description: 'The server downloads it',
    })),
  ];
}

/** The source of an instance, and what tells that image from any other. */
export async function imageOf(planner: Planner, family: Family): Promise<{ id: string; source: object }> {
  const wanted = planner.options.migr_image_map?.[family] || 'ubuntu:22.04';
  const alias = /^ubuntu:(.+)/.exec(wanted)?.[1];
  const remote = {
    type: 'image',
    mode: 'pull',
    protocol: 'simplestreams',
    server: 'https://cloud-images.ubuntu.com/releases',
    alias,
  };
  if (alias && (await planner.server.isIncus(planner.call)))
    throw new DroverError(
      'INVALID_INPUT',
      `Incus cannot fetch ${wanted}. Set migr_image_map.${family} to a local image that has cloud-init and sshd.`,
    );
  if (alias) return { id: wanted, source: remote };
  const images = (await localImages(planner)).map(({ fingerprint: id, aliases }) => {
    const isMeant =
      aliases?.some(({ name }) => name === wanted) || (wanted.length >= 6 && id.startsWith(wanted));
    return { id, name: isMeant ? wanted : (aliases?.[0]?.name ?? id.slice(0, 12)) };
  });
  const { id } = findNamed(images, wanted, {
    noun: 'x86-64 virtual machine image',
    where: 'the server',
    option: `migr_image_map.${family}`,
  });
  return { id, source: { type: 'image', fingerprint: id } };
}

/** Gives the volume that workers' disks are copies of. It is made when first needed, and then stays. */
export async function templateOf(
  planner: Planner,
  family: Family,
  pool: Pool,
  context: ProviderContext,
): Promise<StorageVolume> {
  const { server, call } = planner;
  const [image, query] = [await imageOf(planner, family), await placementOf(planner, call)];
  const name = `drover-template-${createHash('sha256').update(`${image.id} ${query.target}`).digest('hex').slice(0, 12)}`;
  const find = async (): Promise<StorageVolume | undefined> => {
    const found = await server.find<StorageVolume>(
      volumePath({ kind: 'custom', pool: pool.name, name }),
      call,
    );
    if (!found || found.config[templateKey] === image.id) return found;
    throw new DroverError('ALREADY_EXISTS', `The volume ${name} in ${pool.name} is not Drover's. Rename it.`);
  };
  const known = await find();
  if (known) return known;
  context.emit({
    type: 'notice',
    severity: 'info',
    message: `Making a template for workers from ${image.id}, once.`,
  });
  const description = `Drover's template for workers, from ${image.id}`;
  const donor = await createInstance(
    planner,
    { source: image.source, root: rootDevice(pool.name), description },
    context,
  );
  const wanted = { pool: pool.name, driver: pool.driver, description, config: { [templateKey]: image.id } };
  const made = await copyRoot(planner, donor.name, wanted, context);
  await context.resources.release(donor.resource);
  // Only a whole one gets the name, and with it leaves the journal's reach. Another run may have been quicker.
  const renaming = server.change(volumePath(made), {
    json: { name },
    action: 'Naming the template',
    signal: context.signal,
  });
  const failure = await renaming.catch((error: unknown) => error);
  return (await find()) ?? Promise.reject(failure);
}
