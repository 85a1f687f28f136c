import { writeFileSync } from 'node:fs';
import { applyMaps, createReplica, listChoices } from '@drover/core';
import { openstackSource, openstackTarget } from '@drover/openstack';
import { MemoryDisk, MemoryPlatform, memoryStore } from '@drover/testkit';
import { beforeAll, expect, test, vi } from 'vitest';
import { failsWith, sampleDisk } from '../../../test/support/disks.js';
import { KiB, MiB, noise, scratch } from '../../../test/support/files.js';
import { useHypervisor } from './support/lab/hypervisor.js';
import {
  admin,
  compareWithExport,
  connection,
  deleteGuest,
  furnishProject,
  get,
  inventory,
  member,
} from './support/lab/project.js';

const hypervisor = useHypervisor();
const project = {};
beforeAll(async () => void Object.assign(project, await furnishProject()));

const plain = { morph: false };
const needed = { migr_image: 'worker', migr_network: 'lan', network_map: { '*': 'lan' } };
const expectInventory = (expected) =>
  vi.waitFor(async () => expect(await inventory()).toEqual(expected), { timeout: 30_000, interval: 2000 });

function setUp(options, vm = {}, diskCount = 1) {
  const peer = new MemoryPlatform();
  const machine = peer.addMachine(
    'web',
    Array.from({ length: diskCount }, (_, index) => MemoryDisk.from(sampleDisk(20 * MiB + 512, index + 1))),
    vm,
  );
  const target = openstackTarget({ connection, options: { ...needed, ...options } });
  return {
    machine,
    target,
    replica: createReplica({
      source: peer.source(),
      target,
      vm: 'web',
      store: memoryStore(),
      retry: { attempts: 1 },
    }),
  };
}

async function expectBytes(volumes, disks) {
  const at = scratch();
  for (const [index, disk] of disks.entries()) {
    writeFileSync(at('wanted'), disk.read());
    await compareWithExport(volumes[index], at('wanted'));
  }
}

test('a deployment ends in an ACTIVE server with the right ports and volumes, and nothing else is left', async () => {
  const suffix = crypto.randomUUID().slice(0, 4);
  const group = await member.nova.create('/os-server-groups', 'server_group', {
    name: `apart-${suffix}`,
    policies: ['soft-anti-affinity'],
  });
  const firewall = await member.neutron.create('/security-groups', 'security_group', {
    name: `web-${suffix}`,
  });
  await member.nova.call('POST', '/os-keypairs', { json: { keypair: { name: `key-${suffix}` } } });
  const floating = await member.neutron.create('/floatingips', 'floatingip', {
    floating_network_id: project.outside,
  });
  const addressOf = async () => (await get(member.neutron, `/floatingips/${floating}`)).floatingip;
  const nic = (index, addresses) => ({
    id: `nic${index}`,
    network: 'VM Network',
    mac: `00:50:56:00:00:0${index}`,
    connected: index === 1,
    addresses,
  });
  const nics = [
    nic(1, [{ address: '192.0.2.50' }, { address: (await addressOf()).floating_ip_address, floating: true }]),
    nic(2, []),
  ];
  const options = {
    ...{
      server_group: `apart-${suffix}`,
      security_groups: [`web-${suffix}`],
      keypair_name: `key-${suffix}`,
      instance_tags: { tier: 'front' },
      availability_zone: 'nova',
    },
    ...{
      preserve_fixed_ips: true,
      preserve_floating_ip: true,
      floating_ip_pool: 'public',
      default_cinder_volume_type: '__DEFAULT__',
    },
  };
  const { machine, replica } = setUp(
    options,
    { nics, cpuCount: 2, firmware: 'uefi', secureBoot: true, description: 'The shop' },
    2,
  );
  const before = await inventory();

  await replica.sync();
  machine.disks[1].write(noise(9, 100), 5 * MiB).zero({ offset: 0, length: 64 * KiB });
  expect((await replica.sync()).disks).toMatchObject([
    { bytesWritten: 0 },
    { bytesWritten: 64 * KiB, bytesZeroed: 64 * KiB },
  ]);
  expect((await replica.verify()).identical).toBe(true);
  const { vm } = await replica.deploy(plain);
  await replica.remove();

  const { server } = await get(member.nova, `/servers/${vm.id}`);
  expect(server).toMatchObject({
    status: 'ACTIVE',
    name: 'web',
    description: 'The shop',
    flavor: { original_name: 'large' },
    key_name: `key-${suffix}`,
    tags: expect.arrayContaining(['tier=front', expect.stringMatching(/^drover-mark-/)]),
    metadata: { tier: 'front' },
  });
  expect((await get(member.nova, `/os-server-groups/${group}`)).server_group.members).toEqual([vm.id]);
  const { ports } = await get(member.neutron, '/ports', {
    query: { device_id: vm.id, sort_key: 'mac_address', sort_dir: 'asc' },
  });
  expect(ports).toMatchObject([
    {
      mac_address: nics[0].mac,
      admin_state_up: true,
      fixed_ips: [{ ip_address: '192.0.2.50' }],
      security_groups: [firewall],
    },
    { mac_address: nics[1].mac, admin_state_up: false, network_id: project.lan },
  ]);
  expect((await addressOf()).port_id).toBe(ports[0].id);
  await expectBytes(vm.details.volumes, machine.disks);
  const made = (await inventory())
    .filter((line) => !before.includes(line) && !line.startsWith('rbd'))
    .map((line) => line.split(' ', 2).join(' '));
  expect(made).toEqual([
    'ports web-nic1',
    'ports web-nic2',
    'servers web',
    'volumes web-disk1',
    'volumes web-disk2',
  ]);

  // Read back as a source, through the lab's OS_* variables.
  const found = await openstackSource().getVm('web');
  expect(found).toMatchObject({
    firmware: 'uefi',
    secureBoot: true,
    os: { family: 'linux' },
    disks: vm.details.volumes.map((id) => ({ id })),
    nics: [{ mac: nics[0].mac, addresses: nics[0].addresses }, { connected: false }],
  });
  await deleteGuest(vm.id);
  await expectInventory(before);
});

test('a worker boots from a volume with a config drive, and each port_reuse_policy has its effect', async () => {
  const mac = '52:54:00:00:00:01';
  const before = await inventory();
  const worker = {
    migr_worker_boot_from_volume: true,
    migr_worker_use_config_drive: true,
    migr_worker_use_fip: false,
    data_transfer_mechanism: 'SSH',
  };
  const [peer, store] = [new MemoryPlatform(), memoryStore()];
  const { disks } = peer.addMachine('web', [MemoryDisk.from(sampleDisk())]);
  const replicaWith = (options) =>
    createReplica({
      source: peer.source(),
      target: openstackTarget({ connection, options: { ...needed, ...worker, ...options } }),
      vm: 'web',
      store,
    });
  await replicaWith({ restore_point_type: 'snapshot' }).sync();
  expect(hypervisor.seen.at(-1)).toMatchObject({ image: '', config_drive: 'True' });

  for (const port_reuse_policy of ['keep_mac', 'reuse_ports', 'replace_mac']) {
    const theirs = await member.neutron.create('/ports', 'port', {
      network_id: project.lan,
      mac_address: mac,
    });
    const options = {
      port_reuse_policy,
      use_floating_ip: true,
      floating_ip_pool: 'public',
      delete_disks_on_vm_termination: true,
    };
    const { vm } = await replicaWith(options).deploy({ ...plain, start: false });
    const {
      ports: [port],
    } = await get(member.neutron, '/ports', { query: { device_id: vm.id } });
    const {
      floatingips: [floating],
    } = await get(member.neutron, '/floatingips', { query: { port_id: port.id } });
    expect([port.id === theirs, port.mac_address === mac]).toEqual([
      port_reuse_policy === 'reuse_ports',
      port_reuse_policy !== 'replace_mac',
    ]);
    expect([
      (await get(member.nova, `/servers/${vm.id}`)).server.status,
      floating.floating_ip_address,
    ]).toEqual(['SHUTOFF', vm.details.ports[0].floatingIp]);
    await expectBytes(vm.details.volumes, disks);
    // This is why a restore point is a clone by default.
    if (port_reuse_policy === 'replace_mac')
      await failsWith(
        replicaWith({}).remove(),
        'CLEANUP_FAILED',
        'while a volume that was made from it exists',
      );
    await deleteGuest(vm.id);
    await member.neutron.delete(`/floatingips/${floating.id}`);
    await member.neutron.delete(`/ports/${theirs}`);
  }
  await replicaWith({}).remove();
  await expectInventory(before);
});

test('what was created is found and deleted although no reply ever gave its id', async () => {
  const { machine, target } = setUp(
    { restore_point_type: 'snapshot', port_reuse_policy: 'keep_mac' },
    { name: 'é (1) + [2]' },
  );
  const theirs = { network_id: project.lan, mac_address: machine.vm.nics[0].mac, name: 'theirs' };
  await member.neutron.create('/ports', 'port', theirs);
  const withoutPorts = async () =>
    (await inventory()).map((line) => line.replace(/^(ports theirs) .*/, '$1'));
  const [before, intents] = [await withoutPorts(), []];
  const track = async (kind, details = {}) =>
    intents[intents.push({ id: crypto.randomUUID(), kind, details }) - 1];
  const context = {
    signal: new AbortController().signal,
    emit() {},
    resources: { track, async update() {} },
  };
  const vm = applyMaps(machine.vm, target.maps, '');
  const request = { vm, disk: vm.disks[0] };
  const snapshot = await target.snapshotVolume(await target.createVolume(request, context), context);
  await target.createVm(
    { vm, volumes: [await target.cloneSnapshot({ ...request, snapshot }, context)], start: true },
    context,
  );
  for (const resource of intents.reverse()) await target.deleteResource(resource, context);
  expect(await withoutPorts()).toEqual(before);
  await member.neutron.delete(
    `/ports/${(await get(member.neutron, '/ports', { query: theirs })).ports[0].id}`,
  );
});

test('a wrong name or an exhausted quota is named, and nothing is created', async () => {
  const [before, { projectId }] = [await inventory(), await member.session()];
  await failsWith(
    setUp({ flavor_name: 'lagre' }).replica.cutover(plain),
    'NOT_FOUND',
    'flavor_name: the project has no flavor "lagre". Did you mean "large"?',
  );
  const quotas = [
    [
      'instances',
      (limit) =>
        admin.nova.call('PUT', `/os-quota-sets/${projectId}`, { json: { quota_set: { instances: limit } } }),
    ],
    [
      'volumes',
      (limit) =>
        admin.cinder.call('PUT', `/os-quota-sets/${projectId}`, { json: { quota_set: { volumes: limit } } }),
    ],
    [
      'floatingip',
      (limit) =>
        admin.neutron.call('PUT', `/quotas/${projectId}`, { json: { quota: { floatingip: limit } } }),
    ],
  ];
  for (const [name, setLimit] of quotas) {
    await setLimit(0);
    await failsWith(
      setUp({})
        .replica.sync()
        .finally(() => setLimit(10)),
      'QUOTA_EXCEEDED',
      `The quota "${name}" is too low`,
    );
  }
  expect(await inventory()).toEqual(before);
});

test('a token and an application credential, by id or by name, log in', async () => {
  const { token } = await member.session();
  const keystone = (path, init = {}) =>
    fetch(`${connection.auth_url}${path}`, {
      headers: { 'x-auth-token': token, 'x-subject-token': token, 'content-type': 'application/json' },
      ...init,
    }).then((reply) => reply.json());
  const [name, { user }] = [crypto.randomUUID(), (await keystone('/auth/tokens')).token];
  const body = JSON.stringify({ application_credential: { name } });
  const { id, secret } = (
    await keystone(`/users/${user.id}/application_credentials`, { method: 'POST', body })
  ).application_credential;
  const choicesWith = (login) =>
    listChoices(openstackTarget({ connection: { auth_url: connection.auth_url, ...login } }));
  for (const login of [
    { token },
    { application_credential_id: id, application_credential_secret: secret },
    { application_credential_name: name, username: 'demo', application_credential_secret: secret },
  ])
    expect(await choicesWith(login)).toMatchObject({
      networks: [{ name: 'lan' }],
      images: [{ name: 'worker' }],
      options: { floating_ip_pool: [{ name: 'public' }] },
    });
  await failsWith(
    choicesWith({ application_credential_id: id, application_credential_secret: 'wrong' }),
    'AUTH_FAILED',
  );
});
