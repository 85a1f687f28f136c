import '../../../test/support/fence.js';
import { createWorkerPool, listChoices } from '@drover/core';
import { standaloneContext } from '@drover/core/toolkit';
import { MemoryDisk, memoryStore } from '@drover/testkit';
import { expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { GiB, KiB, MiB, noise } from '../../../test/support/files.js';
import { idleMorpher, replicaBetween } from '../../../test/support/replicas.js';
import { powerShell } from '../../winrm/test/support/server.js';
import { windowsOnAzure } from '../src/worker/windows.js';
import { importing, inBlobs, workersOf } from './support/cloud.js';
import { holderOf, nicsOf, slotsOf } from './support/simulator/machines.js';
import { isCutOff } from './support/simulator/network.js';
import { refuse } from './support/simulator/replies.js';

const nic = (network, ...addresses) => ({
  id: network,
  network,
  connected: true,
  addresses: addresses.map((address) => ({ address })),
});
const holdersOf = (sim, vm) => slotsOf(vm).map((slot) => holderOf(sim, slot));
const addressesOf = (sim, vm) =>
  nicsOf(sim, vm).map(({ properties }) =>
    properties.ipConfigurations.map((each) => each.properties.privateIPAddress),
  );
const rulesOf = (sim) =>
  sim
    .callsOf('PUT /networkSecurityGroups/{}')[0]
    .body.properties.securityRules.map(
      ({ properties: rule }) => `${rule.access} ${rule.sourceAddressPrefix} ${rule.destinationPortRange}`,
    );
const image = (sku) => ({ publisher: 'Canonical', offer: 'UbuntuServer', sku });

test.each([
  [{}, { workers: [0, 1], isWhole: false, created: 'Copy' }],
  [{ disk_transfer_method: 'worker' }, { workers: [1, 2], isWhole: false, created: 'Copy' }],
  [{ disk_transfer_method: 'upload' }, { workers: [0, 0], isWhole: true, created: 'Copy' }],
  [
    { disk_transfer_method: 'blob', storage_account_name: 'store' },
    { workers: [0, 0], isWhole: false, created: 'Import' },
  ],
  [inBlobs, { workers: [0, 0], isWhole: false, created: undefined }],
])('with %j, two syncs and a deployment go as %j', async (options, expected) => {
  const { sim, machine, replica, deploy } = await importing(options);
  await replica.sync();
  const first = workersOf(sim).length;
  machine.disks[0].write(noise(9, KiB), 0).zero({ offset: 64 * KiB, length: 64 * KiB });
  const [{ bytesWritten }] = (await replica.sync()).disks;
  const created = holdersOf(sim, await deploy())[0].properties?.creationData.createOption;
  expect({ workers: [first, workersOf(sim).length], isWhole: bytesWritten > 64 * KiB, created }).toEqual(
    expected,
  );
});

test('a new disk is uploaded beside one that needs the worker, and verifying needs none', async () => {
  const { sim, machine, replica, migrate } = await importing({}, { diskCount: 2 });
  const added = machine.vm.disks.pop();
  await replica.sync();
  machine.vm.disks.push(added);
  await migrate();
  expect((await replica.verify()).identical).toBe(true);
  const diskChanges = sim.callsOf('PATCH /virtualMachines/{}').filter(({ body }) => !body.tags);
  expect([workersOf(sim).length, diskChanges.length]).toEqual([1, 2]);
});

test('a write of more than 4 MiB is split', async () => {
  const { sim, target, machine } = await importing();
  const [context, data] = [standaloneContext(target), noise(1, 9 * MiB)];
  const volume = await target.createVolume({ vm: machine.vm, disk: machine.vm.disks[0] }, context);
  await (await (await target.connect([volume], context)).openWriter(volume.id)).write(data, 100);
  expect(sim.need(volume.id)._vhd.data.read(100, data.length).equals(data)).toBe(true);
});

test("the manual's options place, size and store the machine", async () => {
  const options = {
    ...{
      resource_group: 'other',
      migr_location: 'East US',
      default_vm_size: 'standard_d4s_v5',
      network_map: { lan: 'MAIN/east/a' },
    },
    storage_map: {
      default: 'StandardSSD_LRS',
      disk_mappings: [{ disk_id: 'disk1', destination: 'Premium_SSD' }],
    },
  };
  const prepare = (sim) => sim.addNetwork('east', { a: '10.7.0.0/24' }, { location: 'eastus' });
  const { sim, migrate } = await importing(options, { prepare, diskCount: 2 });
  const vm = await migrate();
  expect(vm).toMatchObject({ id: sim.idOf('Compute/virtualMachines', 'web', 'other'), location: 'eastus' });
  expect([
    vm.properties.hardwareProfile.vmSize,
    holdersOf(sim, vm).map(({ sku }) => sku.name),
    addressesOf(sim, vm),
  ]).toEqual(['Standard_D4s_v5', ['StandardSSD_LRS', 'Premium_LRS'], [['10.7.0.4']]]);
});

test.each([
  ['Standard_A1', 'V1', { firmware: 'bios' }, {}],
  ['Standard_F1s', 'V2', { firmware: 'uefi' }, {}],
  ['Standard_F1s', 'V1', { firmware: 'bios' }, { options: { storage_mappings: { default: 'Premium_LRS' } } }],
  ['Standard_F1s', 'V1', { firmware: 'bios' }, { diskCount: 4 }],
  ['Standard_F2s_v2', 'V1', { firmware: 'bios', cpuCount: 2, memoryBytes: 4 * GiB }, {}],
  [
    'Standard_D2s_v5',
    'V1',
    { firmware: 'bios', cpuCount: 2 },
    { prepare: (sim) => Object.assign(sim.quotas, { standardFsvFamily: 0 }) },
  ],
  ['Standard_D8s_v5', 'V1', { firmware: 'bios', nics: ['a', 'b', 'c'].map((name) => nic(name)) }, {}],
])('%s of generation %s is the least that fits (%#)', async (size, generation, vm, { options, ...more }) => {
  const { properties, _generation } = await (await importing(options, { vm, ...more })).migrate();
  expect([properties.hardwareProfile.vmSize, _generation]).toEqual([size, generation]);
});

test.each([
  [true, [['10.0.0.50', '10.0.0.51'], ['10.0.1.4']]],
  [false, [['10.0.0.4'], ['10.0.1.4']]],
])(
  'preserve_nic_ips %s keeps only addresses that the subnet gives out',
  async (preserve_nic_ips, expected) => {
    const nics = [
      nic('lan', '10.0.0.50', '10.0.0.51', '2001:db8::1'),
      nic('dmz', '10.0.1.1', '10.0.1.255', '192.0.2.7'),
    ];
    const options = {
      network_map: { lan: 'net/lan', dmz: 'net/dmz' },
      ...(!preserve_nic_ips && { preserve_nic_ips }),
    };
    const { sim, migrate, notes } = await importing(options, { vm: { nics } });
    expect(addressesOf(sim, await migrate())).toEqual(expected);
    expect(notes().filter((note) => note.includes('is not kept'))).toHaveLength(preserve_nic_ips ? 4 : 0);
  },
);

test.each([
  [true, 'running'],
  [false, 'deallocated'],
])('with start %s a machine boots cut off, and ends %s and connected', async (start, power) => {
  const { sim, migrate } = await importing();
  const vm = await migrate({ start });
  expect([sim.boots, vm._power]).toEqual([[{ name: 'web', isCutOff: true }], power]);
  expect([isCutOff(sim, nicsOf(sim, vm)[0]), sim.all('networkSecurityGroups')]).toEqual([false, []]);
});

test('a machine that cannot be connected is stopped', async () => {
  const { sim, migrate } = await importing();
  sim.intercept = ({ route }) =>
    route === 'PUT /networkInterfaces/{}' && sim.boots.length > 0 && refuse(403, 'AuthorizationFailed');
  await failsWith(migrate({ start: true }), 'PERMISSION_DENIED');
  expect(sim.all('virtualMachines').map(({ _power }) => _power)).toEqual(['deallocated']);
});

const disk = (fields) => (vm) => ({ disks: [{ ...vm.disks[0], ...fields }] });
const guest = (sim) => sim.addGuest('web', [Buffer.alloc(512)], { address: '10.0.0.9' });

test.each([
  ['no resource group "gone"', { resource_group: 'gone' }],
  ['A resource group is needed', {}, { connection: { default_resource_group: '' } }],
  ["supported locations are 'westus", { location: 'moon' }],
  ['vm_size: westus has no size "Standard_D4s_v55". Did you mean', { vm_size: 'Standard_D4s_v55' }],
  ['vm_size: Standard_A1 takes 2 data disks, and 3', { vm_size: 'Standard_A1' }, { diskCount: 4 }],
  ['generation 2', { vm_size: 'Standard_D1' }, { vm: { firmware: 'uefi' } }],
  ['by NVMe alone', { vm_size: 'Standard_D2ls_v6' }],
  ['not offered', { vm_size: 'Standard_D2als_v5' }],
  ['No size in westus has 64 CPUs', {}, { vm: { cpuCount: 64 } }],
  ['The quota "cores" is too low', {}, { prepare: (sim) => Object.assign(sim.quotas, { cores: 0 }) }],
  ['network_map: westus has no subnet "net/lam". Did you mean', { network_map: { lan: 'net/lam' } }],
  ['network_map has nothing for "lan"', { network_map: {} }],
  ['without a NIC', { network_map: { lan: null } }],
  [
    'one virtual network',
    { network_map: { a: 'net/lan', b: 'far/x' } },
    { vm: { nics: [nic('a'), nic('b')] }, prepare: (sim) => sim.addNetwork('far', { x: '10.9.0.0/24' }) },
  ],
  ['10.0.0.9 is in use', {}, { vm: { nics: [nic('lan', '10.0.0.9')] }, prepare: guest }],
  ['a machine named web already', {}, { prepare: guest }],
  ['has no disk type "UltraSSD_LRS"', { storage_mappings: { default: 'UltraSSD_LRS' } }],
  ['sectors of 4096', {}, { vm: disk({ sectorBytes: 4096 }) }],
  ['generation 2 needs managed disks', inBlobs, { vm: { firmware: 'uefi' } }],
  ['no storage account "nope"', { ...inBlobs, storage_account_name: 'nope' }],
  [
    'cannot hold disks',
    { ...inBlobs, storage_account_name: 'lake' },
    { prepare: (sim) => sim.addAccount('lake', { properties: { isHnsEnabled: true } }) },
  ],
  ['upload needs managed disks', { ...inBlobs, disk_transfer_method: 'upload' }],
  [
    'has no managed disks',
    { disk_storage_backing_type: 'managed_disks' },
    { settings: { managedDisks: false } },
  ],
  ['worker_size: westus has no size', { worker_size: 'Tiny' }],
  ['linux_migr_image: westus has no image Canonical:UbuntuServer:9', { linux_migr_image: image('9') }],
  ['migr_network: westus has no subnet', { migr_network: 'net/none' }],
  ['Name one in migr_network', { migr_worker_use_public_ip: false }],
])('a check says "%s", and creates nothing', async (text, options, more = {}) => {
  const { sim, concerns, before } = await importing(options, { morphers: [idleMorpher()], ...more });
  expect(await concerns('error', { morph: true })).toContainEqual(expect.stringContaining(text));
  expect([sim.inventory(), sim.callsOf('PUT container')]).toEqual([before, []]);
});

test.each([
  ['boots from at most 4095 GiB', {}, 4096],
  ['a page blob holds', inBlobs, 8192],
  ['a managed disk holds', {}, 32_768],
])('a check says "%s"', async (text, options, gibibytes) => {
  const { machine, concerns } = await importing(options);
  machine.disks[0] = new MemoryDisk(gibibytes * GiB);
  expect(await concerns('error')).toContainEqual(expect.stringContaining(text));
});

test.each([
  ['storage_account_name has no effect', { storage_account_name: 'store' }, {}],
  ['storage_mappings has no effect', { ...inBlobs, storage_mappings: { default: 'Premium_LRS' } }, {}],
  ['fewer CPUs', { vm_size: 'Standard_F1s' }, { cpuCount: 2 }],
  ['neither Secure Boot nor a TPM', {}, { secureBoot: true }],
  ['is unplugged', {}, { nics: [{ ...nic('lan'), connected: false }] }],
])('a check warns: %s', async (text, options, vm) => {
  expect(await (await importing(options, { vm })).concerns('warning')).toContainEqual(
    expect.stringContaining(text),
  );
});

test("a worker has a network of its own and the manual's size and image, and leaves nothing", async () => {
  const options = {
    disk_transfer_method: 'worker',
    default_worker_size: 'Standard_D1',
    linux_migr_image: image('16.04.0-LTS'),
  };
  const { sim, replica, before } = await importing(options);
  await replica.sync();
  const [{ properties, _nics }] = workersOf(sim);
  expect(properties).toMatchObject({
    hardwareProfile: { vmSize: 'Standard_D1' },
    storageProfile: { imageReference: image('16.04.0-LTS') },
  });
  expect([_nics[0]._network.name, rulesOf(sim)]).toEqual([
    expect.stringMatching(/^drover-/),
    ['Allow * 22', 'Allow * 5566', 'Deny * *'],
  ]);
  expect(
    sim
      .inventory()
      .filter((line) => !before.includes(line))
      .map((line) => line.split('/')[0]),
  ).toEqual(['disks', 'snapshots']);
});

test('a worker in migr_network needs no public address, and lets in only whom and what it must', async () => {
  const options = {
    migr_network: 'net/dmz',
    migr_worker_use_public_ip: 'False',
    worker_allowed_cidr: '10.1.0.0/16, 10.2.0.1',
  };
  const { sim, replica } = await importing({
    ...options,
    disk_transfer_method: 'worker',
    data_transfer_mechanism: 'SSH',
  });
  await replica.sync();
  expect([
    sim.callsOf('PUT /publicIPAddresses/{}'),
    sim.callsOf('PUT /virtualNetworks/{}'),
    rulesOf(sim),
  ]).toEqual([[], [], ['Allow 10.1.0.0/16 22', 'Allow 10.2.0.1 22', 'Deny * *']]);
});

test('a pool lends one worker to two syncs', async () => {
  const { sim, peer, machine, target } = await importing({ disk_transfer_method: 'worker' });
  const targetWorkers = createWorkerPool({ provider: target, store: memoryStore() });
  const { replica } = replicaBetween(peer.source(), target, { vm: machine.vm.id, targetWorkers });
  await replica.sync();
  await replica.sync();
  await targetWorkers.drain();
  expect([workersOf(sim).length, sim.all('virtualMachines')]).toEqual([1, []]);
});

test.each([[{}], [inBlobs]])(
  'with %j, morphing asks for DHCP and the agent, and decides the boot disk and system',
  async (options) => {
    const morphers = [idleMorpher({ bootDisk: 'disk1', os: { family: 'windows' } })];
    const { machine, migrate } = await importing(options, { morphers, diskCount: 2 });
    const vm = await migrate({ morph: true, expected: machine.disks.toReversed() });
    expect(slotsOf(vm)[0].osType).toBe('Windows');
    expect(morphers[0].requests.map(({ needs }) => needs)).toMatchObject([
      {
        network: 'dhcp',
        macsAreUnknown: true,
        drivers: ['hyperv'],
        kernel: 'hardware-enablement',
        tools: ['cloud-init', 'azure-agent', 'hyperv'],
      },
    ]);
  },
);

test('with windows_migr_image, a Windows guest gets a Windows worker whose extension holds no secret', async () => {
  const windows_migr_image = {
    publisher: 'MicrosoftWindowsServer',
    offer: 'WindowsServer',
    sku: '2016-Datacenter-Server-Core',
  };
  const more = { vm: { os: { family: 'windows' } }, morphers: [idleMorpher({}, 'windows')] };
  const { sim, target, machine, replica } = await importing({ windows_migr_image }, more);
  await replica.sync();
  const [run, synced] = [new AbortController(), sim.inventory()];
  // The run ends before it would call the worker, which is not there.
  sim.intercept = ({ route }) => void (route === 'PUT /virtualMachines/{}/extensions/{}' && run.abort());
  await failsWith(replica.deploy({ signal: run.signal }), 'ABORTED');
  const [{ properties, _customData, _extension }] = workersOf(sim);
  expect([properties.storageProfile.imageReference, rulesOf(sim)]).toMatchObject([
    windows_migr_image,
    ['Allow * 5986', 'Deny * *'],
  ]);
  expect(_extension.properties).toMatchObject({
    type: 'CustomScriptExtension',
    settings: { commandToExecute: expect.stringContaining('CustomData.bin') },
  });
  expect(JSON.stringify(_extension)).not.toContain(/\$password = '(.*)'/.exec(_customData)[1]);
  expect(target.morphing.needs(machine.vm)).toMatchObject({
    tools: ['cloud-init', 'hyperv'],
    cloudInit: { datasources: ['Azure'] },
  });
  expect(sim.inventory()).toEqual(synced);
});

test("a Windows worker's disk is found by its LUN, and never guessed", async () => {
  const [indexes, disk3] = [
    { 2: [3], 4: [5, 6] },
    { device: '3', sizeBytes: 9, sectorBytes: 512 },
  ];
  const answer = powerShell((_, { lun }) => (lun ? indexes[lun] : [{ ...disk3, device: '2' }, disk3]));
  const shell = {
    run: async (_, { stdin }) => ({ exitCode: 0, stdout: Buffer.from((await answer('', stdin)).stdout) }),
  };
  const find = (lun) => windowsOnAzure.system.findDisk(shell, lun, {});
  expect([await find('2'), await find('3')]).toEqual([disk3, undefined]);
  await failsWith(find('4'), 'PLATFORM_FAILED', 'Several disks');
});

test('an account without shared keys is written with a token', async () => {
  const prepare = (sim) => sim.addAccount('keyless', { properties: { allowSharedKeyAccess: false } });
  const { sim, migrate } = await importing(
    { ...inBlobs, storage_account_name: 'keyless', storage_container_name: 'coriolis' },
    { prepare },
  );
  expect(slotsOf(await migrate())[0].vhd.uri).toContain('/keyless/coriolis/web-disk0-');
  expect(sim.callsOf('POST /storageAccounts/{}/listAccountSas')).toEqual([]);
});

test('the choices are what the options take', async () => {
  const { networks, sizes, storage, options } = await listChoices((await importing()).target);
  const names = (list) => list.map(({ name }) => name);
  expect([networks, options.storage_account_name].map(names)).toEqual([['net/dmz', 'net/lan'], ['store']]);
  expect([
    storage.find(({ name }) => name === 'Standard_HDD').id,
    names(sizes).filter((name) => /_D2/.test(name)),
  ]).toEqual(['Standard_LRS', ['Standard_D2s_v5']]);
});
