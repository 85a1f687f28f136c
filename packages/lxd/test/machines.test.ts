import { listChoices } from '@drover/core';
import { describe, expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { MiB } from '../../../test/support/files.js';
import { importing } from './support/server.js';
import { expanded } from './support/simulator/instances.js';

const nic = (id, network, more = {}) => ({
  id: `${id}`,
  network,
  mac: `52:54:00:00:01:0${id}`,
  connected: true,
  addresses: [],
  ...more,
});
const withDisks = (...fields) => ({
  diskCount: fields.length,
  vm: ({ disks }) => ({ disks: disks.map((disk, index) => ({ ...disk, ...fields[index] })) }),
});
const migrated = async (options, more?, request?) => (await importing(options, more)).migrate(request);
const saying = (...texts) => texts.map((text) => expect.stringContaining(text));
const addressed = (...addresses) => ({
  vm: { nics: [nic(1, 'lan', { addresses: addresses.map((address) => ({ address })) })] },
});
const incus = { settings: { flavor: 'incus' } };

test.each([
  [{ firmware: 'bios' }, ['false', 'true'], 'bios'],
  [{ firmware: 'uefi' }, ['false', 'false'], 'uefi-nosecureboot'],
  [{ firmware: 'uefi', secureBoot: true }, ['true', 'false'], 'uefi-secureboot'],
])(
  'X1: the firmware of %j is set in full, in the keys that the server has',
  async (vm, [secureboot, csm], mode) => {
    expect((await migrated({}, { vm })).config).toMatchObject({
      'security.secureboot': secureboot,
      'security.csm': csm,
    });
    expect(
      (await migrated({}, { vm, settings: { extensions: ['instance_boot_mode'] } })).config['boot.mode'],
    ).toBe(mode);
  },
);

test("a machine has the source's hardware, boots from the disk that did, and has nothing of the worker", async () => {
  const uuid = '4210ab00-0000-4000-8000-00000000000a';
  const vm = ({ disks: [first, second] }) => ({
    cpuCount: 6,
    memoryBytes: 3072 * MiB,
    tpm: true,
    uuid,
    os: { family: 'windows' },
    disks: [first, { ...second, boot: true }],
  });
  const { sim, migrate } = await importing(
    { disk_bus: 'virtio', storage_mappings: { default: 'thick' } },
    { diskCount: 2, vm },
  );
  const machine = await migrate({
    names: { volumes: { disk1: 'web-data' }, disks: { disk1: 'data' }, nics: { nic0: 'front' } },
  });
  expect(machine.config).toMatchObject({
    'limits.cpu': '6',
    'limits.memory': '3072MiB',
    'volatile.uuid': uuid,
    'image.os': 'Windows',
  });
  expect(JSON.stringify(machine.config)).not.toContain('cloud-init');
  expect(expanded(sim, machine)).toEqual({
    root: { type: 'disk', path: '/', pool: 'thick', size: '2MiB', 'io.bus': 'virtio-blk' },
    data: { type: 'disk', pool: 'thick', source: 'web-data', 'io.bus': 'virtio-blk', 'boot.priority': '10' },
    front: { type: 'nic', network: 'lxdbr0', hwaddr: '52:54:00:00:00:01' },
    tpm: { type: 'tpm' },
  });
});

test("NICs keep their order, the host's interfaces are bridged, and a disconnected one never comes up", async () => {
  const prepare = (sim) => sim.networks.push({ name: 'br0', type: 'bridge', managed: false });
  const [options, vm] = [
    { network_map: { b: 'br0', a: 'eno1', c: 'lxdbr0' } },
    { nics: [nic(1, 'a'), nic(2, 'b'), nic(3, 'c', { connected: false })] },
  ];
  const { devices } = await migrated(options, { prepare, vm });
  expect([devices.eth0.nictype, devices.eth1, devices.eth2]).toEqual([
    'macvlan',
    { type: 'nic', nictype: 'bridged', parent: 'br0', hwaddr: vm.nics[1].mac },
    undefined,
  ]);
  expect((await migrated(options, { prepare, vm, ...incus })).devices.eth2.connected).toBe('false');
});

test('X3: the profiles are those named, and one that brings a volume is refused before anything is made', async () => {
  const prepare = (sim) =>
    sim.profiles.push(
      { name: 'shared', devices: { extra: { type: 'disk', pool: 'default', source: 'common' } } },
      { name: 'odd', devices: { system: { type: 'disk', path: '/', pool: 'thick' } } },
    );
  const { sim, replica } = await importing({ profiles: 'default, shared' }, { prepare });
  await failsWith(
    replica.cutover({ morph: false }),
    'CHECK_FAILED',
    'The profile shared would attach the volume common',
  );
  expect(sim.inventory()).toEqual([]);
  expect((await migrated({ profiles: ['odd'] }, { prepare })).profiles).toEqual(['odd']);
});

test('X3: a volume that a failed creation leaves without its instance is named', async () => {
  const { sim, replica, warnings } = await importing();
  sim.fails = (what, name) =>
    what === 'create instance' && sim.orphans.push(name) ? 'Failed creating instance record' : undefined;
  await failsWith(replica.sync(), 'PLATFORM_FAILED', 'Failed creating instance record');
  expect(warnings()).toEqual(saying(`left the volume ${sim.orphans[0]} in default`));
});

test('X4: preserve_fixed_ips keeps an address that the network can hand out', async () => {
  const { migrate, concerns } = await importing(
    { preserve_fixed_ips: true },
    addressed('192.0.2.1', '10.0.0.50', 'fd00::5'),
  );
  expect([(await migrate()).devices.eth0['ipv4.address'], (await concerns('warning'))[0]]).toEqual([
    '10.0.0.50',
    ...saying('fd00::5 is not kept'),
  ]);
});

test.each([
  ['vm-01', 'vm-01'],
  ['a/b', 'a-b'],
  ['01 Web', 'vm-01-web'],
])('P1: %s is named %s, and found under that', async (name, label) => {
  const { migrate, deploy } = await importing({ preserve_mac_addresses: false });
  const machine = await migrate({ name });
  expect([machine.name, machine.devices.eth0.hwaddr === '52:54:00:00:00:01']).toEqual([label, false]);
  await failsWith(deploy({ name }), 'ALREADY_EXISTS');
});

test("P2: a MAC clashes in any spelling, but not when absent or with the machine's own copy on another network", async () => {
  const { sim, migrate, concerns } = await importing({}, { vm: { nics: [nic('a', 'lan')] } });
  const add = (name, config) => sim.instances.push({ name, config, devices: {}, profiles: ['default'] });
  await migrate({ name: 'test' });
  add('fresh', {});
  expect(await concerns('error')).toEqual(saying('test has 52:54:00:00:01:0a on lxdbr0 already'));
  sim.instances.find(({ name }) => name === 'test').devices.eth0.network = 'fenced';
  expect([await concerns('error'), await concerns('warning')]).toEqual([
    [],
    saying('test is this machine too'),
  ]);
  add('rival', { 'volatile.net.hwaddr': '52:54:00:00:01:0A' });
  expect(await concerns('error')).toEqual(saying('rival has 52:54:00:00:01:0a on lxdbr0'));
  sim.instances.at(-1).devices.net = { type: 'nic', nictype: 'macvlan', parent: 'eno1' };
  expect(await concerns('error')).toEqual(saying('rival has the MAC'));
});

test('a UUID is kept only where the project allows it and no other instance has it', async () => {
  const uuid = '4210ab00-0000-4000-8000-00000000000a';
  const kept = async (projectConfig, instances = []) => {
    const { migrate, concerns } = await importing(
      {},
      { vm: { uuid }, settings: { projectConfig, instances } },
    );
    return [await concerns('warning'), (await migrate()).config['volatile.uuid']];
  };
  const another = expect.stringMatching(/^(?!4210ab00)[\da-f-]{36}$/);
  expect(await kept({ 'limits.cpu': '9' })).toEqual([saying('the project has limits'), another]);
  expect(await kept({ 'limits.cpu': '9', 'restricted.virtual-machines.lowlevel': 'allow' })).toEqual([
    [],
    uuid,
  ]);
  const twin = { name: 'twin', config: { 'volatile.uuid': uuid }, devices: {}, profiles: [] };
  expect(await kept({}, [twin])).toEqual([saying('since twin has it'), another]);
});

test("a machine that does not start gives the server's reason, is deleted, and the source runs again", async () => {
  const { sim, replica, machine } = await importing({}, { diskCount: 2 });
  sim.fails = (what, name) =>
    what === 'start' && name === 'web' ? 'qemu: cannot allocate memory' : undefined;
  await failsWith(replica.cutover({ morph: false }), 'PLATFORM_FAILED', 'cannot allocate memory');
  await replica.remove();
  expect([machine.vm.powerState, sim.inventory()]).toEqual(['running', []]);
});

test('project and cluster_member say where everything is made', async () => {
  const placesOf = async (options, driver = 'zfs') => {
    const { sim, migrate } = await importing(
      { project: 'web', ...options },
      { diskCount: 2, settings: { project: 'web', isClustered: true, pools: [{ name: 'default', driver }] } },
    );
    await migrate();
    const creations = sim.calls.filter(({ route }) => /^POST .*(instances|custom)$/.test(route));
    return [...new Set(creations.map(({ url }) => url.search))];
  };
  expect([await placesOf({}), await placesOf({ cluster_member: 'second' }, 'ceph')]).toEqual([
    ['?project=web&target=first'],
    ['?project=web&target=second'],
  ]);
});

test('what a guest needs follows set_dhcp, disk_bus and retain_user_credentials', async () => {
  const needs = async (options) => (await importing(options)).target.morphing.needs();
  expect(await needs({})).toMatchObject({
    network: 'dhcp',
    diskBus: 'scsi',
    tools: ['cloud-init', 'lxd-agent'],
  });
  expect(
    await needs({ set_dhcp: false, disk_bus: 'virtio', retain_user_credentials: 'false' }),
  ).toMatchObject({ network: 'keep', diskBus: 'virtio', cloudInit: { retainUserCredentials: false } });
});

describe('check', () => {
  const fixed = { preserve_fixed_ips: true };
  test.each([
    ['a pool', { default_storage_pool: 'thik' }, {}, 'no storage pool "thik". Did you mean "thick"?'],
    [
      'no default pool',
      {},
      { prepare: (sim) => delete sim.profiles[0].devices.root },
      'No storage pool is the default',
    ],
    [
      'a pool of files',
      {},
      { prepare: (sim) => Object.assign(sim.pools[0], { driver: 'cephfs' }) },
      'has no block volumes',
    ],
    ['a network', { network_map: { lan: 'lxdbr1' } }, {}, 'no network "lxdbr1"'],
    ['an unmapped NIC', { network_map: {} }, {}, 'which network_map lacks'],
    [
      'no network for workers',
      {},
      { prepare: (sim) => delete sim.profiles[0].devices.net },
      'Set migr_network',
    ],
    ['an image', { migr_image_map: 'linux: noble' }, {}, 'image "noble"'],
    ['a profile', { profiles: ['none'] }, {}, 'no profile "none"'],
    ['a project', { project: 'web' }, {}, 'no project web'],
    [
      'a member',
      { cluster_member: 'third' },
      { settings: { isClustered: true } },
      'Cluster member not found',
    ],
    ['NBD', { disk_transfer_method: 'nbd' }, {}, 'only a recent Incus'],
    ['a BIOS', {}, { settings: { extensions: [] } }, 'boots only by UEFI'],
    ['a bus', { disk_bus: 'virtio' }, { settings: { extensions: ['security_csm'] } }, 'no virtio-blk'],
    ['large sectors', {}, withDisks({ sectorBytes: 4096 }), 'sectors of 4096'],
    ['a forward', { use_network_forwarding: true }, {}, 'network_forward_addresses'],
    [
      'a forward to the host',
      { use_network_forwarding: true, migr_network: 'eno1' },
      {},
      'no managed bridge',
    ],
    ['X4: a foreign address', fixed, addressed('10.0.1.5'), '10.0.1.5 is not free in 10.0.0.1/24'],
    ["X4: the gateway's address", fixed, addressed('10.0.0.1'), 'is not free'],
    [
      'X4: an address on a physical network',
      { ...fixed, network_map: { lan: 'eno1' } },
      addressed('10.0.0.5'),
      'eno1 is a physical network',
    ],
    [
      'X4: an address that another has',
      fixed,
      {
        ...addressed('10.0.0.5'),
        prepare: (sim) =>
          sim.instances.push({
            name: 'db',
            config: {},
            profiles: [],
            devices: { a: { network: 'lxdbr0', 'ipv4.address': '10.0.0.5' } },
          }),
      },
      'db has 10.0.0.5 on lxdbr0',
    ],
    ['two NICs on one network', {}, { vm: { nics: [nic(1, 'lan'), nic(2, 'lan')] } }, 'two NICs on lxdbr0'],
    [
      'a restricted project',
      {},
      { settings: { projectConfig: { restricted: 'true', 'restricted.backups': 'allow' } } },
      'Set restricted.snapshots to allow',
    ],
    [
      "Ubuntu's images on Incus",
      { disk_transfer_method: 'worker', migr_image_map: {} },
      incus,
      'Incus cannot fetch',
    ],
    [
      'a worker on thick LVM of Incus',
      { disk_transfer_method: 'worker' },
      { ...incus, prepare: (sim) => Object.assign(sim.pools[0], { driver: 'lvmcluster' }) },
      'restores no snapshot exactly',
    ],
    ['a lack of trust', {}, { prepare: (sim) => sim.trusted.clear() }, 'does not trust us'],
  ])('names %s, and creates nothing', async (_, options, more, text) => {
    const { sim, concerns } = await importing(options, more);
    expect([await concerns('error'), sim.calls.filter(({ method }) => method !== 'GET')]).toEqual([
      saying(text),
      [],
    ]);
  });

  test('warns of too little space, lost serial numbers and options without effect', async () => {
    const prepare = (sim) => Object.assign(sim.pools[0], { _bytes: 3 * MiB });
    const { concerns } = await importing(
      { cluster_member: 'first', data_transfer_port: 1 },
      { ...withDisks({ serial: 'S1' }), prepare, ...incus },
    );
    expect(await concerns('warning')).toEqual(
      saying(
        'cluster_member has no effect',
        'data_transfer_port has no effect',
        'may need 4 MiB',
        'S1 of disk disk0 is lost',
      ),
    );
  });
});

test('the choices have only images that can be workers', async () => {
  const image = (fingerprint, type, architecture) => ({
    fingerprint,
    type,
    architecture,
    aliases: [{ name: fingerprint }],
  });
  const prepare = (sim) =>
    sim.images.push(
      image('a', 'virtual-machine', 'x86_64'),
      image('b', 'container', 'x86_64'),
      image('c', 'virtual-machine', 'aarch64'),
    );
  const { images, storage, networks } = await listChoices((await importing({}, { prepare })).target);
  expect([images, storage, networks].map((list) => list.map(({ id }) => id).join(' '))).toEqual([
    'a ubuntu:22.04 ubuntu:24.04 ubuntu:26.04',
    'default thick',
    'eno1 lxdbr0',
  ]);
});
