import { describe, expect, test, vi } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { plain } from '../../../test/support/replicas.js';
import { block, Move } from './support/move.js';

const pointsOf = async (move) => (await move.replica().status()).restorePoints.map(({ id }) => id);

async function syncedTimes(count, options) {
  const move = new Move();
  for (let sync = 0; sync < count; sync++) await move.replica(options).sync();
  return move;
}

describe('retention', () => {
  test('is stored with the replica, until a sync sets another and says what that deletes', async () => {
    const move = await syncedTimes(3, { keepRestorePoints: 5 });
    await move.replica().sync();
    await move.replica().cutover(plain);
    await move.replica().sync();
    expect(await pointsOf(move)).toEqual([2, 3, 4, 5, 6]);
    await move.replica({ keepRestorePoints: 1 }).sync();
    expect(await move.replica().status()).toMatchObject({ keepRestorePoints: 1, restorePoints: [{ id: 7 }] });
    expect(move.notes.at(-1)).toContain('the oldest 5 are deleted');
  });

  test('of a replica that release 1.0 stored is the number that it has', async () => {
    const move = await syncedTimes(4, { keepRestorePoints: 24 });
    const lease = await move.store.acquire('web');
    const { keepRestorePoints, marks, ...old } = JSON.parse(
      Buffer.from(await lease.get('replica')).toString(),
    );
    await lease.put([['replica', Buffer.from(JSON.stringify(old))]]).then(lease.release);
    await move.replica().sync();
    expect(await pointsOf(move)).toEqual([2, 3, 4, 5]);
  });

  test("beyond the target's limit is refused before anything is made", async () => {
    const move = new Move();
    const replica = move.replica({ keepRestorePoints: 4, target: { maxRestorePoints: 3 } });
    await failsWith(replica.sync(), 'INVALID_INPUT', 'at most 3 restore points');
    expect([(await replica.check({ deploy: false })).ok, move.to.inventory()]).toEqual([false, []]);
  });

  test('that has passed the limit is brought back within it before the volume is opened', async () => {
    const move = await syncedTimes(5, { keepRestorePoints: 9 });
    const snapshots = () => move.to.inventory().filter((line) => line.startsWith('snapshot')).length;
    const seen = [];
    const connect = (...call) => seen.push(snapshots()) && move.target.connect(...call);
    await move.replica({ target: { maxRestorePoints: 3, connect } }).sync();
    expect([seen, await pointsOf(move)]).toEqual([[3], [4, 5, 6]]);
  });
});

test('a volume that stays missing for a week goes, with its restore points', async () => {
  const move = await syncedTimes(2);
  const [{ volume }] = (await move.replica().status()).volumes;
  const replica = move.replica({ target: { hasVolume: async ({ id }) => id !== volume.id } });
  for (let sync = 0; sync < 3; sync++) await replica.sync();
  expect(move.to.inventory()).toHaveLength(6);
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 8 * 24 * 3600_000 });
  await replica.sync().finally(vi.useRealTimers);
  expect([move.to.inventory().length, await pointsOf(move)]).toEqual([3, [5, 6]]);
});

test('a volume that is missing for one sync comes back with its restore points, and goes with the replica', async () => {
  const move = await syncedTimes(2);
  const before = move.guest.disks[0].clone();
  move.write(0, 9);
  await move.replica({ target: { hasVolume: async () => false } }).sync();
  expect(await pointsOf(move)).toEqual([3]);
  const { vm } = await move.replica().deploy({ ...plain, restorePoint: 2 });
  expect([move.to.machine(vm.id).disks[0].differences(before), await pointsOf(move)]).toEqual([
    [],
    [1, 2, 3],
  ]);
  move.to.deleteMachine(vm);
  await move.replica().remove();
  expect(move.to.inventory()).toEqual([]);
});

describe('a disk that grows', () => {
  async function grown(target = {}) {
    const move = await syncedTimes(1);
    const before = move.guest.disks[0];
    move.guest.disks[0] = before.clone(9 * block);
    move.write(7, 3);
    const replica = move.replica({ target: typeof target === 'function' ? target(move) : target });
    const [{ bytesWritten }] = (await replica.sync()).disks;
    expect(move.differences(await replica.deploy(plain))).toEqual([]);
    const old = move.to.machine((await replica.deploy({ ...plain, restorePoint: 1 })).vm.id).disks[0];
    expect([old.sizeBytes, old.differences(before)]).toEqual([before.sizeBytes, []]);
    return bytesWritten;
  }

  test('sends only what is new, whatever the new space held', async () => {
    const dirtyFork = (move) => ({
      async forkVolume(request, context) {
        const fork = await move.target.forkVolume(request, context);
        const writer = await (await move.target.connect([fork])).openWriter(fork.id);
        await writer.write(
          Buffer.alloc(fork.sizeBytes - request.volume.sizeBytes, 0xdb),
          request.volume.sizeBytes,
        );
        return fork;
      },
      stampOf: undefined,
    });
    expect([await grown(), await grown(dirtyFork)]).toEqual([block, block]);
  });

  test('is copied in full where a fork keeps the old size, as in release 1.0', async () => {
    const sameSize = (move) => ({
      forkVolume: (request, context) =>
        move.target.forkVolume({ ...request, disk: { ...request.disk, sizeBytes: 1 } }, context),
    });
    expect(await grown(sameSize)).toBe(3 * block);
  });
});
