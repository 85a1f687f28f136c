import { randomUUID } from 'node:crypto';
import { MemoryDisk } from '@drover/testkit';
import { GiB, noise } from '../../../../../test/support/files.js';
import { refuse } from '../../../../../test/support/refusals.js';
import { projectId, userId } from './keystone.js';
import { found, matching, page, Reply, timestamp } from './replies.js';
import { deleteBackupData, storeBackup } from './swift.js';

const sum = (things) => things.reduce((total, { size }) => total + size, 0);
const all = (collection) => [...collection.values()];

export function cinderUsage({ volumes, snapshots, backups, volumeTypes }) {
  const typeOf = (thing) => thing.volume_type ?? volumes.get(thing.volume_id).volume_type;
  const usage = (suffix, fits) => {
    const [own, taken] = [volumes, snapshots].map((each) => all(each).filter(fits));
    return {
      [`volumes${suffix}`]: own.length,
      [`snapshots${suffix}`]: taken.length,
      [`gigabytes${suffix}`]: sum([...own, ...taken]),
    };
  };
  return Object.assign(
    { backups: backups.size, backup_gigabytes: sum(all(backups)), per_volume_gigabytes: 0 },
    usage('', () => true),
    ...all(volumeTypes).map(({ name }) => usage(`_${name}`, (thing) => typeOf(thing) === name)),
  );
}

function add(sim, kind, { name = null, description = null }, fields) {
  const thing = {
    id: randomUUID(),
    name,
    description,
    status: 'available',
    created_at: timestamp,
    updated_at: timestamp,
    ...fields,
  };
  sim[`${kind}s`].set(thing.id, thing);
  return thing;
}

/** It is "creating" for a while, and then fails if the test says so. */
function accept(sim, kind, thing, finish = () => {}) {
  if (sim.overQuota(cinderUsage(sim))) {
    sim[`${kind}s`].delete(thing.id);
    refuse(413, `Maximum number of ${kind}s allowed exceeded for quota.`);
  }
  thing.status = 'creating';
  sim.later(() => {
    thing.status = sim.fails(`create ${kind}`, thing) ? 'error' : 'available';
    finish();
  });
  return thing;
}

export function addVolume(sim, request, disk?) {
  const type =
    all(sim.volumeTypes).find(({ id, name }) => [id, name].includes(request.volume_type ?? '__DEFAULT__')) ??
    refuse(404, 'Volume type could not be found.');
  const fresh = new MemoryDisk(request.size * GiB);
  if (type._encrypted || sim.dirtyVolumes)
    fresh.write(noise('old', 4096), 1024 * 1024).write(noise('old', 4096), GiB - 4096);
  return add(sim, 'volume', request, {
    size: request.size,
    volume_type: type.name,
    encrypted: Boolean(type._encrypted),
    availability_zone: request.availability_zone ?? 'nova',
    bootable: 'false',
    multiattach: false,
    attachments: [],
    metadata: {},
    links: [],
    user_id: userId,
    snapshot_id: request.snapshot_id ?? null,
    source_volid: request.source_volid ?? null,
    consistencygroup_id: null,
    replication_status: null,
    _disk: disk?.clone(request.size * GiB) ?? fresh,
  });
}

function requireStatus(thing, noun, ...statuses) {
  if (!statuses.includes(thing.status))
    refuse(400, `Invalid ${noun}: its status must be ${statuses.join(' or ')}, but is ${thing.status}.`);
  return thing;
}

function createVolume({ sim, body: { volume: request } }) {
  if (request.availability_zone && !sim.volumeZones.includes(request.availability_zone))
    refuse(400, 'Availability zone is invalid.');
  const snapshot =
    request.snapshot_id &&
    requireStatus(found(sim.snapshots, request.snapshot_id, 'Snapshot'), 'snapshot', 'available');
  const volume =
    request.source_volid &&
    requireStatus(found(sim.volumes, request.source_volid, 'Volume'), 'volume', 'available', 'in-use');
  const image =
    request.imageRef && requireStatus(found(sim.images, request.imageRef, 'Image'), 'image', 'active');
  const origin = snapshot ?? volume ?? image;
  if (origin && origin._disk.sizeBytes > request.size * GiB)
    refuse(400, 'The volume is smaller than its source.');
  const volume_type =
    (snapshot ? sim.volumes.get(snapshot.volume_id) : volume)?.volume_type ?? request.volume_type;
  const created = addVolume(sim, { ...request, volume_type }, origin?._disk);
  if (image) created.bootable = 'true';
  if (volume?.volume_image_metadata) created.volume_image_metadata = { ...volume.volume_image_metadata };
  return new Reply(202, { volume: accept(sim, 'volume', created) });
}

export function addSnapshot(sim, request) {
  const volume = requireStatus(
    found(sim.volumes, request.volume_id, 'Volume'),
    'volume',
    'available',
    ...(request.force ? ['in-use'] : []),
  );
  const snapshot = add(sim, 'snapshot', request, {
    volume_id: volume.id,
    size: volume.size,
    metadata: {},
    _disk: volume._disk.clone(),
  });
  return accept(sim, 'snapshot', snapshot);
}

export function addBackup(sim, request) {
  const volume = found(sim.volumes, request.volume_id, 'Volume');
  const subject = request.snapshot_id
    ? requireStatus(found(sim.snapshots, request.snapshot_id, 'Snapshot'), 'snapshot', 'available')
    : requireStatus(volume, 'volume', 'available', ...(request.force ? ['in-use'] : []));
  const newest = all(sim.backups).findLast(
    ({ volume_id, status }) => volume_id === volume.id && status === 'available',
  );
  const parent = request.incremental
    ? (newest ?? refuse(400, 'No backups available to do an incremental backup.'))
    : undefined;
  const backup = add(sim, 'backup', request, {
    volume_id: volume.id,
    snapshot_id: request.snapshot_id ?? null,
    size: subject.size,
    container: request.container ?? (sim.backupDriver === 'ceph' ? 'backups' : 'volumebackups'),
    availability_zone: 'nova',
    object_count: 0,
    fail_reason: null,
    links: [],
    is_incremental: Boolean(parent),
    has_dependent_backups: false,
    data_timestamp: new Date(Date.parse(timestamp) + 1000 * sim.clock++).toISOString(),
    _disk: subject._disk.clone(),
    _parent: parent,
  });
  const { status } = subject;
  accept(sim, 'backup', backup, () => {
    subject.status = status;
    const fail_reason =
      backup.status === 'error'
        ? 'No space in the backup store'
        : sim.backupDriver === 'swift' && storeBackup(sim, backup);
    if (fail_reason) Object.assign(backup, { status: 'error', fail_reason });
  });
  subject.status = 'backing-up';
  return backup;
}

/** `obstacle` gives the reason for refusing at once, and `isKept` whether the backend refuses later. */
const deletion = (kind, obstacle = (_sim, _id) => false, isKept = (_sim, _id) => false) =>
  function remove({ sim }, id) {
    const thing = requireStatus(found(sim[`${kind}s`], id, kind), kind, 'available', 'error');
    const reason = obstacle(sim, id);
    if (reason) refuse(400, reason);
    thing.status = 'deleting';
    sim.later(() => {
      if (sim.fails(`delete ${kind}`, thing)) thing.status = 'error_deleting';
      else if (isKept(sim, id)) thing.status = 'available';
      else sim[`${kind}s`].delete(id) && kind === 'backup' && deleteBackupData(sim, thing);
    });
    return new Reply(202);
  };

const reading = (kind, ...filters) => ({
  [`GET /v3/{project_id}/${kind}s/detail`]: (call) =>
    page(call, `${kind}s`, matching(call.sim[`${kind}s`], call, 'name', ...filters)),
  [`GET /v3/{project_id}/${kind}s/{id}`]: ({ sim }, id) => ({ [kind]: found(sim[`${kind}s`], id, kind) }),
});

export const zoneList = (zones) => ({
  availabilityZoneInfo: zones.map((zoneName) => ({ zoneName, zoneState: { available: true } })),
});

export const quotaList = (sim, usage, usedKey = 'in_use') =>
  Object.fromEntries(
    Object.entries(usage).map(([name, used]) => [
      name,
      { limit: sim.quotas[name] ?? -1, [usedKey]: used, reserved: 0 },
    ]),
  );

export const cinder = {
  ...reading('volume'),
  ...reading('snapshot'),
  ...reading('backup', 'volume_id'),
  'POST /v3/{project_id}/volumes': createVolume,
  'POST /v3/{project_id}/snapshots': ({ sim, body }) =>
    new Reply(202, { snapshot: addSnapshot(sim, body.snapshot) }),
  'POST /v3/{project_id}/backups'({ sim, body }) {
    const { id, name } = addBackup(sim, body.backup);
    return new Reply(202, { backup: { id, name, links: [] } });
  },
  'DELETE /v3/{project_id}/volumes/{id}': deletion(
    'volume',
    (sim, id) =>
      all(sim.snapshots).some(({ volume_id }) => volume_id === id) && 'The volume must not have snapshots.',
  ),
  // As on Ceph.
  'DELETE /v3/{project_id}/snapshots/{id}': deletion(
    'snapshot',
    undefined,
    (sim, id) => sim.snapshotsPin && all(sim.volumes).some(({ snapshot_id }) => snapshot_id === id),
  ),
  'DELETE /v3/{project_id}/backups/{id}': deletion(
    'backup',
    (sim, id) =>
      all(sim.backups).some(({ _parent }) => _parent?.id === id) &&
      'Incremental backups exist for this backup.',
  ),
  'POST /v3/{project_id}/volumes/{id}/action'({ sim, body }, id) {
    const volume = found(sim.volumes, id, 'Volume');
    if (body['os-set_bootable']) {
      volume.bootable = String(body['os-set_bootable'].bootable);
      return new Reply(200);
    }
    volume.volume_image_metadata = {
      ...volume.volume_image_metadata,
      ...body['os-set_image_metadata'].metadata,
    };
    return { metadata: volume.volume_image_metadata };
  },
  // cinder/api/v3/volume_metadata.py merges the one key. A clone has only the metadata of its own request.
  'PUT /v3/{project_id}/volumes/{volume_id}/metadata/{id}'({ sim, body: { meta } }, id, key) {
    if (String(Object.keys(meta)) !== key) refuse(400, 'Request body and URI mismatch');
    Object.assign(found(sim.volumes, id, 'Volume').metadata, meta);
    return { meta };
  },
  'GET /v3/{project_id}/types': (call) => page(call, 'volume_types', all(call.sim.volumeTypes)),
  'GET /v3/{project_id}/os-availability-zone': ({ sim }) => zoneList(sim.volumeZones),
  'GET /v3/{project_id}/os-quota-sets/{id}': ({ sim }) => ({
    quota_set: { id: projectId, ...quotaList(sim, cinderUsage(sim)) },
  }),
  'GET /v3/{project_id}/messages'({ url, headers }) {
    if (!headers['openstack-api-version']) refuse(404, 'Not found.');
    const about = {
      resource_uuid: url.searchParams.get('resource_uuid'),
      resource_type: 'VOLUME',
      event_id: 'VOLUME_VOLUME_001_003',
      message_level: 'ERROR',
      created_at: timestamp,
      request_id: `req-${randomUUID()}`,
    };
    return {
      messages: [
        { id: randomUUID(), ...about, user_message: 'Could not find any available weighted backend.' },
      ],
    };
  },
};
