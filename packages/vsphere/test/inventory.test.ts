import { listChoices } from '@drover/core';
import { describe, expect, test } from 'vitest';
import { failsWith, sampleDisk } from '../../../test/support/disks.js';
import { MiB } from '../../../test/support/files.js';
import { replicaIntoMemory } from '../../../test/support/replicas.js';
import { data } from './support/simulator/wire.js';
import { exporting, sourceOn, startVcenter } from './support/vcenter.js';

async function namesOf(source, onEach = (_name) => {}) {
  const names = [];
  for await (const { name } of source.listVms()) onEach(names.push(name));
  return names;
}

const addMany = (sim, count) =>
  Array.from({ length: count }, (_, index) => sim.addVm(`vm ${index}`, [Buffer.alloc(512)]).name);

test('a machine is described whole', async () => {
  const fields = (sim) => ({
    firmware: 'efi',
    guestId: 'windows2019srv_64Guest',
    annotation: 'one <two>',
    disks: [
      { controller: 31000, unit: 0, key: 32000 },
      { unit: 3, key: 2003 },
    ],
    otherDevices: [data('VirtualTPM', { key: 11000 })],
    nics: [
      {
        network: sim.addNetwork('dv/10', 'DistributedVirtualPortgroup'),
        mac: '00:50:56:AA:BB:01',
        addresses: [
          ['192.0.2.7', 24],
          ['fe80::1', 64],
          ['2001:db8::7', 64],
        ],
      },
      {
        network: sim.addNetwork('segment', 'OpaqueNetwork'),
        mac: '00:50:56:aa:bb:02',
        type: 'VirtualE1000e',
        startConnected: false,
      },
    ],
    config: {
      flags: data('VirtualMachineFlagInfo', { diskUuidEnabled: true }),
      bootOptions: data('VirtualMachineBootOptions', {
        efiSecureBootEnabled: true,
        bootOrder: [
          data('VirtualMachineBootOptionsBootableCdromDevice'),
          data('VirtualMachineBootOptionsBootableDiskDevice', { deviceKey: 32000 }),
        ],
      }),
    },
  });
  const { source, vm } = await exporting(
    {},
    { vm: fields, contents: [sampleDisk(MiB), sampleDisk(2 * MiB)] },
  );
  const serial = expect.stringMatching(/^6000c29[0-9a-f]{25}$/);
  expect(await source.getVm('web')).toMatchObject({
    ...{ id: vm.instanceUuid, uuid: vm.uuid, description: 'one <two>', cpuCount: 1, memoryBytes: 1024 * MiB },
    ...{
      firmware: 'uefi',
      secureBoot: true,
      tpm: true,
      os: { family: 'windows' },
      powerState: 'running',
      guestTools: ['vmware'],
    },
    disks: [
      { id: '2003', bus: 'scsi', sizeBytes: 2 * MiB, backend: 'ds1', serial, boot: undefined },
      { id: '32000', bus: 'nvme', sizeBytes: MiB, boot: true },
    ],
    nics: [
      {
        ...{
          id: '4000',
          network: 'dv/10',
          mac: '00:50:56:aa:bb:01',
          model: 'vmxnet3',
          guestName: 'ens192',
          connected: true,
        },
        addresses: [
          { address: '192.0.2.7', prefixLength: 24 },
          { address: '2001:db8::7', prefixLength: 64 },
        ],
      },
      { network: 'segment', model: 'e1000e', guestName: 'ens224', connected: false, addresses: [] },
    ],
  });
  expect(await listChoices(source)).toMatchObject({
    networks: [{ id: 'dv/10' }, { id: 'lan' }, { id: 'segment' }],
    storage: [{ id: 'ds1', description: 'VMFS' }],
  });
});

test('the requests of a listing grow by page, and it leaves no view', async () => {
  const sim = await startVcenter({ pageSize: 1000 });
  const source = sourceOn(sim);
  await namesOf(source);
  const names = addMany(sim, 250);
  sim.calls = [];
  expect(await namesOf(source)).toEqual(names);
  const [first, next] = ['RetrievePropertiesEx', 'ContinueRetrievePropertiesEx'];
  expect(sim.calls.map(({ method }) => method)).toEqual([
    'CreateContainerView',
    first,
    first,
    next,
    next,
    'DestroyView',
  ]);
  for await (const _ of source.listVms()) break;
  expect([sim.all('ContainerView'), [...sim.sessions.values()][0].results.size]).toEqual([[], 0]);
});

test('a listing whose session ends midway still gives each machine once', async () => {
  const sim = await startVcenter();
  const names = addMany(sim, 7);
  expect(await namesOf(sourceOn(sim), (count) => count === 4 && sim.sessions.clear())).toEqual(names);
});

test('a machine that cannot be reached is listed with a concern', async () => {
  const { source, replica } = await exporting({}, { vm: { connectionState: 'orphaned' } });
  expect(await namesOf(source)).toEqual(['web']);
  await failsWith(replica.sync(), 'CHECK_FAILED', 'web is orphaned');
});

describe('a machine is found', () => {
  async function twoNamesakes() {
    const sim = await startVcenter({ datacenterPath: ['Europe', 'DC'] });
    const first = sim.addVm('web');
    return {
      sim,
      source: sourceOn(sim),
      first,
      second: sim.addVm('web', [], {
        uuid: first.uuid,
        parent: sim.add('Folder', { name: 'test', parent: sim.vmFolder }),
      }),
    };
  }

  test('by path, moRef or instance UUID', async () => {
    const { source, second } = await twoNamesakes();
    for (const text of [
      'Europe/DC/vm/test/web',
      '/Europe/DC/vm/test/web',
      second.id,
      second.instanceUuid.toUpperCase(),
    ])
      expect((await source.getVm(text)).id).toBe(second.instanceUuid);
    await failsWith(source.getVm('Europe/DC/vm/test'), 'NOT_FOUND');
  });

  test('by no name that several have', async () => {
    const { sim, source, first, second } = await twoNamesakes();
    await failsWith(
      source.getVm('web'),
      'INVALID_INPUT',
      `several machines named "web". Use an id: "${first.instanceUuid}", "${second.instanceUuid}"`,
    );
    sim.addVm(first.id);
    await failsWith(source.getVm(first.id), 'INVALID_INPUT', 'and the moRef of');
  });

  test('V5: never by the BIOS UUID, which clones share, nor by an instance UUID that two have', async () => {
    const { source, first, second } = await twoNamesakes();
    await failsWith(source.getVm(first.uuid), 'NOT_FOUND');
    second.instanceUuid = first.instanceUuid;
    await failsWith(source.getVm(first.instanceUuid), 'INVALID_INPUT', 'have the same instance UUID');
  });

  test('V5: under another moRef, as its host has, and its replica goes on', async () => {
    const sim = await startVcenter();
    const vm = sim.addVm('web', [sampleDisk(MiB)]);
    const { replica, syncTracked } = replicaIntoMemory(sourceOn(sim), () => [], { vm: vm.instanceUuid });
    await replica.sync();
    sim.objects.delete(vm.id);
    sim.objects.set('42', Object.assign(vm, { id: '42' }));
    expect(await syncTracked()).toEqual([true]);
  });
});
