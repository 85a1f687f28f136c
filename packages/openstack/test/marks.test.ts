import { randomUUID } from 'node:crypto';
import { applyMaps } from '@drover/core';
import { standaloneContext } from '@drover/core/toolkit';
import { expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { GiB } from '../../../test/support/files.js';
import { refuse } from '../../../test/support/refusals.js';
import { deleteDeployed, exporting, importing } from './support/cloud.js';

const task = 'OS-EXT-STS:task_state';

async function withVolume() {
  const { sim, target, machine } = await importing();
  const context = standaloneContext(target);
  const vm = applyMaps(machine.vm, target.maps, 'test');
  const request = { vm, disk: vm.disks[0] };
  return { sim, target, context, request, volume: await target.createVolume(request, context) };
}

async function withServer(more = {}) {
  const world = await importing({}, more);
  return { ...world, context: standaloneContext(world.target), ...(await world.migrate({ start: false })) };
}

test('a volume keeps its last mark, and a fork of it has none and the size of the grown disk', async () => {
  const { target, context, request, volume } = await withVolume();
  const unmarked = await target.stampOf(volume, context);
  const marks = [randomUUID(), randomUUID()];
  for (const mark of marks) await target.markVolume(volume, mark, context);
  expect(await target.stampOf(volume, context)).toEqual({ stamp: marks[1] });
  const disk = { ...request.disk, sizeBytes: GiB + 1 };
  const fork = await target.forkVolume({ ...request, disk, volume }, context);
  expect([fork.sizeBytes, await target.stampOf(fork, context)]).toEqual([2 * GiB, unmarked]);
});

test.each([
  ['a proxy with no Cinder behind it', /volumes/, 'NOT_FOUND'],
  ['a policy that hides it', /volumes\/\{id\}/, 'PERMISSION_DENIED'],
])('a volume is not gone because of %s', async (_, routes, code) => {
  const { sim, target, context, volume } = await withVolume();
  sim.intercept = ({ route }) => void (routes.test(route) && refuse(404, 'Not found'));
  await failsWith(target.hasVolume(volume, context), code);
});

test('a renamed server is found by its mark, and starts with only its plugged NICs up', async () => {
  const vm = ({ nics }) => ({
    nics: [nics[0], { ...nics[0], id: 'nic1', mac: '52:54:00:00:00:02', connected: false }],
  });
  const { target, context, server, ports, vm: deployed } = await withServer({ vm });
  const mark = randomUUID();
  await target.markVm(deployed, mark, context);
  server.name = 'shop';
  for (const port of ports) port.admin_state_up = false;
  const [found] = await target.findMarkedVms([mark], context);
  expect(found.vm).toMatchObject({ id: deployed.id, name: 'shop', details: { flavor: 'm1.tiny' } });
  await target.startVm(found.vm, context);
  expect([server.status, ...ports.map((port) => port.admin_state_up)]).toEqual(['ACTIVE', true, false]);
});

test('instance_tags leave room for the mark', async () => {
  const instance_tags = Object.fromEntries(
    Array.from({ length: 60 }, (_, index) => [`key${index}`, 'value']),
  );
  const { server } = await (await importing({ instance_tags })).migrate();
  expect([server.tags.at(-1), server.metadata.key59]).toEqual([
    expect.stringMatching(/^drover-mark-/),
    'value',
  ]);
});

test('a stop outlasts a start that is under way, and stops a server in the state ERROR', async () => {
  const { sim, target, context, server, vm } = await withServer();
  sim.lag = 3;
  server[task] = 'powering-on';
  sim.later(() => Object.assign(server, { status: 'ERROR', [task]: null }));
  expect(await target.powerStateOf(vm, context)).toBe('running');
  await target.stopVm(vm, context);
  expect([server.status, server[task]]).toEqual(['SHUTOFF', null]);
});

test('a start or a stop that the host fails at is an error at once', async () => {
  const { sim, target, context, vm } = await withServer();
  sim.fails = (what) => what === 'powering-on';
  await failsWith(target.startVm(vm, context), 'PLATFORM_FAILED', 'could not start');
  sim.fails = (what) => what === 'powering-off';
  await target.startVm(vm, context);
  await failsWith(target.stopVm(vm, context), 'PLATFORM_FAILED', 'could not stop');
});

test('a deleted server is off, but not one that a proxy denies', async () => {
  const { sim, target, context, vm } = await withServer();
  sim.intercept = ({ route }) => void (route.includes('/servers') && refuse(404, 'Not found'));
  await failsWith(target.stopVm(vm, context), 'NOT_FOUND');
  await failsWith(target.powerStateOf(vm, context), 'NOT_FOUND');
  sim.intercept = () => undefined;
  deleteDeployed(sim, vm);
  await expect(target.stopVm(vm, context)).resolves.toBeUndefined();
});

test.each([
  ['SHUTOFF', 'rebooting_hard'],
  ['SHELVED_OFFLOADED', 'unshelving'],
])('a source that is %s and %s is not stopped', async (status, state) => {
  const { source, server } = await exporting();
  Object.assign(server, { status, [task]: state });
  expect((await source.getVm('web')).powerState).toBe('running');
});
