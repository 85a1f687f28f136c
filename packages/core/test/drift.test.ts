import { DroverError } from '@drover/core';
import { describe, expect, test, vi } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { plain } from '../../../test/support/replicas.js';
import { block, Move } from './support/move.js';

const marking = (marks = new Map()) => ({
  markVolume: async ({ id }, mark) => void marks.set(id, mark),
  stampOf: async ({ id }) => ({ stamp: marks.get(id) ?? '' }),
});
const refuse = () => Promise.reject(new DroverError('PERMISSION_DENIED', 'Not allowed.'));
const kinds = {
  'sees writes': () => ({}),
  'only stores marks': marking,
  'may not mark': () => ({ ...marking(), markVolume: refuse }),
  'may not stamp': () => ({ stampOf: refuse }),
};

/** Records the source's power at each reading of a replica volume. */
function watchReads(move, target = {}) {
  const reads = [];
  const connect = async (...call) => {
    const transport = await move.target.connect(...call);
    return { ...transport, openReader: (id) => reads.push(move.power) && transport.openReader(id) };
  };
  return { reads, target: { ...target, connect } };
}

describe('state and replica that have drifted apart', () => {
  test.each(Object.keys(kinds))('are repaired by a sync where the target %s', async (kind) => {
    const move = new Move();
    const replica = move.replica({ target: kinds[kind]() });
    await replica.sync();
    const restore = await move.backUp();
    move.write(3, 7);
    await replica.sync();
    move.write(3, 0);
    await restore();
    const { disks } = await replica.sync();
    expect(move.differences(await replica.deploy(plain))).toEqual([]);
    expect(disks).toMatchObject([{ bytesWritten: 0, bytesZeroed: block }]);
    expect(move.warnings).toContainEqual(expect.stringContaining('is not what the state says'));
  });

  test.each([
    ['sees writes', {}],
    ['only stores marks', marking()],
    ['was written for 1.0', { stampOf: undefined }],
  ])('by another writer are found before a cutover shuts down, where the target %s', async (_, members) => {
    const move = new Move();
    const { reads, target } = watchReads(move, members);
    const replica = move.replica({ target });
    await replica.sync();
    await move.tamper(0);
    await move.tamper(3);
    const onEvent = vi.fn();
    expect(move.differences(await move.replica({ target, onEvent }).cutover(plain))).toEqual([]);
    expect(reads).toEqual(['running']);
    expect(onEvent).toHaveBeenCalledWith(
      expect.objectContaining({ type: 'disk-finish', tracked: true, bytesWritten: block }),
    );
  });

  test.each(['sees writes', 'only stores marks'])(
    'cost nothing to rule out, even after a sync that failed, where the target %s',
    async (kind) => {
      const move = new Move();
      const { reads, target } = watchReads(move, kinds[kind]());
      const connect = async (...call) => ({ ...(await move.source.connect(...call)), confirm: refuse });
      await move.replica({ target }).sync();
      move.write(1, 2);
      await failsWith(move.replica({ target, source: { connect } }).sync(), 'PERMISSION_DENIED');
      await move.replica({ target }).sync();
      await move.replica({ target }).sync();
      expect(reads).toEqual([]);
    },
  );
});

test('a verification that is killed at any write leaves damage that the next sync repairs', async () => {
  for (let moment = 0, moments = 1; moment < moments; moment++) {
    const move = new Move();
    const backups = [];
    await move.replica().sync();
    await move.tamper(0);
    await move.replica({ store: move.recording(backups) }).verify();
    moments = backups.length;
    await backups[moment]();
    await move.replica().sync();
    expect(move.differences(await move.replica().deploy(plain)), `write ${moment}`).toEqual([]);
  }
});

describe('state that has gone back in time', () => {
  test.each([
    ['cutover', true],
    ['cutover', false],
    ['deploy', true],
  ])('to any moment of a %s (start: %s) deletes no machine and starts no source', async (verb, start) => {
    for (let moment = 0, moments = 1; moment < moments; moment++) {
      const move = new Move();
      const backups = [];
      await move.replica().sync();
      const deployment = await move.replica({ store: move.recording(backups) })[verb]({ ...plain, start });
      const before = [move.power, move.machines];
      moments = backups.length;
      await backups[moment]();
      await move.replica().cleanup();
      if (verb === 'cutover')
        expect((await move.replica().cutover({ ...plain, start })).vm.id).toBe(deployment.vm.id);
      await move.replica().remove();
      expect([move.power, move.machines], `write ${moment}`).toEqual(before);
      expect(move.to.inventory().filter((line) => line.startsWith('volume'))).toHaveLength(1);
    }
  });

  test('to when a cutover was still revocable cannot revoke it', async () => {
    for (const moment of [0, 1, 2]) {
      const move = new Move();
      const backups = [];
      const replica = move.replica({ store: move.recording(backups) });
      const { resumeCutover, revokeCutover } = replica.steps;
      await replica.run(replica.verbs.cutover, { input: { request: plain, revocable: true } });
      await move.replica().run([resumeCutover], { input: {} });
      await backups.at(-1 - moment)();
      await failsWith(
        replica.run([resumeCutover, revokeCutover], { input: { revocable: true } }),
        'UNSUPPORTED',
        'is final',
      );
      expect([move.power, move.machines]).toEqual(['stopped', ['running']]);
    }
  });

  test('on a full disk ends the next cutover before it can start the source', async () => {
    const move = new Move();
    const backups = [];
    await move.replica({ store: move.recording(backups) }).cutover(plain);
    await backups[3]();
    const put = () => Promise.reject(new DroverError('NO_SPACE', 'The disk is full.'));
    const store = { ...move.store, acquire: async (key) => ({ ...(await move.store.acquire(key)), put }) };
    await failsWith(move.replica({ store }).cutover(plain), 'NO_SPACE');
    expect([move.power, move.machines]).toEqual(['stopped', ['running']]);
  });

  test('to a cutover that was rolled back finds the one that followed it', async () => {
    const move = new Move();
    const backups = [];
    const first = await move.replica({ store: move.recording(backups) }).cutover({ ...plain, start: false });
    move.to.deleteMachine(first.vm);
    move.setPower('running');
    const { vm } = await move.replica().cutover(plain);
    for (const restore of backups.slice(-4)) {
      await restore();
      expect((await move.replica().cutover(plain)).vm.id).toBe(vm.id);
      expect([move.power, move.machines]).toEqual(['stopped', ['running']]);
    }
  });

  test('deletes nothing on a target that cannot be asked', async () => {
    const move = new Move();
    const backups = [];
    await move.replica().sync();
    await move.replica({ store: move.recording(backups) }).deploy(plain);
    await backups[1]();
    const findMarkedVms = () => Promise.reject(new DroverError('PLATFORM_FAILED', 'Busy.'));
    await failsWith(
      move.replica({ target: { findMarkedVms } }).cleanup(),
      'CLEANUP_FAILED',
      'nothing is deleted',
    );
    expect(move.machines).toEqual(['running']);
    await move.replica().cleanup();
    expect(move.warnings).toContainEqual(expect.stringContaining('The state has gone back in time'));
  });
});

describe('a second cutover', () => {
  async function cutOver(options = {}, target = {}) {
    const move = new Move();
    const replica = move.replica({ target });
    return { move, replica, first: await replica.cutover({ ...plain, ...options }) };
  }

  test('says that it has done nothing while the first still stands', async () => {
    const { move, replica, first } = await cutOver();
    expect(await replica.cutover(plain)).toEqual(first);
    expect(move.notes.at(-1)).toContain('was cut over already');
  });

  test.each([
    ['deleted', 'running'],
    ['deleted', 'stopped'],
    ['stopped', 'running'],
  ])('moves the new data once the first machine is %s and the source is %s', async (fate, power) => {
    const { move, replica, first } = await cutOver();
    if (fate === 'deleted') move.to.deleteMachine(first.vm);
    else await move.target.stopVm(first.vm);
    move.write(0, 9);
    move.setPower(power);
    const second = await replica.cutover(plain);
    expect([move.differences(second), move.power, move.machines.at(-1)]).toEqual([[], 'stopped', 'running']);
    await replica.remove();
    expect(move.machines).toHaveLength(fate === 'deleted' ? 1 : 2);
  });

  test.each([
    ['both run', {}, {}, (move) => move.setPower('running'), 'started again'],
    [
      'the target cannot say',
      {},
      { powerStateOf: undefined },
      (move) => move.setPower('running'),
      'remove the replica',
    ],
    ['the source was synced since', {}, {}, (move) => move.replica().sync(), 'synced since'],
    ['both are off', {}, {}, (move, { vm }) => move.target.stopVm(vm), 'is now off'],
    ['a source that never ran has changed', { start: false }, {}, (move) => move.write(0, 9), 'has changed'],
  ])('is refused where %s', async (_, options, target, change, reason) => {
    const { move, replica, first } = await cutOver(options, target);
    await change(move, first);
    await failsWith(replica.cutover(plain), 'CHECK_FAILED', reason);
    expect(move.machines).toHaveLength(1);
  });
});
