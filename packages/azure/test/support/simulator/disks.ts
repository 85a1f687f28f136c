import { randomUUID } from 'node:crypto';
import { MemoryDisk } from '@drover/testkit';
import { GiB, MiB } from '../../../../../test/support/files.js';
import { refuse, requireVersion, same } from './replies.js';
import { blobAt, cloneVhd, requireVhd, vhdOf } from './storage.js';

const types = /^(Standard|Premium|PremiumV2|UltraSSD)_LRS$|^(StandardSSD_[LZ]|Premium_Z)RS$/;
const invalid = (message) => refuse(400, 'InvalidParameter', message);
const notAllowed = (message) => refuse(409, 'OperationNotAllowed', message);

function contentFor(sim, { creationData: data, diskSizeGB }, request) {
  if (data.createOption === 'Empty')
    return vhdOf(new MemoryDisk((diskSizeGB ?? invalid('diskSizeGB')) * GiB));
  if (data.createOption === 'Upload') {
    requireVersion(request, data.uploadSizeBytes, 'uploadSizeBytes', '2019-03-01');
    const size = data.uploadSizeBytes - 512;
    if (!(size >= 20 * MiB && size <= 32_767 * GiB) || size % MiB)
      invalid('The value of uploadSizeBytes is invalid.');
    return { data: new MemoryDisk(size), footer: Buffer.alloc(512) };
  }
  if (data.createOption === 'Import') {
    const { account, blob } = blobAt(sim, new URL(data.sourceUri));
    if (!same(account.id, data.storageAccountId) || data.sourceUri.includes('sig=')) invalid('sourceUri');
    return cloneVhd(requireVhd(blob ?? refuse(404, 'ImportBlobNotFound')));
  }
  const source = sim.find(data.sourceResourceId) ?? refuse(404, 'NotFound', 'The source is not found.');
  if (/Upload/.test(source.properties.diskState)) notAllowed('The source is being uploaded.');
  if (source.properties.completionPercent < 100) notAllowed('The source is not complete.');
  if (source.location !== request.body.location) invalid('The source is in another region.');
  if (diskSizeGB === undefined) return cloneVhd(source._vhd);
  // With a source, a size "indicates a resize", which "can only increase the disk's size" (DiskProperties.diskSizeGB).
  if (diskSizeGB * GiB < source._vhd.data.sizeBytes) invalid('diskSizeGB');
  return vhdOf(source._vhd.data.clone(diskSizeGB * GiB));
}

/** Both limits: learn.microsoft.com/azure/virtual-machines/disks-incremental-snapshots, Restrictions. */
function limitSnapshots(sim, source) {
  const family = sim.all('snapshots').filter(({ _source }) => _source === source);
  if (family.length >= 500) notAllowed('A disk may have 500 incremental snapshots.');
  source._taken = (source._taken ?? []).filter((time) => time > sim.now() - 300_000);
  if (source._taken.length >= 7) {
    // Waiting is what moves this clock.
    sim.advance(60);
    refuse(429, 'TooManyRequests', 'A disk may have 7 incremental snapshots in 5 minutes.', {
      'retry-after': '0',
    });
  }
  source._taken.push(sim.now());
}

function put(sim, request) {
  const { body, id } = request;
  const known = sim.find(id);
  if (known) return sim.operation(known, () => {}, { status: 202, body: known });
  const { properties, sku = { name: 'Standard_LRS' } } = body;
  if (!types.test(sku.name)) invalid('sku.name');
  requireVersion(request, properties.incremental, 'incremental', '2019-03-01');
  requireVersion(request, properties.hyperVGeneration, 'hyperVGeneration', '2018-09-30');
  const _vhd = contentFor(sim, properties, request);
  const _source = sim.find(properties.creationData.sourceResourceId);
  if (properties.incremental) limitSnapshots(sim, _source);
  const isSlow = /^(Ultra|PremiumV2)/.test(_source?.sku.name);
  const thing = addManaged(sim, id, _vhd, { ...body, sku, _source });
  Object.assign(thing.properties, {
    diskState: properties.creationData.createOption === 'Upload' ? 'ReadyToUpload' : 'Unattached',
    ...(properties.incremental && { incrementalSnapshotFamilyId: _source.properties.uniqueId }),
    ...(isSlow && { completionPercent: 0 }),
  });
  return sim.operation(thing, () => {}, { status: 202, body: thing });
}

export function addManaged(sim, id, _vhd, { properties = {}, ...fields } = {}) {
  const { sizeBytes } = _vhd.data;
  return sim.add(id, {
    ...{ sku: { name: 'Standard_LRS' }, _vhd, ...fields },
    properties: {
      ...{
        creationData: { createOption: 'Empty' },
        uniqueId: randomUUID(),
        diskState: 'Unattached',
        networkAccessPolicy: 'AllowAll',
      },
      ...{ diskSizeBytes: sizeBytes, diskSizeGB: Math.ceil(sizeBytes / GiB), ...properties },
    },
  });
}

function get(sim, { id }) {
  const thing = sim.need(id);
  if (thing.properties.completionPercent < 100) thing.properties.completionPercent += 25;
  return thing;
}

function grant(sim, { id, body: { access, durationInSeconds } }) {
  const thing = sim.idle(id);
  const { properties } = thing;
  const isUpload = /Upload/.test(properties.diskState);
  if (!(durationInSeconds > 0 && durationInSeconds <= 5_184_000)) invalid('durationInSeconds');
  if (thing.managedBy) notAllowed('The disk is attached to a machine.');
  if ((access === 'Write') !== isUpload)
    notAllowed(`${access} access is not possible in the state ${properties.diskState}.`);
  if (properties.completionPercent < 100) notAllowed('The snapshot is not complete.');
  if (properties.networkAccessPolicy === 'DenyAll') notAllowed('The network access policy denies export.');
  const family = properties.incrementalSnapshotFamilyId;
  const open = sim
    .all('snapshots')
    .filter(
      (each) => each !== thing && each._grant && each.properties.incrementalSnapshotFamilyId === family,
    );
  if (family && open.length >= 5) notAllowed('At most 5 snapshots of a family may have a SAS.');
  const [path, sig] = [`/md-${properties.uniqueId}/disk/abcd`, randomUUID()];
  const finish = () => {
    thing._grant = { path, sig, access, until: sim.now() + durationInSeconds * 1000 };
    properties.diskState = isUpload ? 'ActiveUpload' : 'ActiveSAS';
    return { accessSAS: `${sim.url}${path}?sv=2018-03-28&sr=b&si=${properties.uniqueId}&sig=${sig}` };
  };
  return sim.operation(thing, finish, { status: 202 });
}

function revoke(sim, { id }) {
  const thing = sim.idle(id);
  const { properties } = thing;
  if (properties.diskState === 'ReadyToUpload') notAllowed('The disk has had no upload.');
  const finish = () => {
    if (properties.diskState === 'ActiveUpload') requireVhd(thing._vhd);
    if (thing._grant) properties.diskState = 'Unattached';
    thing._grant = undefined;
  };
  return sim.operation(thing, finish, { status: 202 });
}

function remove(sim, { id }) {
  if (!sim.find(id)) return sim.reply(204);
  const thing = sim.idle(id);
  // A disk that is still being attached has no `managedBy`, and goes.
  if (thing.managedBy) notAllowed(`Disk ${thing.name} is attached to VM ${thing.managedBy}.`);
  if (thing._grant) notAllowed(`There is an active shared access signature outstanding for ${thing.name}.`);
  return sim.operation(thing, () => sim.remove(thing), { status: 202 });
}

const routesOf = (path) => ({
  [`PUT ${path}`]: put,
  [`GET ${path}`]: get,
  [`DELETE ${path}`]: remove,
  [`POST ${path}/beginGetAccess`]: grant,
  [`POST ${path}/endGetAccess`]: revoke,
  [`PATCH ${path}`](sim, { id, body }) {
    const thing = sim.idle(id);
    // Tags are replaced as a whole.
    thing.tags = body.tags ?? thing.tags;
    return sim.operation(thing, () => Object.assign(thing.properties, body.properties) && thing, {
      status: 202,
      body: thing,
    });
  },
});

const compute = '/resourceGroups/{}/providers/Microsoft.Compute';
export const diskRoutes = { ...routesOf(`${compute}/disks/{}`), ...routesOf(`${compute}/snapshots/{}`) };
