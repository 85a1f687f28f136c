import { MemoryDisk } from '@drover/testkit';
import { refuse } from '../../../../../test/support/refusals.js';
import { filesIn } from '../tarballs.js';
import { bytesIn, found, shown, snapshotRoutes } from './wire.js';

/** Thick LVM shows what the disks held before. */
export function blankDisk({ driver }, size) {
  const disk = new MemoryDisk(bytesIn(size));
  return driver === 'lvm' ? disk.write(Buffer.alloc(1024, 0xdb), 256 * 1024) : disk;
}

export const poolOf = (sim, name) =>
  found(
    sim.pools.find((pool) => pool.name === name),
    'Storage pool',
  );
export const volumeOf = ({ sim }, pool, name) =>
  found(
    sim.volumes.find((each) => each._pool === pool && each.name === name),
    'Storage volume',
  );

const locationIn = ({ sim, url }, pool) =>
  sim.isClustered && poolOf(sim, pool).driver !== 'ceph' ? url.searchParams.get('target') : '';

function requireFree(sim, pool, name) {
  if (sim.volumes.some((each) => each._pool === pool && each.name === name))
    refuse(409, 'Volume by that name already exists');
}

function requireUnused(sim, { name }) {
  if (sim.instances.some(({ devices }) => Object.values(devices).some(({ source }) => source === name)))
    refuse(400, 'The storage volume is still in use');
}

const addVolume = (call, what, volume) =>
  call.sim.operation(call, what, volume.name, () =>
    call.sim.volumes.push({ ...volume, location: locationIn(call, volume._pool), _snapshots: new Map() }),
  );

async function importVolume(call, _pool) {
  const files = await filesIn(call.bytes);
  const { name, config } = JSON.parse(files['backup/index.yaml']).config.volume;
  const _content = MemoryDisk.from(files['backup/volume.img'], bytesIn(config.size));
  return addVolume(call, 'import', { name, config, _pool, _content });
}

const path = '/storage-pools/{}/volumes/custom';

export const volumeRoutes = {
  [`POST ${path}`](call, _pool) {
    const { sim, body } = call;
    if (!body) return importVolume(call, _pool);
    const { name, description, config, source } = body;
    requireFree(sim, _pool, name);
    const [parent, snapshot] = source?.name.split('/') ?? [];
    const from =
      source &&
      (snapshot
        ? found(volumeOf(call, source.pool, parent)._snapshots.get(snapshot), 'Snapshot')
        : volumeOf(call, source.pool, parent));
    if (source && (source.location ?? '') !== locationIn(call, source.pool))
      refuse(404, 'Storage volume not found');
    const _content = from?._content.clone(bytesIn(config.size)) ?? blankDisk(poolOf(sim, _pool), config.size);
    return addVolume(call, 'create volume', { name, description, config, _pool, _content });
  },
  [`GET ${path}/{}`]: (call, pool, name) => shown(volumeOf(call, pool, name)),
  // It merges the keys, and takes a missing description for an empty one (Incus, storagePoolVolumePatch).
  [`PATCH ${path}/{}`](call, pool, name) {
    const volume = volumeOf(call, pool, name);
    const { description = '', config } = call.body;
    Object.assign(volume, { description, config: { ...volume.config, ...config } });
  },
  [`POST ${path}/{}`](call, pool, name) {
    requireFree(call.sim, pool, call.body.name);
    volumeOf(call, pool, name).name = call.body.name;
  },
  [`DELETE ${path}/{}`](call, pool, name) {
    const volume = volumeOf(call, pool, name);
    requireUnused(call.sim, volume);
    call.sim.volumes = call.sim.volumes.filter((each) => each !== volume);
  },
  'GET /storage-pools/{}/volumes/virtual-machine/{}': ({ sim }, _, name) =>
    found(sim.orphans.includes(name) ? { name } : undefined, 'Storage volume'),
  ...snapshotRoutes(`${path}/{}`, volumeOf),
};
