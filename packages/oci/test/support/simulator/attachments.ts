import { holdersOf } from './storage.js';
import { must } from './wire.js';

const of = (sim, kind, { id }) => sim.living(kind).filter(({ instanceId }) => instanceId === id);
const placeOf = ({ id, compartmentId, availabilityDomain }) => ({
  instanceId: id,
  compartmentId,
  availabilityDomain,
});

export const bootVolumeOf = (sim, instance) =>
  sim.things.get(of(sim, 'bootattachment', instance)[0]?.bootVolumeId);
export const dataAttachmentsOf = (sim, instance) => of(sim, 'volumeattachment', instance);
export const vnicsOf = (sim, instance) =>
  of(sim, 'vnicattachment', instance).map(({ vnicId }) => sim.things.get(vnicId));

function instanceIn(sim, id, state) {
  const instance = sim.get(id, 'instance');
  must(
    instance.lifecycleState === state,
    `The instance is ${instance.lifecycleState}, when it was expected to be ${state}`,
    409,
  );
  return instance;
}

function freeVolume(sim, instance, id, ...kinds) {
  const volume = sim.get(id, ...kinds);
  must(
    volume.availabilityDomain === instance.availabilityDomain,
    'The volume is in another availability domain',
  );
  must(volume.lifecycleState === 'AVAILABLE', 'The volume is not available', 409);
  must(holdersOf(sim, id).length === 0, 'The volume is attached already', 409, 'Conflict');
  return volume;
}

export function checkVnic(sim, availabilityDomain, details) {
  must(details?.subnetId, 'A subnet is required');
  const { subnetId, assignPublicIp, nsgIds = [] } = details;
  const subnet = sim.get(subnetId, 'subnet');
  must(
    (subnet.availabilityDomain ?? availabilityDomain) === availabilityDomain,
    'The subnet is in another availability domain',
  );
  must(
    !(assignPublicIp && subnet.prohibitPublicIpOnVnic),
    'Public IP addresses are prohibited in this subnet',
  );
  must(
    nsgIds.length <= 5 && nsgIds.every((id) => sim.get(id, 'networksecuritygroup').vcnId === subnet.vcnId),
    'Invalid nsgIds',
  );
}

export function addVnic(sim, instance, { subnetId, assignPublicIp, nsgIds = [] }) {
  const [subnet, { instanceId, ...place }] = [sim.get(subnetId, 'subnet'), placeOf(instance)];
  const last = 10 + sim.all('vnicattachment').length;
  const vnic = sim.add('vnic', {
    ...{ ...place, subnetId, nsgIds, lifecycleState: 'AVAILABLE', _instanceId: instanceId },
    ...{ privateIp: subnet.cidrBlock.replace('0/24', last), macAddress: `02:00:17:0A:00:${last}` },
    publicIp: (assignPublicIp ?? !subnet.prohibitPublicIpOnVnic) ? `203.0.113.${last}` : undefined,
  });
  const attachment = sim.add('vnicattachment', { ...place, instanceId, subnetId });
  return sim.move(attachment, 'ATTACHING', 'ATTACHED', () => Object.assign(attachment, { vnicId: vnic.id }));
}

/** OCI shows it under the instance's own OCID. */
export function addBootAttachment(sim, instance, volume) {
  const attachment = sim.add('bootattachment', { ...placeOf(instance), bootVolumeId: volume.id });
  attachment.id = instance.id;
  return sim.move(attachment, 'ATTACHING', 'ATTACHED');
}

const lastBootAttachment = (sim, id) => sim.all('bootattachment').findLast((each) => each.id === id);

function attachVolume(sim, { body: { type, ...body } }) {
  const instance = instanceIn(sim, body.instanceId, 'RUNNING');
  const volume = freeVolume(sim, instance, body.volumeId, 'volume', 'bootvolume');
  const isBoot = volume._kind === 'bootvolume';
  must(!(isBoot && body.device), `The specified device attribute ${body.device} is invalid`);
  const direct = instance.launchMode === 'EMULATED' ? 'emulated' : 'paravirtualized';
  must(
    type === 'iscsi' || (type === direct && instance.shape.startsWith('VM.')),
    `The instance does not support ${type} attachments`,
  );
  const taken = dataAttachmentsOf(sim, instance).map(({ ipv4 }) => ipv4);
  must(taken.length < 32, 'The instance has 32 volumes', 400, 'LimitExceeded');
  // OCI's are link-local. As there, the lowest free one is used again.
  const ipv4 = Array.from({ length: 32 }, (_, index) => `192.0.2.${index + 2}`).find(
    (each) => !taken.includes(each),
  );
  const iqn = isBoot
    ? 'iqn.2015-02.oracle.boot:uefi'
    : `iqn.2015-12.com.oracleiaas:${volume.id.split('.').at(-1)}`;
  const attachment = sim.add('volumeattachment', {
    ...placeOf(instance),
    ...body,
    attachmentType: type,
    ...(type === 'iscsi' && { ipv4, iqn, port: 3260 }),
  });
  return sim.move(attachment, 'ATTACHING', 'ATTACHED');
}

export const attachmentRoutes = {
  'attachVolume POST /volumeAttachments': attachVolume,
  'listVolumeAttachments GET /volumeAttachments': (sim, { query }) => sim.list('volumeattachment', query),
  'getVolumeAttachment GET /volumeAttachments/*': (sim, { ids }) => sim.get(ids[0], 'volumeattachment'),
  'detachVolume DELETE /volumeAttachments/*'(sim, { ids }) {
    const attachment = sim.get(ids[0], 'volumeattachment');
    must(attachment.lifecycleState === 'ATTACHED', `It is ${attachment.lifecycleState}`, 409);
    sim.move(attachment, 'DETACHING', 'DETACHED');
  },
  'attachBootVolume POST /bootVolumeAttachments'(sim, { body }) {
    const instance = instanceIn(sim, body.instanceId, 'STOPPED');
    must(!bootVolumeOf(sim, instance), 'The instance has a boot volume', 409, 'Conflict');
    const volume = freeVolume(sim, instance, body.bootVolumeId, 'bootvolume');
    must(
      volume.id === instance._ownVolume || (sim.swapsBootVolumes && volume.imageId === instance.imageId),
      "It is not the instance's boot volume",
    );
    return addBootAttachment(sim, instance, volume);
  },
  'listBootVolumeAttachments GET /bootVolumeAttachments': (sim, { query }) =>
    sim.list('bootattachment', query),
  'getBootVolumeAttachment GET /bootVolumeAttachments/*': (sim, { ids }) => lastBootAttachment(sim, ids[0]),
  'detachBootVolume DELETE /bootVolumeAttachments/*'(sim, { ids }) {
    const attachment = lastBootAttachment(sim, instanceIn(sim, ids[0], 'STOPPED').id);
    must(attachment.lifecycleState === 'ATTACHED', `It is ${attachment.lifecycleState}`, 409);
    sim.move(attachment, 'DETACHING', 'DETACHED');
  },
  'attachVnic POST /vnicAttachments'(sim, { body }) {
    const instance = instanceIn(sim, body.instanceId, 'RUNNING');
    must(of(sim, 'vnicattachment', instance).length < instance._maxNics, 'The shape takes no more VNICs');
    checkVnic(sim, instance.availabilityDomain, body.createVnicDetails);
    return addVnic(sim, instance, body.createVnicDetails);
  },
  'listVnicAttachments GET /vnicAttachments': (sim, { query }) => sim.list('vnicattachment', query),
  'getVnicAttachment GET /vnicAttachments/*': (sim, { ids }) => sim.get(ids[0], 'vnicattachment'),
};
