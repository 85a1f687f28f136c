import { randomUUID } from 'node:crypto';
import { applyMaps } from '@drover/core';
import { standaloneContext } from '@drover/core/toolkit';
import { expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { MiB } from '../../../test/support/files.js';
import { refuse } from '../../../test/support/refusals.js';
import { plain } from '../../../test/support/replicas.js';
import { exporting, importing, instanceOf, machineOf } from './support/cluster.js';

async function withVolume(options = {}, settings = {}) {
  const { sim, target, machine, before } = await importing(options, { settings });
  const context = standaloneContext(target);
  const vm = applyMaps(machine.vm, target.maps, 'test');
  const request = { vm, disk: vm.disks[0] };
  const volume = await target.createVolume(request, context);
  const forkLarger = () =>
    target.forkVolume({ vm, disk: { ...request.disk, sizeBytes: 3 * MiB + 1 }, volume }, context);
  return { sim, target, context, volume, before, forkLarger };
}

async function withMachine() {
  const { sim, target, replica } = await importing();
  await replica.sync();
  const { vm } = await replica.deploy({ ...plain, start: false });
  return { sim, target, vm, machine: machineOf(sim, vm), context: standaloneContext(target) };
}

test('a claim keeps its last mark, which goes with it, and a fork has none and the size of the grown disk', async () => {
  const { sim, target, context, volume, before, forkLarger } = await withVolume();
  const unmarked = await target.stampOf(volume, context);
  const last = randomUUID();
  for (const mark of [randomUUID(), last, last]) await target.markVolume(volume, mark, context);
  expect(await target.stampOf(volume, context)).toEqual({ stamp: last });
  const fork = await forkLarger();
  expect([fork.sizeBytes, await target.stampOf(fork, context)]).toEqual([4 * MiB, unmarked]);
  await context.close();
  expect(sim.inventory()).toEqual(before);
});

test.each([
  ['with a file system', { default_storage_class: 'files' }, {}],
  ['without CDI', { volume_mode: 'Block' }, { lacking: ['cdi.kubevirt.io'] }],
])('a claim %s has no larger fork', async (_, options, settings) => {
  expect(await (await withVolume(options, settings)).forkLarger()).toBeUndefined();
});

test('a check warns of an account that cannot mark claims', async () => {
  const { concerns } = await importing({}, { settings: { denied: ['create configmaps'] } });
  expect(await concerns('error')).toEqual([]);
  expect(await concerns('warning')).toContainEqual(expect.stringContaining('may not create configmaps'));
});

test('a claim is not gone because it has lost its volume, or a proxy denies it', async () => {
  const { sim, target, context, volume } = await withVolume();
  sim.world.get('PersistentVolumeClaim', volume.id).status.phase = 'Lost';
  await failsWith(target.hasVolume(volume, context), 'PLATFORM_FAILED', 'lost its PersistentVolume');
  sim.intercept = () => refuse(404, 'default backend');
  await failsWith(target.hasVolume(volume, context), 'NOT_FOUND');
});

test('the clone of a marked machine is not marked', async () => {
  const { sim, target, context, vm, machine } = await withMachine();
  const mark = randomUUID();
  await target.markVm(vm, mark, context);
  const { labels, annotations } = machine.metadata;
  sim.change((world) =>
    world.add('VirtualMachine', { name: 'copy', labels, annotations }, { spec: machine.spec }),
  );
  expect(await target.findMarkedVms([mark, 'a),other in (b'], context)).toEqual([{ vm, mark }]);
});

test('a stop outlasts a start that KubeVirt has queued, and a deleted machine is off', async () => {
  const { sim, target, context, vm, machine } = await withMachine();
  await target.startVm(vm, context);
  let isQueued = false;
  sim.intercept = ({ name }) => {
    if (name !== 'list virtualmachineinstances' || isQueued) return;
    isQueued = true;
    machine.status = { stateChangeRequests: [{ action: 'Start' }] };
  };
  await target.stopVm(vm, context);
  sim.change(() => undefined);
  expect([isQueued, machine.spec.runStrategy, instanceOf(sim)]).toEqual([true, 'Halted', undefined]);
  sim.change((world) => world.remove(machine));
  await expect(target.stopVm(vm, context)).resolves.toBeUndefined();
});

test("a source's check names our snapshots of that machine, and no others", async () => {
  const { sim, concerns } = await exporting({ replica_export_mechanism: 'snapshot' });
  const add = (name, machine, labels) =>
    sim.change((world) =>
      world.add(
        'VirtualMachineSnapshot',
        { name, labels },
        { spec: { source: { name: machine } }, status: { phase: 'Succeeded' } },
      ),
    );
  add('theirs', 'web', {});
  add('elsewhere', 'db', { 'drover-resource': randomUUID() });
  expect(await concerns('warning')).toEqual([]);
  add('left', 'web', { 'drover-resource': randomUUID() });
  expect(await concerns('warning')).toEqual([expect.stringContaining('VirtualMachineSnapshot left of web')]);
});
