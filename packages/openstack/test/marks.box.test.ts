import { randomUUID } from 'node:crypto';
import { applyMaps } from '@drover/core';
import { closing, standaloneContext } from '@drover/core/toolkit';
import { openstackTarget } from '@drover/openstack';
import { MemoryDisk, MemoryPlatform } from '@drover/testkit';
import { beforeAll, expect, test } from 'vitest';
import { GiB, MiB } from '../../../test/support/files.js';
import { connection, furnishProject, member } from './support/lab/project.js';

beforeAll(async () => void (await furnishProject()));

function setUp() {
  const options = { migr_image: 'worker', migr_network: 'lan', network_map: { '*': 'lan' } };
  const target = openstackTarget({ connection, options });
  const machine = new MemoryPlatform().addMachine('marked', [new MemoryDisk(MiB)]);
  const vm = applyMaps(machine.vm, target.maps, 'test');
  return { target, vm, disk: vm.disks[0] };
}

test('a volume keeps its last mark, and a larger fork of it has none', async () => {
  const { target, vm, disk } = setUp();
  const volume = await closing(standaloneContext(target), async (context) => {
    const volume = await target.createVolume({ vm, disk }, context);
    const unmarked = await target.stampOf(volume, context);
    const marks = [randomUUID(), randomUUID()];
    for (const mark of marks) await target.markVolume(volume, mark, context);
    expect(await target.stampOf(volume, context)).toEqual({ stamp: marks[1] });
    const fork = await target.forkVolume({ vm, disk: { ...disk, sizeBytes: GiB + 1 }, volume }, context);
    expect([fork.sizeBytes, await target.stampOf(fork, context)]).toEqual([2 * GiB, unmarked]);
    return volume;
  });
  expect(await target.hasVolume(volume, {})).toBe(false);
});

test('a renamed server is found by its mark, started and stopped, until it is deleted', async () => {
  const { target, vm, disk } = setUp();
  const mark = randomUUID();
  const deployed = await closing(standaloneContext(target), async (context) => {
    const volumes = [await target.createVolume({ vm, disk }, context)];
    const created = await target.createVm({ vm, volumes, start: false }, context);
    for (const _ of ['first', 'again']) await target.markVm(created, mark, context);
    await member.nova.call('PUT', `/servers/${created.id}`, { json: { server: { name: 'shop' } } });
    expect(await target.findMarkedVms([randomUUID()], context)).toEqual([]);
    const found = await target.findMarkedVms([randomUUID(), mark], context);
    expect(found).toEqual([{ vm: { ...created, name: 'shop' }, mark }]);
    await target.startVm(found[0].vm, context);
    expect(await target.powerStateOf(created, context)).toBe('running');
    await target.stopVm(found[0].vm, context);
    expect(await target.powerStateOf(created, context)).toBe('stopped');
    return created;
  });
  expect([await target.powerStateOf(deployed, {}), await target.findMarkedVms([mark], {})]).toEqual([
    undefined,
    [],
  ]);
});
