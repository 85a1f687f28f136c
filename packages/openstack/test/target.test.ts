import { listChoices } from '@drover/core';
import { describe, expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { GiB, noise } from '../../../test/support/files.js';
import { runReadmeExample } from '../../../test/support/readme.js';
import { expectSameDisks, plain } from '../../../test/support/replicas.js';
import { importing, sourceOn, startCloud, targetOn } from './support/cloud.js';
import { addImage } from './support/simulator/glance.js';
import { addNetwork } from './support/simulator/neutron.js';
import { zlib } from './support/simulator/swift.js';

const expectCopy = ({ sim, machine }, server) =>
  expectSameDisks(
    sim
      .disksOf(server)
      .map((disk) =>
        disk.clone().zero({ offset: machine.disks[0].sizeBytes, length: GiB - machine.disks[0].sizeBytes }),
      ),
    machine.disks,
  );

test('by default a server gets the smallest flavor that fits, its boot disk first, and nothing else', async () => {
  const vm = ({ disks }) => ({
    cpuCount: 2,
    description: 'one\ntwo',
    disks: [disks[0], { ...disks[1], boot: true }],
  });
  const { migrate } = await importing({}, { vm, diskCount: 2 });
  const { server, volumes } = await migrate();
  expect(server).toMatchObject({
    status: 'ACTIVE',
    description: 'one two',
    flavor: { original_name: 'diskless' },
    key_name: null,
    tags: [expect.stringMatching(/^drover-mark-/)],
    _group: undefined,
  });
  expect(server._volumes).toEqual(
    [1, 0].map((index) => ({ id: volumes[index].id, delete_on_termination: false })),
  );
  expect(volumes[1]).toMatchObject({
    name: 'web-disk2',
    bootable: 'true',
    volume_image_metadata: { os_type: 'linux' },
  });
});

test('flavor_name, keypair_name, server_group, instance_tags and delete_disks_on_vm_termination shape the server', async () => {
  const instance_tags = { tier: 1, path: '/srv, /opt' };
  const options = {
    flavor_name: 'm1.tiny',
    keypair_name: 'new-key',
    server_group: 'apart',
    instance_tags,
    delete_disks_on_vm_termination: true,
  };
  const { sim, migrate, warnings } = await importing(options, { vm: { cpuCount: 2 } });
  expect((await migrate()).server).toMatchObject({
    flavor: { original_name: 'm1.tiny' },
    key_name: 'new-key',
    _group: sim.named('serverGroups', 'apart').id,
    metadata: { tier: '1', path: '/srv, /opt' },
    tags: ['tier=1', expect.stringMatching(/^drover-mark-/)],
    _volumes: [{ delete_on_termination: true }],
  });
  expect(warnings()).toContainEqual(expect.stringContaining('"m1.tiny" has less than'));
});

test.each([
  ['east', 'east'],
  ['west', 'nova'],
])('availability_zone %s holds server and worker, and the volumes are in %s', async (zone, volumeZone) => {
  const { sim, migrate } = await importing({ availability_zone: zone, migr_worker_boot_from_volume: true });
  await migrate();
  expect(sim.booted.map(({ server }) => server['OS-EXT-AZ:availability_zone'])).toEqual([zone, zone]);
  expect(
    [sim.booted[0].volumes[0], sim.named('volumes', 'drover-replica-web-disk1')].map(
      (volume) => volume.availability_zone,
    ),
  ).toEqual([volumeZone, volumeZone]);
});

test('storage_mappings and default_cinder_volume_type choose the volume types', async () => {
  const storage_mappings = { disk_mappings: [{ disk_id: 'disk0', destination: 'fast' }] };
  const { migrate } = await importing(
    { storage_mappings, default_cinder_volume_type: 'slow' },
    { diskCount: 2 },
  );
  expect((await migrate()).volumes.map(({ volume_type }) => volume_type)).toEqual(['fast', 'slow']);
});

test.each([
  ['by default', {}, true, true],
  ['with volumes_are_zeroed', { volumes_are_zeroed: true }, false, false],
  [
    'on an encrypted volume, despite volumes_are_zeroed',
    { volumes_are_zeroed: true, default_cinder_volume_type: 'luks' },
    false,
    true,
  ],
])(
  'T1: %s, the copy is identical, and zeroes are written only if they must be',
  async (_, options, dirtyVolumes, writesZeroes) => {
    const setUp = await importing(options, { settings: { dirtyVolumes } });
    expect((await setUp.replica.sync()).disks[0].bytesZeroed > 0).toBe(writesZeroes);
    expectCopy(setUp, (await setUp.migrate()).server);
  },
);

describe('the boot volume', () => {
  const propertiesWith = async (options, vm) => {
    const { migrate, warnings } = await importing(options, { vm });
    return { properties: (await migrate()).volumes[0].volume_image_metadata, warnings: warnings() };
  };

  test('asks for UEFI and Secure Boot as the source had them', async () => {
    const uefi = { os_type: 'linux', hw_firmware_type: 'uefi', hw_machine_type: 'q35' };
    expect((await propertiesWith({}, { firmware: 'uefi' })).properties).toEqual(uefi);
    const { properties, warnings } = await propertiesWith(
      {},
      { firmware: 'uefi', secureBoot: true, tpm: true },
    );
    expect(properties).toEqual({ ...uefi, os_secure_boot: 'required' });
    expect(warnings).toContainEqual(expect.stringContaining('gets no TPM'));
  });

  test('O5: takes default_custom_boot_volume_image_metadata, but for what Glance reserves', async () => {
    const custom = 'os_secure_boot: optional,hw_machine_type: pc-q35-8.2, os_glance_failed_import: x';
    const { properties, warnings } = await propertiesWith(
      { default_custom_boot_volume_image_metadata: custom },
      { firmware: 'uefi', secureBoot: true },
    );
    expect(properties).toEqual({
      os_type: 'linux',
      hw_firmware_type: 'uefi',
      os_secure_boot: 'optional',
      hw_machine_type: 'pc-q35-8.2',
    });
    expect(warnings).toContainEqual(expect.stringContaining('os_glance_failed_import has no effect'));
  });

  test('O4: keeps what others put on the replica, as the replica does', async () => {
    const { sim, replica, migrate } = await importing();
    await replica.sync();
    const foreign = { metadata: { owner: 'finance' }, volume_image_metadata: { hw_rng_model: 'virtio' } };
    const volume = Object.assign(sim.named('volumes', 'drover-replica-web-disk1'), structuredClone(foreign));
    expect((await migrate()).volumes[0].volume_image_metadata).toEqual({
      hw_rng_model: 'virtio',
      os_type: 'linux',
    });
    expect(volume).toMatchObject(foreign);
  });
});

test.each([
  [{}, { drivers: ['virtio'], diskBus: 'virtio', network: 'dhcp', tools: ['cloud-init'] }],
  [
    { set_dhcp: false, hypervisor_type: 'QEMU' },
    { drivers: ['virtio'], network: 'keep' },
  ],
  [{ hypervisor_type: 'hyperv' }, { drivers: ['hyperv'], diskBus: 'scsi', tools: ['cloud-init', 'hyperv'] }],
  [
    { retain_user_credentials: 'False' },
    { cloudInit: { retainUserCredentials: false }, serialConsole: true },
  ],
  [
    { default_custom_boot_volume_image_metadata: { hw_qemu_guest_agent: 'yes' } },
    { tools: ['cloud-init', 'qemu-agent'] },
  ],
  [
    { default_custom_boot_volume_image_metadata: { hw_disk_bus: 'sata' } },
    { drivers: ['virtio', 'sata'], diskBus: 'sata' },
  ],
])('with %j, a morpher gets the clones on a worker and the needs %j', async (options, needs) => {
  const requests = [];
  const morph = async (request) =>
    requests.push(request) && { os: { family: 'linux' }, changes: [], warnings: [] };
  const { sim, migrate } = await importing(options, {
    morphers: [{ contractVersion: 1, name: 'test', supports: 'all', family: 'linux', morph }],
  });
  const { volumes } = await migrate({ morph: true });
  expect(requests).toMatchObject([{ needs, workbench: { devices: [`/dev/${volumes[0].id}`] } }]);
  expect([sim.booted.length, sim.servers.size]).toEqual([3, 1]);
});

test('W1: a guest that has no virtio driver gets SATA and an Intel NIC, and boots from the disk with its loader', async () => {
  const morph = async ({ vm }) => ({
    os: { family: 'windows' },
    changes: [],
    warnings: [],
    emulatedDevices: true,
    bootDisk: vm.disks[1].id,
  });
  const morphers = [{ contractVersion: 1, name: 'test', supports: 'all', family: 'linux', morph }];
  const { volumes } = await (await importing({}, { morphers, diskCount: 2 })).migrate({ morph: true });
  expect(volumes[1].volume_image_metadata).toMatchObject({
    os_type: 'windows',
    hw_disk_bus: 'sata',
    hw_vif_model: 'e1000',
  });
});

describe('restore_point_type', () => {
  test('snapshot keeps restore points as snapshots, and says why Ceph will not delete one', async () => {
    const setUp = await importing({ restore_point_type: 'snapshot' });
    const { server } = await setUp.migrate();
    expectCopy(setUp, server);
    expect([setUp.sim.snapshots.size, setUp.sim.volumes.size]).toEqual([1, 2]);
    await failsWith(setUp.replica.remove(), 'CLEANUP_FAILED', 'while a volume that was made from it exists');
    setUp.sim.snapshotsPin = false;
    await setUp.replica.remove();
    expect([setUp.sim.snapshots.size, setUp.sim.volumes.size]).toEqual([0, 1]);
  });
});

test('a replica volume that was deleted is made again, and one that someone has attached is left alone', async () => {
  const setUp = await importing();
  const { sim, replica, machine } = setUp;
  await replica.sync();
  sim.volumes.delete(sim.named('volumes', 'drover-replica-web-disk1').id);
  machine.disks[0].write(noise(7, 512), 0);
  expectCopy(setUp, (await setUp.migrate()).server);
  sim.named('volumes', 'drover-replica-web-disk1').status = 'in-use';
  await failsWith(replica.remove(), 'CLEANUP_FAILED', 'is attached to a server, and is left alone');
});

test('a server runs with its ports down until it is started, and is stopped if it is not to start', async () => {
  const { sim, migrate, target, warnings } = await importing();
  const { vm, server, ports } = await migrate({ start: false });
  expect([sim.booted[1].ports[0].admin_state_up, ports[0].admin_state_up, server.status]).toEqual([
    false,
    true,
    'SHUTOFF',
  ]);
  expect(warnings()).toContainEqual(expect.stringContaining('runs for a moment'));
  await target.startVm(vm, {});
  expect(server.status).toBe('ACTIVE');
});

test('a cutover whose server fails deletes it, and starts the source again', async () => {
  const { sim, replica, machine } = await importing(
    {},
    { settings: { fails: (what, { name }) => what === 'create server' && name === 'web' } },
  );
  await failsWith(replica.cutover(plain), 'PLATFORM_FAILED', 'No valid host');
  expect([machine.vm.powerState, sim.servers.size, sim.ports.size]).toEqual(['running', 0, 0]);
});

test('options that can have no effect are reported', async () => {
  const { concerns } = await importing(
    { set_dhcp: true, retain_user_credentials: true, floating_ip_pool: 'public' },
    { connection: { glance_api_version: 1 } },
  );
  const named = (await concerns('warning')).map((message) => message.split(' has no effect')[0]);
  expect(named).toEqual(['set_dhcp', 'retain_user_credentials', 'glance_api_version', 'floating_ip_pool']);
  const sim = await startCloud();
  expect(() => targetOn(sim, { flavour_name: 'x' })).toThrow(/Did you mean "flavor_name"/);
});

test("a machine's size wins over flavor_name, and one that the cloud lacks is named", async () => {
  const { migrate } = await importing({ flavor_name: 'm1.tiny' });
  await failsWith(migrate({ size: 'm1.larg' }), 'NOT_FOUND', 'size: the project has no flavor');
  expect((await migrate({ size: 'm1.large' })).server.flavor.original_name).toBe('m1.large');
});

test("a source's CPU model is lost with a warning", async () => {
  const { concerns } = await importing({}, { vm: { cpuModel: { name: 'Skylake-Server', flags: [] } } });
  expect(await concerns('warning')).toEqual([expect.stringContaining('in place of Skylake-Server')]);
});

test('an option that is left empty counts as absent', async () => {
  const { concerns } = await importing({
    flavor_name: '',
    keypair_name: null,
    migr_image_map: { Windows: '' },
  });
  expect(await concerns('error')).toEqual([]);
});

test("the README's example runs", async () => {
  const backupFormat = { blockBytes: 2 ** 20, objectBytes: 2 ** 26, compress: zlib };
  const [from, to] = [await startCloud({ backupFormat }), await startCloud({ dirtyVolumes: false })];
  const source = from.addGuest('web01', [noise('web01', 4096)], {
    port: { network_id: from.named('networks', 'private').id },
  });
  addNetwork(to, 'app', ['10.5.0.0/24']);
  addImage(to, 'debian-12');
  await runReadmeExample('openstack', {
    listChoices,
    openstackSource: ({ options }) => sourceOn(from, options),
    openstackTarget: ({ options }) => targetOn(to, options),
  });
  expectSameDisks(to.disksOf(to.named('servers', 'web01')), from.disksOf(source));
  expect([source.status, from.backups.size, to.volumes.size]).toEqual(['SHUTOFF', 0, 1]);
});
