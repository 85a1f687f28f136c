import { DroverError } from '@drover/core';

import { describe, expect, test, vi } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { plain } from '../../../test/support/replicas.js';
import { Move, silence } from './support/move.js';

const firstLine = (work) => work.then(expect.unreachable, ({ message }) => message.split('\n')[0]);
const full = () => new DroverError('NO_SPACE', 'The disk is full.');

describe('a guest that is slow to shut down', () => {
  const timeout = () => Promise.reject(new DroverError('TIMEOUT', 'It did not shut down.'));
  const slow = (move, shutdown = timeout, options = {}) =>
    move.replica({ source: { power: { ...move.source.power, shutdown } }, slowGuestWaitMs: 0, ...options });

  test.each(['times out', 'is cancelled'])(
    'is waited for and started again if the cutover %s',
    async (how) => {
      const move = new Move();
      const stop = new AbortController();
      const shutdown = () => {
        if (how === 'is cancelled') stop.abort();
        return timeout();
      };
      const onEvent = ({ message }) => message?.includes('still shutting down') && move.setPower('stopped');
      const replica = slow(move, shutdown, { slowGuestWaitMs: 60_000, onEvent });
      expect(await firstLine(replica.cutover({ ...plain, signal: stop.signal }))).not.toContain('power');
      expect([move.power, (await replica.status()).temporaryResources]).toEqual(['running', []]);
    },
  );

  test('is not forgotten by any run until it is off, and the error says so first', async () => {
    const move = new Move();
    const replica = slow(move);
    expect(await firstLine(replica.cutover(plain))).toMatch(/^web may still power off.*run cleanup/);
    await replica.cleanup();
    await replica.sync();
    expect(move.warnings).toContainEqual(expect.stringMatching(/^web may still power off/));
    move.setPower('stopped');
    await replica.cleanup();
    expect([move.power, (await replica.status()).temporaryResources]).toEqual(['running', []]);
  });

  test('that its owner then shuts down is cut over without another boot, and stays off', async () => {
    const move = new Move();
    await failsWith(slow(move).cutover(plain), 'TIMEOUT');
    move.setPower('stopped');
    const start = vi.fn();
    const replica = move.replica({ source: { power: { shutdown: timeout, start } } });
    await replica.cutover(plain);
    await replica.cleanup();
    expect([start.mock.calls, (await replica.status()).temporaryResources]).toEqual([[], []]);
  });

  test('that still runs hours later has ignored the request, and may then be shut down for good', async () => {
    const move = new Move();
    await failsWith(slow(move).cutover(plain), 'TIMEOUT');
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 3 * 3600_000 });
    await move.replica().sync().finally(vi.useRealTimers);
    move.setPower('stopped');
    await move.replica().sync();
    expect(move.power).toBe('stopped');
  });

  test('does not keep its replica from being removed', async () => {
    const move = new Move();
    await failsWith(slow(move).cutover(plain), 'TIMEOUT');
    await move.replica().remove();
    expect(await move.store.keys()).toEqual([]);
    expect(move.warnings).toContainEqual(expect.stringContaining('If it goes off, start it yourself'));
  });
});

describe('a store that fails while the source is off', () => {
  const failingFrom = (move, step, error, methods = ['put', 'delete']) => {
    let isFailing = false;
    const store = {
      ...move.store,
      async acquire(key) {
        const lease = await move.store.acquire(key);
        const failing = (name) => [name, (input) => (isFailing ? Promise.reject(error) : lease[name](input))];
        return { ...lease, ...Object.fromEntries(methods.map(failing)) };
      },
    };
    const onEvent = (event) => {
      isFailing ||= event.type === 'step-start' && event.step === step;
    };
    return { store, onEvent };
  };

  test.each(['snapshot-source', 'copy-disks', 'clone-volumes', 'create-vm'])(
    'from %s on does not keep it off, even if nothing can be read',
    async (step) => {
      const move = new Move();
      const replica = move.replica(failingFrom(move, step, full(), ['put', 'delete', 'get']));
      expect(await firstLine(replica.cutover(plain))).toContain('The disk is full.');
      expect(move.power).toBe('running');
    },
  );

  test('does not keep it off after a failed start either, and the machine goes', async () => {
    const move = new Move();
    const startVm = () => Promise.reject(new DroverError('PLATFORM_FAILED', 'No host.'));
    const replica = move.replica({
      ...failingFrom(move, 'complete-cutover', full(), ['put']),
      target: { startVm },
    });
    await failsWith(replica.cutover(plain), 'PLATFORM_FAILED');
    expect([move.power, move.machines]).toEqual(['running', []]);
    await move.replica().cutover(plain);
    expect([move.power, move.machines]).toEqual(['stopped', ['running']]);
  });

  test('once the new machine runs leaves it off, and says so', async () => {
    const move = new Move();
    const replica = move.replica(failingFrom(move, 'complete-cutover', full()));
    expect(await firstLine(replica.cutover(plain))).toMatch(/^web is left powered off/);
    expect([move.power, move.machines]).toEqual(['stopped', ['running']]);
  });

  test.each([
    ['nobody has cut over since', false, 'running'],
    ['another run has cut over', true, 'stopped'],
  ])('for so long that the lease runs out, where %s', async (_, isTakenOver, power) => {
    const move = new Move();
    const overdue = new AbortController();
    const away = new DroverError('STORE_UNAVAILABLE', 'It is away.');
    const store = {
      ...move.store,
      async acquire(key) {
        const lease = await move.store.acquire(key);
        const unlessAway = (name) => [
          name,
          (input) => (overdue.signal.aborted ? Promise.reject(away) : lease[name](input)),
        ];
        return {
          ...lease,
          ...Object.fromEntries(['get', 'put', 'delete'].map(unlessAway)),
          signal: overdue.signal,
        };
      },
    };
    const cloneSnapshot = async () => {
      move.store.expire('web');
      if (isTakenOver) await move.replica().cutover(plain);
      overdue.abort(away);
      throw away;
    };
    const line = await firstLine(move.replica({ store, target: { cloneSnapshot } }).cutover(plain));
    expect([move.power, line.startsWith('web may be powered off')]).toEqual([power, isTakenOver]);
  });
});

describe('a target that goes silent', () => {
  test('is asked to delete at most once before the source is powered on', async () => {
    const move = new Move();
    const calls = [];
    const target = {
      createVm: (_, { resources }) => resources.track('machine').then(silence),
      deleteResource: () => calls.push(move.power) && silence(),
    };
    await failsWith(
      move.replica({ target, retry: { attempts: 3, delayMs: 0 } }).cutover(plain),
      'CONNECTION_FAILED',
    );
    expect(calls.slice(0, 2)).toEqual(['stopped', 'running']);
    await move.replica().remove();
    expect(move.to.inventory()).toEqual([]);
  });

  test('after a start was sent keeps the source off through every verb, until the cutover is finished', async () => {
    const move = new Move();
    const startVm = (vm) => move.target.startVm(vm).then(silence);
    const refuse = () => Promise.reject(new DroverError('PLATFORM_FAILED', 'Down.'));
    const replica = move.replica({ target: { startVm, stopVm: refuse, deleteResource: refuse } });
    expect(await firstLine(replica.cutover(plain))).toMatch(/^web is left powered off.*may be running/);
    await move.replica().cleanup();
    await move.replica().sync();
    expect([move.power, move.machines]).toEqual(['stopped', ['running']]);
    expect(await move.replica().cutover(plain)).toMatchObject({ started: true });
  });

  test('only for the reply to a start has the machine stopped before the source comes on', async () => {
    const move = new Move();
    const seen = [];
    const start = (id) => seen.push(move.machines) && move.source.power.start(id);
    const replica = move.replica({
      source: { power: { ...move.source.power, start } },
      target: { startVm: (vm) => move.target.startVm(vm).then(silence) },
    });
    await failsWith(replica.cutover(plain), 'CONNECTION_FAILED');
    expect([seen, move.power, move.machines]).toEqual([[['stopped']], 'running', []]);
  });
});

test("a run whose start fails after a takeover leaves its successor's machine running", async () => {
  const move = new Move();
  const startVm = async () => {
    move.store.expire('web');
    await move.replica().cutover(plain);
    return silence();
  };
  await failsWith(move.replica({ target: { startVm } }).cutover(plain), 'CONNECTION_FAILED');
  expect([move.power, move.machines]).toEqual(['stopped', ['running']]);
});

test('a source that will not start beside our snapshot has that deleted first', async () => {
  const move = new Move();
  const refuse = () => Promise.reject(new DroverError('PLATFORM_FAILED', 'No.'));
  const start = (id) => (move.from.inventory().length > 1 ? refuse() : move.source.power.start(id));
  const replica = move.replica({
    source: { power: { ...move.source.power, start } },
    target: { createVolume: refuse },
  });
  expect([await firstLine(replica.cutover(plain)), move.power]).toEqual(['No.', 'running']);
});

test('a source that cannot be started is named first, and cleanup fails until it can', async () => {
  const move = new Move();
  const refuse = () => Promise.reject(new DroverError('PLATFORM_FAILED', 'No.'));
  const replica = move.replica({
    source: { power: { ...move.source.power, start: refuse } },
    target: { createVm: refuse },
  });
  expect(await firstLine(replica.cutover(plain))).toMatch(/^web may be powered off/);
  await failsWith(replica.cleanup(), 'CLEANUP_FAILED', /^web may be powered off/);
  const store = { ...move.store, acquire: () => Promise.reject(full()) };
  await failsWith(move.replica({ store }).cleanup(), 'NO_SPACE', /^web may be powered off/);
  await move.replica().cleanup();
  expect(move.power).toBe('running');
});

test('a source that something starts during the cutover keeps the new machine from starting', async () => {
  const move = new Move();
  const onEvent = ({ step }) => step === 'clone-volumes' && move.setPower('running');
  await failsWith(move.replica({ onEvent }).cutover(plain), 'CHECK_FAILED', 'what started it again');
  expect([move.power, move.machines]).toEqual(['running', []]);
});

test('core sets no deadline on a shutdown or a deletion', async () => {
  const move = new Move();
  const aborted = [];
  const takeADay = (work) => async (input, context) => {
    await vi.advanceTimersByTimeAsync(24 * 3600_000);
    aborted.push(context.signal.aborted);
    return work(input, context);
  };
  const source = {
    power: { ...move.source.power, shutdown: takeADay(move.source.power.shutdown) },
    deleteResource: takeADay(move.source.deleteResource),
  };
  await move.replica().sync();
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  await move.replica({ source }).cutover(plain).finally(vi.useRealTimers);
  expect(aborted).toEqual([false, false]);
});

test('cleanup ends what the source finds of lost runs, and leaves no state', async () => {
  const move = new Move();
  const deleteResource = vi.fn(async () => undefined);
  const lost = { id: 'lost', kind: 'snapshot', details: {} };
  await move.replica({ source: { findLeftovers: async () => [lost], deleteResource } }).cleanup();
  expect([deleteResource.mock.calls.map(([resource]) => resource), await move.store.keys()]).toEqual([
    [lost],
    [],
  ]);
});
