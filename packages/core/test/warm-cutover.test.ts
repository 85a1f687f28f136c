import { DroverError } from '@drover/core';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { block } from './support/memory-disk.js';
import { platformError, World } from './support/world.js';

// Time passes only when a test or a pause says so.
vi.mock('node:timers/promises', async (original) => ({
  ...(await original()),
  setTimeout: async (ms) => void vi.setSystemTime(Date.now() + ms),
}));
beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'], now: 0 }));
afterEach(() => void vi.useRealTimers());

const minute = 60_000;
const plain = { morph: false };
const pass = (ms) => vi.setSystemTime(Date.now() + ms);

/** A guest that changes `changes[n]` blocks before sync `n`, each of which takes a minute. */
function busyWorld(changes = []) {
  const world = Object.assign(new World(), { tracking: true, starts: [] });
  world.onCall = (call) => {
    if (call === 'shutdown') {
      world.shutDownAt = Date.now();
      world.disks.get('a').put(7, 77);
    }
    if (call === 'shutdown' || call === 'start') pass(10_000);
    if (call !== 'created source-snapshot') return;
    const count = world.starts.push(Date.now());
    for (let index = 0; index < (changes[count] ?? 0); index++) world.disks.get('a').put(index, 10 + count);
    pass(minute);
  };
  return world;
}
const deltas = ({ events }) =>
  events.filter(({ type }) => type === 'sync-finish').map(({ deltaBytes }) => deltaBytes / block);

test('it syncs until the delta is small, cuts over with the last writes, and reports the downtime', async () => {
  const world = busyWorld([0, 6, 3, 1]);
  const { vm, ...deployment } = await world.replica().cutover({ ...plain, warm: { untilDeltaBytes: block } });
  expect(deltas(world)).toEqual([2, 6, 3, 1]);
  expect(deployment).toMatchObject({ downtimeMs: minute + 20_000, pointInTime: false, started: true });
  expect(world.things.get(vm.id).disks.map((disk) => disk.summary())).toEqual(world.sourceContent());
});

test('a guest that never calms down is cut over after the most syncs', async () => {
  const world = busyWorld(Array(30).fill(5));
  expect(await world.replica().syncRepeatedly({ untilDeltaBytes: 0 })).toMatchObject({
    syncs: 20,
    reason: 'max-syncs',
  });
});

test('it syncs at the interval, once more just before a set time, and shuts down no earlier', async () => {
  const world = busyWorld();
  await world
    .replica()
    .cutover({ ...plain, warm: { intervalMs: 10 * minute, until: new Date(25 * minute) } });
  expect(world.starts.slice(0, -1).map((time) => time / minute)).toEqual([0, 10, 20, 23.5]);
  expect(world.shutDownAt).toBe(25 * minute);
});

test('"finish" cuts over now, and a cancel leaves the source running', async () => {
  for (const isCancel of [false, true]) {
    const [world, stop] = [busyWorld(), new AbortController()];
    const onEvent = ({ restorePoint }) => restorePoint === 2 && stop.abort();
    const warm = { until: new Date(Date.now() + 100 * minute), ...(!isCancel && { finish: stop.signal }) };
    const cutover = world
      .replica({ onEvent })
      .cutover({ ...plain, warm, ...(isCancel && { signal: stop.signal }) });
    await (isCancel ? failsWith(cutover, 'ABORTED') : cutover);
    expect([world.starts.length, world.vm.powerState]).toEqual(isCancel ? [2, 'running'] : [3, 'stopped']);
  }
});

test('a passing failure costs one sync, and three in a row end it', async () => {
  const world = new World();
  const failing = (tries) => {
    let count = 0;
    world.onCall = (call) =>
      call === 'getVm' && tries.includes(++count) && Promise.reject(platformError(true));
    return world.replica({ retry: { attempts: 1 } }).syncRepeatedly({ maxSyncs: 3 });
  };
  expect(await failing([2, 3, 5])).toMatchObject({ syncs: 3 });
  await failsWith(failing([2, 3, 4]), 'PLATFORM_FAILED');
});

/** From its first sync until `endsAt`, every look at the source fails with `code`. */
function outage(code, endsAt = Number.POSITIVE_INFINITY) {
  const world = Object.assign(new World(), { tries: 0 });
  world.onCall = (call) => {
    if (call !== 'getVm' || deltas(world).length === 0 || Date.now() >= endsAt) return;
    world.tries++;
    throw new DroverError(code, 'It is away.');
  };
  return world;
}

test.each(['NOT_FOUND', 'IO_FAILED', 'INVALID_INPUT', 'CHECK_FAILED', 'UNEXPECTED'])(
  'syncs at an interval outlast a long outage that gives %s',
  async (code) => {
    const world = outage(code, 10 * minute);
    const { syncs } = await world.replica().syncRepeatedly({ intervalMs: minute, maxSyncs: 2 });
    expect([syncs, world.tries]).toEqual([2, 9]);
  },
);

test.each([
  ['INVALID_STATE', 1],
  ['UNSUPPORTED', 1],
  ['AUTH_FAILED', 3],
])('%s ends them after %i tries', async (code, tries) => {
  const world = outage(code);
  await failsWith(world.replica().syncRepeatedly({ intervalMs: minute }), code);
  expect(world.tries).toBe(tries);
});

test.each([
  [{ until: new Date(10 * minute) }, 10],
  [{ maxSyncs: 2 }, 3],
])(
  'in an outage, a cutover with %j fails after %i minutes, and the source runs on',
  async (warm, minutes) => {
    const world = outage('IO_FAILED');
    await failsWith(
      world.replica().cutover({ ...plain, warm: { ...warm, intervalMs: minute } }),
      'IO_FAILED',
    );
    expect([Date.now() / minute, world.vm.powerState]).toEqual([minutes, 'running']);
  },
);

test('a cutover whose time comes just after an outage first catches up', async () => {
  const world = outage('IO_FAILED', 10 * minute);
  await world.replica().cutover({ ...plain, warm: { intervalMs: 3 * minute, until: new Date(10 * minute) } });
  expect([deltas(world).length, world.vm.powerState]).toEqual([2, 'stopped']);
});

test('no sync begins a new replica while the state is away', async () => {
  const world = new World();
  const isAway = () => Date.now() >= minute && Date.now() < 5 * minute;
  const peek = async (...call) => (isAway() ? undefined : world.store().peek(...call));
  const replica = world.replica({ store: { ...world.store(), peek } });
  await replica.syncRepeatedly({ intervalMs: minute, maxSyncs: 2 });
  expect(Date.now()).toBe(5 * minute);
});

test('a clock that is set back does not put the next sync off', async () => {
  const world = new World();
  const onEvent = ({ type, restorePoint }) =>
    type === 'sync-finish' && restorePoint === 1 && pass(-600 * minute);
  await world.replica({ onEvent }).syncRepeatedly({ intervalMs: 5 * minute, maxSyncs: 2 });
  expect(Math.round(Date.now() / minute)).toBe(-595);
});

test('what would stop the cutover is found before any sync', async () => {
  const world = new World();
  await failsWith(
    world.replica({ morphers: [] }).cutover({ warm: { maxSyncs: 2 } }),
    'CHECK_FAILED',
    'adapt',
  );
  await failsWith(world.replica().cutover({ warm: { intervalMs: 1 } }), 'INVALID_INPUT', 'when to cut over');
  await failsWith(
    world.replica().cutover({ warm: { until: new Date(), maxSyncs: 1 } }),
    'INVALID_INPUT',
    'one or the other',
  );
  expect(world.kinds()).toEqual([]);
});
