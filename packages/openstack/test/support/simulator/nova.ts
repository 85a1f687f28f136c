import { randomUUID } from 'node:crypto';
import { diskLetters } from '@drover/core/toolkit';
import { GiB } from '../../../../../test/support/files.js';
import { refuse } from '../../../../../test/support/refusals.js';
import { addSnapshot, quotaList, zoneList } from './cinder.js';
import { addImage } from './glance.js';
import { projectId, userId } from './keystone.js';
import { found, page, Reply, timestamp } from './replies.js';

const all = (collection) => [...collection.values()];
const task = 'OS-EXT-STS:task_state';

export const portsOf = (sim, { id }) => all(sim.ports).filter(({ device_id }) => device_id === id);
export const volumesOf = (sim, { _volumes }) => _volumes.map(({ id }) => sim.volumes.get(id));

function usage({ servers }) {
  const total = (key) => all(servers).reduce((sum, { flavor }) => sum + flavor[key], 0);
  const others = ['key_pairs', 'metadata_items', 'server_groups', 'server_group_members'].map((name) => [
    name,
    0,
  ]);
  return { instances: servers.size, cores: total('vcpus'), ram: total('ram'), ...Object.fromEntries(others) };
}

/** A floating IP is listed like a fixed one, under the same MAC. */
function view(sim, server) {
  const addresses = {};
  for (const { id, network_id, mac_address, fixed_ips } of server._ports.flatMap(
    (id) => sim.ports.get(id) ?? [],
  )) {
    const entry = (type, addr) => ({
      addr,
      version: addr.includes(':') ? 6 : 4,
      'OS-EXT-IPS:type': type,
      'OS-EXT-IPS-MAC:mac_addr': mac_address,
    });
    const floating = all(sim.floatingips).filter(({ port_id }) => port_id === id);
    const entries = [
      ...fixed_ips.map((each) => entry('fixed', each.ip_address)),
      ...floating.map((each) => entry('floating', each.floating_ip_address)),
    ];
    const { name } = sim.networks.get(network_id);
    addresses[name] = [...(addresses[name] ?? []), ...entries];
  }
  return { ...server, addresses, 'os-extended-volumes:volumes_attached': server._volumes.toReversed() };
}

/** Each bus counts its devices apart. */
function plug(sim, server, volume, { delete_on_termination = false, disk_bus = server._bus } = {}) {
  const prefixOf = (bus) => ({ virtio: '/dev/vd', ide: '/dev/hd' })[bus] ?? '/dev/sd';
  const others = volumesOf(sim, server).filter(({ attachments }) =>
    attachments.some((each) => each.server_id === server.id && each.device.startsWith(prefixOf(disk_bus))),
  );
  const device =
    prefixOf(disk_bus) + diskLetters(others.length + (server._disk && disk_bus === server._bus ? 1 : 0));
  server._volumes.push({ id: volume.id, delete_on_termination });
  const attachment = {
    id: volume.id,
    attachment_id: randomUUID(),
    volume_id: volume.id,
    server_id: server.id,
    device,
    host_name: null,
    attached_at: timestamp,
  };
  Object.assign(volume, { status: 'in-use', attachments: [attachment] });
}

function unplug(server, volume) {
  server._volumes = server._volumes.filter(({ id }) => id !== volume.id);
  Object.assign(volume, { status: 'available', attachments: [] });
}

function change(sim, server, state, finish) {
  if (server[task] && state !== 'deleting')
    refuse(409, `Cannot do that while it is in task_state ${server[task]}.`);
  server[task] = state;
  sim.later(() => {
    if (server[task] !== state) return;
    server[task] = null;
    finish();
  });
  return new Reply(202);
}

export function addServer(sim, request, hints?) {
  const {
    name,
    vcpus,
    ram,
    disk,
    swap,
    _ephemeral = 0,
    _extra_specs = {},
  } = sim.flavors.get(request.flavorRef) ?? refuse(400, 'Flavor could not be found.');
  const mappings = request.block_device_mapping_v2 ?? [];
  const volumes = mappings.map(
    ({ uuid }) => sim.volumes.get(uuid) ?? refuse(400, 'Block Device Mapping is Invalid.'),
  );
  const ports =
    request.networks === 'none'
      ? []
      : request.networks.map(({ port }) => sim.ports.get(port) ?? refuse(400, 'Port could not be found.'));
  const image = request.imageRef && found(sim.images, request.imageRef, 'Image');
  if (volumes.some(({ status }) => status !== 'available'))
    refuse(400, 'Invalid volume: its status must be available.');
  if (!image && (mappings[0]?.boot_index !== 0 || volumes[0].bootable !== 'true'))
    refuse(400, 'Block Device is not bootable.');
  if (image && disk === 0) refuse(403, 'Only volume-backed servers are allowed for flavors with zero disk.');
  if (ports.some(({ device_id }) => device_id)) refuse(409, 'Port is still in use.');
  const server = {
    id: randomUUID(),
    name: request.name,
    description: request.description ?? null,
    status: 'ACTIVE',
    [task]: null,
    metadata: request.metadata ?? {},
    tags: [...(request.tags ?? [])],
    key_name: request.key_name ?? null,
    config_drive: request.config_drive ? 'True' : '',
    'OS-EXT-AZ:availability_zone': request.availability_zone ?? 'nova',
    image: image ? { id: image.id, links: [] } : '',
    flavor: {
      original_name: name,
      vcpus,
      ram,
      disk,
      swap: swap || 0,
      ephemeral: _ephemeral,
      extra_specs: _extra_specs,
    },
    ...{
      tenant_id: projectId,
      user_id: userId,
      created: timestamp,
      updated: timestamp,
      links: [],
      hostId: '',
      accessIPv4: '',
      accessIPv6: '',
      locked: false,
    },
    ...{
      'OS-DCF:diskConfig': 'MANUAL',
      'OS-EXT-STS:power_state': 1,
      'OS-EXT-STS:vm_state': 'active',
      'OS-SRV-USG:launched_at': null,
      'OS-SRV-USG:terminated_at': null,
    },
    _cloudInit: Buffer.from(request.user_data ?? '', 'base64').toString(),
    _group: hints?.group,
    _ports: ports.map(({ id }) => id),
    _volumes: [],
    _bus:
      mappings.find(({ boot_index }) => boot_index === 0)?.disk_bus ??
      (image ?? volumes[0].volume_image_metadata)?.hw_disk_bus ??
      'virtio',
    // The image is shown all the same.
    _disk: mappings[0]?.boot_index === 0 ? undefined : image._disk.clone(disk * GiB),
  };
  sim.servers.set(server.id, server);
  if (sim.overQuota(usage(sim)))
    sim.servers.delete(server.id) && refuse(403, 'Quota exceeded for instances.');
  for (const port of ports) Object.assign(port, { device_id: server.id, device_owner: 'compute:nova' });
  for (const [index, volume] of volumes.entries()) plug(sim, server, volume, mappings[index]);
  return server;
}

export function removeServer(sim, server) {
  for (const port of portsOf(sim, server)) Object.assign(port, { device_id: '', device_owner: '' });
  for (const { id, delete_on_termination } of server._volumes) {
    unplug(server, sim.volumes.get(id));
    if (delete_on_termination) sim.volumes.delete(id);
  }
  sim.servers.delete(server.id);
}

/**
 * nova/compute/api.py, `start` and `stop`, have the states. A host that fails at either only clears the task
 * (`reverts_task_state` in nova/compute/manager.py).
 */
function power(sim, server, from, state, to) {
  if (!from.includes(server.status)) refuse(409, `Cannot do that while it is ${server.status}.`);
  return change(sim, server, state, () => {
    if (state === 'powering-off' && server._slowShutdown?.hear()) server[task] = state;
    else if (!sim.fails(state, server)) server.status = to;
  });
}

export const powerOff = (server) => Object.assign(server, { status: 'SHUTOFF', [task]: null });

/** For a server that boots from a volume, the image has no data and lists snapshots, which outlive it. */
function imageOfVolumes(sim, server, name, metadata) {
  const mappings = volumesOf(sim, server).map(({ id }) => ({
    snapshot_id: addSnapshot(sim, { name: `snapshot for ${name}`, volume_id: id, force: true }).id,
  }));
  const image = addImage(sim, name, {
    ...metadata,
    size: 0,
    virtual_size: null,
    block_device_mapping: JSON.stringify(mappings),
  });
  return new Reply(202, { image_id: image.id });
}

const actions = {
  'os-stop': (sim, server) => power(sim, server, ['ACTIVE', 'ERROR'], 'powering-off', 'SHUTOFF'),
  'os-start': (sim, server) => power(sim, server, ['SHUTOFF'], 'powering-on', 'ACTIVE'),
  forceDelete: (sim, server) => change(sim, server, 'deleting', () => removeServer(sim, server)),
  /** Whatever the boot image's format, the snapshot is a qcow2 that is smaller than its disk. */
  createImage(sim, server, { name, metadata }) {
    if (!server._disk) return imageOfVolumes(sim, server, name, metadata);
    const image = addImage(
      sim,
      name,
      { ...metadata, status: 'queued', disk_format: 'qcow2', size: 4096 },
      server._disk.clone(),
    );
    sim.later(() =>
      sim.fails('create image', image)
        ? sim.images.delete(image.id)
        : Object.assign(image, { status: 'active' }),
    );
    return new Reply(202, { image_id: image.id });
  },
};

function named({ sim, url }) {
  try {
    const pattern = new RegExp(url.searchParams.get('name') ?? '');
    const wanted = url.searchParams.get('tags-any')?.split(',');
    return all(sim.servers).filter(
      ({ name, tags }) => pattern.test(name) && (wanted?.some((tag) => tags.includes(tag)) ?? true),
    );
  } catch {
    return refuse(400, 'Invalid regular expression.');
  }
}

export const nova = {
  'GET /v2.1/': ({ sim }) => ({
    version: {
      id: 'v2.1',
      status: 'CURRENT',
      version: sim.novaVersion,
      min_version: '2.1',
      updated: timestamp,
      links: [],
      'media-types': [],
    },
  }),
  'GET /v2.1/servers': (call) =>
    page(
      call,
      'servers',
      named(call).map(({ id, name }) => ({ id, name, links: [] })),
    ),
  'GET /v2.1/servers/detail': (call) =>
    page(
      call,
      'servers',
      named(call).map((server) => view(call.sim, server)),
    ),
  'GET /v2.1/servers/{id}': ({ sim }, id) => ({ server: view(sim, found(sim.servers, id, 'Instance')) }),
  'POST /v2.1/servers'({ sim, body }) {
    const server = Object.assign(addServer(sim, body.server, body['os:scheduler_hints']), {
      status: 'BUILD',
    });
    sim.booted.push({
      server,
      ports: structuredClone(portsOf(sim, server)),
      volumes: volumesOf(sim, server),
      groups: new Map(sim.security_groups),
      floatingips: all(sim.floatingips),
    });
    const fault = { code: 500, created: timestamp, message: 'No valid host was found. ' };
    change(sim, server, 'spawning', () =>
      Object.assign(
        server,
        sim.fails('create server', server) ? { status: 'ERROR', fault } : { status: 'ACTIVE' },
      ),
    );
    return new Reply(202, {
      server: { id: server.id, links: [], 'OS-DCF:diskConfig': 'MANUAL', security_groups: [] },
    });
  },
  'DELETE /v2.1/servers/{id}'({ sim }, id) {
    const server = found(sim.servers, id, 'Instance');
    change(sim, server, 'deleting', () =>
      sim.softDeletes ? Object.assign(server, { status: 'SOFT_DELETED' }) : removeServer(sim, server),
    );
    return new Reply(204);
  },
  'POST /v2.1/servers/{id}/action'({ sim, body }, id) {
    const [[name, request]] = Object.entries(body);
    return actions[name](sim, found(sim.servers, id, 'Instance'), request);
  },
  // nova/api/openstack/compute/server_tags.py
  'PUT /v2.1/servers/{server_id}/tags/{id}'({ sim }, id, tag) {
    const { status, tags } = found(sim.servers, id, 'Instance');
    if (!/^(ACTIVE|PAUSED|SUSPENDED|SHUTOFF)$/.test(status))
      refuse(409, `Cannot update tag while it is ${status}.`);
    if (!/^[^,/]{1,60}$/.test(tag)) refuse(400, `Tag '${tag}' is invalid.`);
    if (tags.length >= 50) refuse(400, 'The number of tags exceeded the per-server limit 50');
    if (tags.includes(tag)) return new Reply(204);
    tags.push(tag);
    return new Reply(201);
  },
  'POST /v2.1/servers/{server_id}/os-volume_attachments'({ sim, body: { volumeAttachment } }, id) {
    const [server, volume] = [
      found(sim.servers, id, 'Instance'),
      found(sim.volumes, volumeAttachment.volumeId, 'Volume'),
    ];
    if (server.status !== 'ACTIVE') refuse(409, `Cannot attach while it is ${server.status}.`);
    if (volume.status !== 'available')
      refuse(400, `Invalid volume: its status must be available, but is ${volume.status}.`);
    volume.status = 'reserved';
    sim.later(() =>
      sim.fails('attach', volume) || !sim.servers.has(id)
        ? unplug(server, volume)
        : plug(sim, server, volume),
    );
    return { volumeAttachment: { id: volume.id, volumeId: volume.id, serverId: id, device: '/dev/vdz' } };
  },
  'DELETE /v2.1/servers/{server_id}/os-volume_attachments/{id}'({ sim }, id, volumeId) {
    const server = found(sim.servers, id, 'Instance');
    const volume =
      volumesOf(sim, server).find((each) => each.id === volumeId) ?? refuse(404, 'It is not attached.');
    if (volume.status !== 'in-use')
      refuse(400, `Invalid volume: its status must be in-use, but is ${volume.status}.`);
    volume.status = 'detaching';
    sim.later(() =>
      sim.fails('detach', volume) ? Object.assign(volume, { status: 'in-use' }) : unplug(server, volume),
    );
    return new Reply(202);
  },
  'GET /v2.1/flavors/detail': (call) => page(call, 'flavors', all(call.sim.flavors)),
  'GET /v2.1/os-keypairs': () => ({
    keypairs: [
      { keypair: { name: 'new-key', type: 'ssh', fingerprint: '00', public_key: 'ssh-ed25519 AAAA' } },
    ],
  }),
  'GET /v2.1/os-server-groups': ({ sim }) => ({ server_groups: all(sim.serverGroups) }),
  'GET /v2.1/os-availability-zone': ({ sim }) => ({
    availabilityZoneInfo: zoneList(sim.zones).availabilityZoneInfo.map((zone) => ({ ...zone, hosts: null })),
  }),
  'GET /v2.1/os-quota-sets/{id}/detail': ({ sim }) => ({
    quota_set: { id: projectId, ...quotaList(sim, usage(sim)) },
  }),
};
