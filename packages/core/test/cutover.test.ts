import { DroverError } from '@drover/core';
import { MemoryPlatform } from '@drover/testkit';
import { describe, expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { plain, replicaFromMemory } from '../../../test/support/replicas.js';
import { World } from './support/world.js';

async function synced(changes = {}) {
  const world = Object.assign(new World(), changes);
  await world.replica().sync();
  return world;
}

describe('cutover', () => {
  test('T10: has the writes that were made up to the shutdown, and a repeat changes nothing', async () => {
    const world = await synced();
    world.onCall = (call) => call === 'shutdown' && world.disks.get('a').put(7, 70);
    const deployment = await world.replica().cutover({ morph: false });
    expect(deployment).toMatchObject({ pointInTime: false, started: true });
    expect(world.ofKind('clone').map(({ disk }) => disk.summary())).toEqual(world.sourceContent());
    world.fail('start');
    expect(await world.replica().cutover()).toEqual(deployment);
    expect([world.vm.powerState, world.ofKind('machine').length]).toEqual(['stopped', 1]);
  });

  test.each([
    ['ignores the shutdown', { power: { async shutdown() {}, async start() {} } }],
    ['cannot be shut down', { power: undefined }],
  ])('T10: is refused if the source %s', async (_, source) => {
    const world = new World();
    await failsWith(world.replica({}, { source }).cutover(), 'CHECK_FAILED', 'not powered off');
    expect(world.kinds()).toEqual([]);
  });

  test.each(['write', 'morph', 'created machine', 'start'])(
    'powers the source on again after a failed %s',
    async (call) => {
      const world = new World();
      world.fail(call);
      await failsWith(world.replica().cutover(), 'PLATFORM_FAILED');
      expect([world.vm.powerState, world.ofKind('machine')]).toEqual(['running', []]);
    },
  );

  test('leaves off a source that was off', async () => {
    const world = new World();
    world.vm.powerState = 'stopped';
    world.fail('start');
    await failsWith(world.replica().cutover(), 'PLATFORM_FAILED');
    expect(world.vm.powerState).toBe('stopped');
  });

  test('checks the target before it shuts anything down', async () => {
    const world = new World();
    const check = async ({ deploy }) =>
      deploy ? [{ severity: 'error', code: 'quota', message: 'No quota.' }] : [];
    await failsWith(world.replica({}, { target: { check } }).cutover(), 'CHECK_FAILED', 'No quota.');
    expect(world.calls).not.toContain('shutdown');
  });
});

test('a cancellation that comes once the machine exists gives the result', async () => {
  const [platform, stop] = [new MemoryPlatform(), new AbortController()];
  const onEvent = ({ type, step }) => type === 'step-finish' && step === 'create-vm' && stop.abort();
  const { replica } = replicaFromMemory(platform.target(), {}, { onEvent });
  expect(await replica.cutover({ ...plain, signal: stop.signal })).toMatchObject({ started: true });
});

describe('revoking', () => {
  async function cutOver(input, more = {}, platform = new MemoryPlatform()) {
    const { replica, machine } = replicaFromMemory({ ...platform.target(), ...more }, {});
    await replica.run(replica.verbs.cutover, { input: { request: plain, ...input } });
    const states = () => [machine, ...platform.machines.values()].map(({ vm }) => vm.powerState);
    return { replica, states, revoke: () => replica.run([replica.steps.revokeCutover], { input: {} }) };
  }

  test('deletes the new machine, powers the source on, and allows another cutover', async () => {
    const { replica, states, revoke } = await cutOver({ revocable: true });
    await revoke();
    expect(states()).toEqual(['running']);
    await failsWith(revoke(), 'NOT_FOUND', 'no cutover to revoke');
    await replica.cutover(plain);
    expect(states()).toEqual(['stopped', 'running']);
  });

  test('that fails once the machine is off leaves a cutover whose repeat starts it again', async () => {
    const platform = new MemoryPlatform();
    const target = platform.target();
    const stopVm = (vm) => target.stopVm(vm).then(() => Promise.reject(new DroverError('IO_FAILED', 'No.')));
    const { replica, states, revoke } = await cutOver({ revocable: true }, { stopVm }, platform);
    await failsWith(revoke(), 'IO_FAILED');
    await replica.cutover(plain);
    expect(states()).toEqual(['stopped', 'running']);
  });

  test.each([
    ['it is final', {}, {}, 'UNSUPPORTED'],
    ['the target cannot stop machines', { revocable: true }, { stopVm: undefined }, 'UNSUPPORTED'],
    [
      'the machine does not stop',
      { revocable: true },
      { stopVm: () => Promise.reject(new DroverError('IO_FAILED', 'No.')) },
      'IO_FAILED',
    ],
  ])('changes nothing where %s', async (_, input, more, code) => {
    const { states, revoke } = await cutOver(input, more);
    await failsWith(revoke(), code);
    expect(states()).toEqual(['stopped', 'running']);
  });
});
