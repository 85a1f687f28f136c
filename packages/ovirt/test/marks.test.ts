import { randomUUID } from 'node:crypto';
import { applyMaps } from '@drover/core';
import { standaloneContext } from '@drover/core/toolkit';
import { expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { MiB } from '../../../test/support/files.js';
import { plain } from '../../../test/support/replicas.js';
import { exporting, importing } from './support/engine.js';
import { removeDisk } from './support/simulator/disks.js';
import { addVm, removeVm } from './support/simulator/machines.js';
import { addSnapshot } from './support/simulator/points.js';

async function withVolume(options = {}) {
  const { sim, target, machine } = await importing(options);
  const context = standaloneContext(target);
  const vm = applyMaps(machine.vm, target.maps, 'test');
  const request = { vm, disk: vm.disks[0] };
  const volume = await target.createVolume(request, context);
  return { sim, target, context, request, volume, disk: sim.disks.get(volume.id) };
}

async function withMachine() {
  const { sim, target, replica } = await importing();
  await replica.sync();
  const { vm } = await replica.deploy({ ...plain, start: false });
  return { sim, target, vm, machine: sim.vms.get(vm.id), context: standaloneContext(target) };
}

test.each(['snapshot', 'clone'])(
  'with restore points of type %s, a disk keeps its last mark, and a fork has none and the size of the grown disk',
  async (restore_point_type) => {
    const { target, context, request, volume, disk } = await withVolume({ restore_point_type });
    const { description } = disk;
    const unmarked = await target.stampOf(volume, context);
    const marks = [randomUUID(), randomUUID()];
    for (const mark of marks) await target.markVolume(volume, mark, context);
    expect(await target.stampOf(volume, context)).toEqual({ stamp: marks[1] });
    expect(disk.description).toBe(`${description} drover-mark:${marks[1]}@${disk.id}`);
    const grown = { ...request.disk, sizeBytes: 3 * MiB + 1 };
    const fork = await target.forkVolume({ ...request, disk: grown, volume }, context);
    expect([fork.sizeBytes, await target.stampOf(fork, context)]).toEqual([3 * MiB + 4096, unmarked]);
  },
);

test('a disk that is illegal, or on a detached domain, is not gone', async () => {
  const { sim, target, context, volume, disk } = await withVolume();
  disk.status = 'illegal';
  await failsWith(target.hasVolume(volume, context), 'PLATFORM_FAILED', 'is illegal');
  removeDisk(sim, disk);
  disk._domain.status = 'unattached';
  const storedBy1 = { ...volume, details: { ...volume.details, domain: undefined } };
  for (const each of [volume, storedBy1])
    await failsWith(target.hasVolume(each, context), 'PLATFORM_FAILED', 'nfs is detached');
  disk._domain.status = 'active';
  sim.addDomain('old', 'nfs', { status: 'unattached' });
  expect(await target.hasVolume(volume, context)).toBe(false);
});

test('a renamed machine is found by its mark and its clone is not, and the mark does not keep us from deleting it', async () => {
  const { sim, target, context, request } = await withVolume();
  const before = sim.inventory();
  const deployment = standaloneContext(target);
  const vm = await target.createVm({ vm: request.vm, volumes: [], start: false }, deployment);
  const mark = randomUUID();
  await target.markVm(vm, mark, context);
  const { comment } = Object.assign(sim.vms.get(vm.id), { name: 'shop' });
  const clone = addVm(sim, 'copy', { comment });
  expect(await target.findMarkedVms([mark, 'a or name=*'], context)).toEqual([
    { vm: { ...vm, name: 'shop' }, mark },
  ]);
  removeVm(sim, clone);
  await deployment.close();
  expect(sim.inventory()).toEqual(before);
});

test('a start outlasts a host that fails, while the engine tries the next', async () => {
  const { sim, target, context, vm, machine } = await withMachine();
  let failures = 1;
  Object.assign(sim, { lag: 4, fails: (what) => what === 'host' && failures-- > 0 });
  await target.startVm(vm, context);
  expect([machine.status, failures]).toEqual([expect.stringMatching(/up$/), -1]);
});

test('a stop outlasts a start that the engine is still trying, and a deleted machine is off', async () => {
  const { sim, target, context, vm, machine } = await withMachine();
  const endJob = sim.openJob(
    { url: new URL(`http://engine/?correlation_id=drover-start-${vm.id}`) },
    'run vm',
  );
  let looks = 0;
  sim.intercept = ({ route }) => {
    if (route !== 'GET /jobs' || ++looks !== 3) return;
    machine.status = 'up';
    endJob(false);
  };
  await target.stopVm(vm, context);
  expect([machine.status, sim.callsOf('POST /vms/{id}/stop').length]).toEqual(['down', 1]);
  removeVm(sim, machine);
  await expect(target.stopVm(vm, context)).resolves.toBeUndefined();
});

test("a source's check names our snapshots and open backups, and no others", async () => {
  const { vm, concerns } = await exporting();
  const description = `drover:${randomUUID()}`;
  addSnapshot(vm, 'Before the upgrade');
  vm._backups.push({ id: 'ended', description, phase: 'succeeded' }, { id: 'theirs', phase: 'ready' });
  expect(await concerns('warning')).toEqual([]);
  const snapshot = addSnapshot(vm, description);
  vm._backups.push({ id: 'open', description, phase: 'ready' });
  expect(await concerns('warning')).toEqual([
    expect.stringContaining(`the snapshot ${snapshot.id} of web`),
    expect.stringContaining('the backup open of web'),
  ]);
});
