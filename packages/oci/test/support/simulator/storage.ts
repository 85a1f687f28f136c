import { MemoryDisk } from '@drover/testkit';
import { must } from './wire.js';

export const holdersOf = (sim, id) => [
  ...sim.living('volumeattachment').filter(({ volumeId }) => volumeId === id),
  ...sim.living('bootattachment').filter(({ bootVolumeId }) => bootVolumeId === id),
];

export function addVolume(sim, kind, fields, disk?) {
  const { sizeInGBs } = fields;
  must(
    Number.isInteger(sizeInGBs) && sizeInGBs >= 50 && sizeInGBs <= 32_768,
    'The size must be between 50 GB and 32,768 GB',
  );
  const blank = () => new MemoryDisk(sizeInGBs * 2 ** 30).write(sim.leftovers ?? Buffer.alloc(0), 0);
  return sim.add(kind, { ...fields, sizeInMBs: sizeInGBs * 1024, isHydrated: true, _disk: disk ?? blank() });
}

const createVolume =
  (kind) =>
  (sim, { body }) => {
    if (!body.sourceDetails) {
      must(kind === 'volume', 'There is no blank boot volume');
      const volume = addVolume(sim, kind, body);
      return sim.move(volume, 'PROVISIONING', sim.failureOf(volume) ? 'FAULTY' : 'AVAILABLE');
    }
    const type = body.sourceDetails.type.toLowerCase();
    must([kind, `${kind}backup`].includes(type), 'Invalid source type');
    const source = sim.get(body.sourceDetails.id, type);
    must(
      source.lifecycleState === 'AVAILABLE' && source.isHydrated !== false,
      'The source is not ready',
      409,
    );
    must(
      type !== kind || source.availabilityDomain === body.availabilityDomain,
      'A clone must be in the availability domain of its source',
    );
    // A clone has its source's size unless it asks for a larger one ("Cloning a Block Volume").
    const { sizeInGBs = source.sizeInGBs } = body;
    must(sizeInGBs >= source.sizeInGBs, 'A copy cannot be smaller than its source');
    // Whose tag wins is not documented, so the worse is assumed.
    const inherited = {
      freeformTags: { ...body.freeformTags, ...source.freeformTags },
      sizeInGBs,
      imageId: source.imageId,
    };
    const volume = addVolume(sim, kind, { ...body, ...inherited }, source._disk.clone(sizeInGBs * 2 ** 30));
    volume.isHydrated = false;
    return sim.move(volume, 'PROVISIONING', 'AVAILABLE', () =>
      sim.later(() => Object.assign(volume, { isHydrated: true })),
    );
  };

const createBackup =
  (kind, idKey) =>
  (sim, { body }) => {
    const { lifecycleState, compartmentId, sizeInGBs, imageId, freeformTags, _disk } = sim.get(
      body[idKey],
      kind,
    );
    must(lifecycleState === 'AVAILABLE', 'The volume is not available', 409);
    const fields = {
      ...body,
      compartmentId,
      sizeInGBs,
      imageId,
      type: 'INCREMENTAL',
      freeformTags: { ...body.freeformTags, ...freeformTags },
    };
    const backup = sim.add(`${kind}backup`, { ...fields, _of: body[idKey] });
    // It holds what the volume has when the work is done, not when it was asked for.
    return sim.move(backup, 'REQUEST_RECEIVED', sim.failureOf(backup) ? 'FAULTY' : 'AVAILABLE', () =>
      Object.assign(backup, { _disk: _disk.clone() }),
    );
  };

const remove =
  (kind) =>
  (sim, { ids: [id] }) => {
    const thing = sim.get(id, kind);
    const isInUse = [...sim.things.values()].some(
      (each) =>
        (each._of === id && each.lifecycleState === 'REQUEST_RECEIVED') ||
        (each.sourceDetails?.id === id && each.isHydrated === false),
    );
    must(['AVAILABLE', 'FAULTY'].includes(thing.lifecycleState), `It is ${thing.lifecycleState}`, 409);
    must(!isInUse && holdersOf(sim, id).length === 0, 'It is in use', 409, 'Conflict');
    sim.move(thing, 'TERMINATING', 'TERMINATED');
  };

function collection(name, create) {
  const [kind, path] = [name.toLowerCase(), `/${name[0].toLowerCase()}${name.slice(1)}s`];
  return {
    [`create${name} POST ${path}`]: create,
    [`list${name}s GET ${path}`]: (sim, { query }) => sim.list(kind, query),
    [`get${name} GET ${path}/*`]: (sim, { ids }) => sim.get(ids[0], kind),
    [`delete${name} DELETE ${path}/*`]: remove(kind),
  };
}

export const storageRoutes = {
  ...collection('Volume', createVolume('volume')),
  ...collection('BootVolume', createVolume('bootvolume')),
  ...collection('VolumeBackup', createBackup('volume', 'volumeId')),
  ...collection('BootVolumeBackup', createBackup('bootvolume', 'bootVolumeId')),
  'updateVolume PUT /volumes/*': (sim, { ids, body }) => sim.update(sim.get(ids[0], 'volume'), body),
  'updateBootVolume PUT /bootVolumes/*': (sim, { ids, body }) =>
    sim.update(sim.get(ids[0], 'bootvolume'), body),
};
