import { expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { MiB } from '../../../test/support/files.js';
import { withMarkedVm, withVolumes } from '../../../test/support/provider-calls.js';
import { importing, instanceNamed } from './support/server.js';

const onIncus = { diskCount: 2, settings: { flavor: 'incus' } };

test("a volume's mark leaves its settings alone, and no fork inherits it", async () => {
  const { sim, target, context, volumes, stampOf, fork } = await withVolumes(await importing({}, onIncus));
  const holders = [sim.instances[0], sim.volumes[0]];
  for (const [index, volume] of volumes.entries()) {
    holders[index].config['user.team'] = 'web';
    expect(await stampOf(volume)).toBe('');
    for (const mark of ['first', 'second']) await target.markVolume(volume, mark, context);
    const grown = await fork(index, 5 * MiB - 512);
    expect([await stampOf(volume), await stampOf(grown), grown.sizeBytes]).toEqual(['second', '', 5 * MiB]);
    expect(holders[index]).toMatchObject({
      description: expect.stringContaining("Drover's replica"),
      config: { 'user.team': 'web' },
    });
  }
  expect([sim.instances[1], sim.volumes[1]].map(({ _content }) => _content.sizeBytes)).toEqual([
    5 * MiB,
    5 * MiB,
  ]);
});

test("a root keeps its mark through a worker's boot, and a machine does not get it", async () => {
  const { sim, target, context, volumes, stampOf, machine } = await withVolumes(await importing());
  await target.markVolume(volumes[0], 'mark', context);
  await (await target.connect(volumes, context)).close();
  expect([sim.started.length, await stampOf(volumes[0])]).toEqual([1, 'mark']);
  const snapshot = await target.snapshotVolume(volumes[0], context);
  const vm = { ...machine.vm, nics: [] };
  const clone = await target.cloneSnapshot({ vm, disk: vm.disks[0], snapshot }, context);
  const deployed = await target.createVm({ vm, volumes: [clone], start: false }, context);
  expect(instanceNamed(sim, deployed).config).not.toHaveProperty(['user.drover-volume-mark']);
});

test('the GPT that the server rewrites in a root that grows is repaired', async () => {
  const { machine, replica, deploy, warnings } = await importing({}, { settings: { flavor: 'incus' } });
  machine.disks[0].write(Buffer.from('EFI PART'), 512);
  await replica.sync();
  machine.disks[0] = machine.disks[0].clone(4 * MiB);
  const { disks } = await replica.sync();
  expect(disks[0].bytesWritten).toBe(64 * 1024);
  expect(warnings()).toEqual([expect.stringContaining('is not what the state says')]);
  await deploy({ start: false });
});

test('nothing is taken for gone while its project cannot be seen', async () => {
  const { sim, target, context, volumes } = await withVolumes(await importing({}, onIncus));
  const vm = { id: 'id', name: 'web', details: {} };
  sim.project = 'other';
  for (const volume of volumes)
    await failsWith(target.hasVolume(volume, context), 'NOT_FOUND', 'no project default');
  await failsWith(target.stopVm(vm, context), 'NOT_FOUND', 'no project default');
  await failsWith(target.findMarkedVms(['ours'], context), 'NOT_FOUND', 'no project default');
  Object.assign(sim, { project: 'default', instances: [], volumes: [] });
  for (const volume of volumes) expect(await target.hasVolume(volume, context)).toBe(false);
  await target.stopVm(vm, context);
});

test("a marked machine is found and stopped under a new name, and its owner's copy is not", async () => {
  const { sim, target, context, vm, findMarked } = await withMarkedVm(await importing({}, onIncus));
  expect(await findMarked()).toEqual([vm]);
  const original = Object.assign(instanceNamed(sim, vm), { name: 'renamed', status_code: 103 });
  const copy = { ...original, name: 'copy', config: { ...original.config, 'volatile.uuid': 'new' } };
  sim.instances.unshift(copy);
  expect((await findMarked()).map(({ id, name }) => [id, name])).toEqual([[vm.id, 'renamed']]);
  await target.stopVm(vm, context);
  expect([original.status_code, copy.status_code]).toEqual([102, 103]);
});

test('a machine that is ready, frozen or about to start is stopped', async () => {
  const { sim, target, context, vm } = await withMarkedVm(await importing({}, onIncus));
  const instance = instanceNamed(sim, vm);
  for (const [status_code, state] of [
    [113, 'running'],
    [110, 'suspended'],
  ]) {
    instance.status_code = status_code;
    expect(await target.powerStateOf(vm, context)).toBe(state);
    await target.stopVm(vm, context);
    expect(instance.status_code).toBe(102);
  }
  sim.lag = 2;
  const { id } = sim.operation({}, 'start', vm.name, () => Object.assign(instance, { status_code: 103 }));
  await target.stopVm(vm, context);
  expect([sim.operations.get(id).status_code, instance.status_code]).toEqual([200, 102]);
});

test('a start leaves a guest that has reported ready running', async () => {
  const { sim, target, context, vm } = await withMarkedVm(await importing({}, onIncus));
  instanceNamed(sim, vm).status_code = 113;
  await target.startVm(vm, context);
  expect(instanceNamed(sim, vm).status_code).toBe(113);
});
