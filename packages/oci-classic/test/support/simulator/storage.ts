import { MemoryDisk } from '@drover/testkit';
import { GiB } from '../../../../../test/support/files.js';
import { fields, need } from './wire.js';

export const colocated = '/oracle/private/storage/snapshot/collocated';

function settle(sim, thing, status) {
  const failure = sim.failNext.delete(status);
  sim.later(() =>
    Object.assign(thing, failure ? { status: 'Error', status_detail: 'No pool has room' } : { status }),
  );
  return thing;
}

function originOf(sim, { snapshot: name, snapshot_id: id }) {
  if (id)
    return need(
      sim.all('storage/snapshot').find(({ snapshot_id }) => snapshot_id === id),
      400,
      'Unknown snapshot_id',
    );
  const snapshot = name && sim.get('storage/snapshot', name, 400);
  need(!snapshot || snapshot.property === colocated, 400, 'A remote snapshot is restored by its id');
  return snapshot;
}

export const volumes = {
  create(sim, body) {
    fields(
      body,
      'name size properties',
      'bootable description imagelist imagelist_entry snapshot snapshot_id tags',
    );
    const size = Number(body.size);
    need(
      typeof body.size === 'string' && size % GiB === 0 && size >= GiB && size <= 2048 * GiB,
      400,
      'Bad size',
    );
    need(body.properties.length === 1, 400, 'Name one storage property');
    sim.get('property/storage', body.properties[0], 400);
    const snapshot = originOf(sim, body);
    if (snapshot) {
      need(snapshot.status === 'completed', 409, 'The snapshot is not completed');
      need(size >= Number(snapshot.size), 400, 'The volume is smaller than its snapshot');
      need(
        snapshot.property !== colocated || snapshot._pool === body.properties[0],
        400,
        'A clone stays in its pool',
      );
    }
    if (body.imagelist)
      need(size >= sim.get('imagelist', body.imagelist, 400)._size, 400, 'Smaller than the image');
    need(
      !body.bootable || body.imagelist || snapshot?.parent_volume_bootable === 'true',
      400,
      'Nothing to boot',
    );
    // Nothing promises that a new volume is blank.
    const _content =
      snapshot?._content.clone(size) ?? new MemoryDisk(size).write(Buffer.from('old data'), 300_000);
    return settle(
      sim,
      {
        bootable: false,
        ...body,
        snapshot: snapshot?.name,
        status: 'Initializing',
        status_detail: '',
        _content,
      },
      'Online',
    );
  },
  // The fields and the wait for Online are those of UpdateStorageVolume in HashiCorp's go-oracle-terraform.
  update(sim, volume, body) {
    fields(body, 'name size properties', 'description tags');
    need(body.size === volume.size, 400, 'The simulator resizes no volume');
    need(String(body.properties) === String(volume.properties), 400, 'A volume stays in its pool');
    const { description, tags } = body;
    Object.assign(volume, { description, tags, status: 'Updating' });
    sim.later(() => Object.assign(volume, { status: 'Online' }));
    return volume;
  },
  checkDelete(sim, { name, status }) {
    need(status !== 'Initializing', 409, 'The volume is being made');
    need(
      !sim.all('storage/attachment').some((each) => each.storage_volume_name === name),
      409,
      'It is attached',
    );
    need(!sim.all('storage/snapshot').some(({ volume }) => volume === name), 409, 'The volume has snapshots');
  },
};

export const snapshots = {
  create(sim, body) {
    fields(body, 'volume', 'name description parent_volume_bootable property tags');
    const volume = sim.get('storage/volume', body.volume, 400);
    need(volume.status === 'Online', 409, 'The volume is not online');
    need([undefined, colocated].includes(body.property), 400, 'Unknown property');
    need([undefined, 'true', 'false'].includes(body.parent_volume_bootable), 400, 'Not a string');
    const snapshot = {
      ...{ property: '/oracle/public/storage/snapshot/default', parent_volume_bootable: 'false', ...body },
      ...{
        size: volume.size,
        snapshot_id: crypto.randomUUID(),
        status: 'initializing',
        _content: volume._content.clone(),
        _pool: volume.properties[0],
      },
    };
    return settle(sim, snapshot, 'completed');
  },
  checkDelete(sim, { name, status, property }) {
    need(status !== 'initializing', 409, 'The snapshot is being made');
    const isNeeded = (each) =>
      each.snapshot === name && (property === colocated || each.status === 'Initializing');
    need(!sim.all('storage/volume').some(isNeeded), 409, 'The snapshot has clones');
  },
};

export function checkFree(sim, name) {
  need(sim.get('storage/volume', name, 400).status === 'Online', 409, 'The volume is not online');
  need(
    !sim.all('storage/attachment').some((each) => each.storage_volume_name === name),
    409,
    'It is attached',
  );
}

export const attachments = {
  create(sim, body) {
    fields(body, 'index instance_name storage_volume_name');
    const instance = sim.get('instance', body.instance_name, 400);
    need(instance.state === 'running', 409, 'The instance does not run');
    need(body.index >= 1 && body.index <= 10, 400, 'The index is out of range');
    need(!sim.attachmentsOf(instance).some(({ index }) => index === body.index), 409, 'The index is taken');
    checkFree(sim, body.storage_volume_name);
    const attachment = { ...body, name: `${instance.name}/${crypto.randomUUID()}`, state: 'attaching' };
    const state = sim.failNext.delete('attached') ? 'unavailable' : 'attached';
    sim.later(() => Object.assign(attachment, { state }));
    return attachment;
  },
  checkDelete(_sim, { state, _atLaunch }) {
    need(!_atLaunch, 400, 'A volume that was attached at launch cannot be detached');
    need(state !== 'attaching', 409, 'It is being attached');
  },
};
