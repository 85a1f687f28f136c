import { DroverError, listReplicas } from '@drover/core';
import { context, metrics, propagation, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { W3CTraceContextPropagator } from '@opentelemetry/core';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { eventually, useRedis } from '../../../test/support/databases.js';
import { failsWith } from '../../../test/support/disks.js';
import { KiB } from '../../../test/support/files.js';
import { expectSameDisks } from '../../../test/support/replicas.js';
import { telemetryInMemory } from '../../../test/support/telemetry.js';
import { machine, ref, setUp } from './support/world.js';

const redis = useRedis();
const sync = (vm = 'web', more = {}) => ({ verb: 'sync', replica: ref(vm, more) });
const names = ['a', 'b', 'c', 'd', 'e', 'f'];
const stateOf = async (job) => (await job.status()).state;
const outage = () => new DroverError('STORE_UNAVAILABLE', 'Down.', { retryable: true });

test('each verb gives what the library would', async () => {
  const { queue, startWorker, to, machines, store } = setUp(redis);
  await startWorker();
  const run = async (verb, more = {}) => (await queue.add({ verb, replica: ref(), ...more })).wait();
  expect(await run('sync')).toMatchObject({ restorePoint: { id: 1 }, disks: [{ bytesWritten: 128 * KiB }] });
  expect(await run('verify')).toMatchObject({ identical: true });
  const { vm } = await run('deploy', { machine: { ...machine, name: 'test' } });
  expect(vm.name).toBe('test');
  expectSameDisks(to.machine(vm.id).disks, machines[0].disks);
  expect(await run('cutover', { machine })).toMatchObject({ vm: { name: 'web' }, started: true });
  expect([await run('cleanup'), await run('remove'), await store.keys()]).toEqual([null, null, []]);
  expect(await queue.jobs('ended')).toHaveLength(6);
});

test("a catalog's credentials reach the guest's options, and what it defers is done", async () => {
  const { queue, startWorker, catalog } = setUp(redis);
  await startWorker();
  await failsWith((await queue.add(sync('web', { guest: 'vault' }))).wait(), 'NOT_FOUND', 'no guest "vault"');
  const closed = [];
  catalog.guest = (name, { defer }) => {
    defer(() => closed.push(name));
    defer(() => Promise.reject(new Error('Ignored.')));
    return { passphrases: ['hunter2'] };
  };
  catalog.source = ((open) => (name) => ({
    ...open(name),
    getVm: () => Promise.reject(new DroverError('AUTH_FAILED', 'Not hunter2.')),
  }))(catalog.source);
  await failsWith(
    (await queue.add(sync('web', { guest: 'vault' }))).wait(),
    'AUTH_FAILED',
    /^Not (?!hunter2)/,
  );
  expect(closed).toEqual(['vault']);
});

describe('a job with an id', () => {
  test('is added once, and deploys once even when the queue has forgotten it', async () => {
    const { queue, startWorker, to } = setUp(redis);
    await startWorker({ keepJobs: 1 });
    await (await queue.add(sync(), { id: 'meta' })).wait();
    const deploy = () => queue.add({ verb: 'deploy', replica: ref(), machine }, { id: '42' });
    const [first, second] = await Promise.all(
      (await Promise.all([deploy(), deploy()])).map((job) => job.wait()),
    );
    await failsWith(queue.add(sync(), { id: '42' }), 'ALREADY_EXISTS', 'another request');
    await (await queue.add(sync())).wait();
    await failsWith(queue.job('42').status(), 'NOT_FOUND');
    expect([second, await (await deploy()).wait(), to.machines.size]).toEqual([first, first, 1]);
  });
});

describe('a job that fails', () => {
  const failing = (count, error) => {
    const calls = { made: 0 };
    calls.wrap = (method) => (request, call) =>
      calls.made++ < count ? Promise.reject(error) : method(request, call);
    return calls;
  };

  test.each([
    ['is tried again while that may help', 2, true, { attempts: 3 }, 3, 'succeeded'],
    ['until its attempts are used up', 9, true, { attempts: 2 }, 2, 'failed'],
    ['is not tried again otherwise', 9, false, {}, 1, 'failed'],
  ])('%s', async (_, failures, retryable, options, made, state) => {
    const { queue, startWorker, wrap } = setUp(redis);
    const calls = failing(failures, new DroverError('PLATFORM_FAILED', 'Busy.\nLater.', { retryable }));
    wrap.createVolume = calls.wrap;
    await startWorker();
    const job = await queue.add(sync(), { ...options, retryDelayMs: 10 });
    const error = await job.wait().then(
      () => undefined,
      (thrown) => ({ ...thrown, message: thrown.message }),
    );
    expect([calls.made, await stateOf(job)]).toEqual([made, state]);
    if (state === 'failed')
      expect(error).toMatchObject({ code: 'PLATFORM_FAILED', message: 'Busy.\nLater.', retryable });
  });

  test('as a cutover waits until its source runs again, and is not tried again', async () => {
    const { queue, startWorker, wrap, catalog, from, machines } = setUp(redis);
    const creations = failing(9, new DroverError('NO_SPACE', 'Full.'));
    wrap.createVm = creations.wrap;
    const { source } = catalog;
    const start = () => Promise.reject(new DroverError('AUTH_FAILED', 'Expired.'));
    catalog.source = () => ({ ...from.source(), power: { ...from.source().power, start } });
    await startWorker();
    const job = await queue.add({ verb: 'cutover', replica: ref(), machine });
    await eventually(async () =>
      expect((await job.status()).progress.waitsBecause).toMatch(/still be off.*Expired.*Full/s),
    );
    expect(machines[0].vm.powerState).toBe('stopped');
    catalog.source = source;
    await failsWith(job.wait(), 'NO_SPACE', 'Full.');
    expect([machines[0].vm.powerState, creations.made]).toEqual(['running', 1]);
  });

  test('as a plan takes up what was interrupted, and not what has failed', async () => {
    const { queue, startWorker, wrap } = setUp(redis, ['broken', 'unlucky']);
    const tries = [];
    wrap.createVm = (createVm) => (request, call) => {
      const { name } = request.vm;
      tries.push(name);
      if (name === 'broken') throw new DroverError('NO_SPACE', 'Full.');
      return tries.filter((each) => each === name).length > 3
        ? createVm(request, call)
        : Promise.reject(outage());
    };
    await startWorker();
    const { vms } = await (await queue.add({ verb: 'plan', plan: 'wave', target: 'there' })).wait();
    expect(vms).toMatchObject([{ state: 'failed', error: { code: 'NO_SPACE' } }, { state: 'succeeded' }]);
    expect(tries.filter((name) => name === 'broken')).toHaveLength(1);
  });

  test('uses no attempt on a store that is away, or on a replica that is busy', async () => {
    const { queue, startWorker, wrap, store } = setUp(redis);
    wrap.createVolume = failing(2, outage()).wrap;
    const lease = await store.acquire('web-1');
    await startWorker();
    const job = await queue.add(sync('web', { id: 'web-1' }), { attempts: 1 });
    await eventually(async () => expect((await job.status()).progress.waitsBecause).toContain('web-1'));
    await lease.release();
    await job.wait();
    expect((await job.status()).progress.waitsBecause).toBeUndefined();
  });
});

test('progress names the step and its bytes', async () => {
  const { queue, startWorker } = setUp(redis);
  await startWorker();
  const seen = [];
  const job = await queue.add(sync('web', { bytesPerSecond: 32 * KiB }));
  await job.wait({ onProgress: ({ machines }) => seen.push(...machines) });
  expect(seen).toContainEqual({
    vm: 'web',
    step: 'copy-disks',
    doneBytes: expect.any(Number),
    totalBytes: 128 * KiB,
  });
});

describe('a cancellation', () => {
  test('keeps a waiting job from ever running, with or without a worker', async () => {
    const { queue, startWorker, store, outcomes } = setUp(redis);
    const jobs = [
      await queue.add(sync()),
      await queue.add(sync(), { at: new Date(Date.now() + 86_400_000) }),
    ];
    expect(await queue.jobs('waiting')).toHaveLength(2);
    for (const job of jobs) {
      await job.cancel();
      await failsWith(job.wait(), 'ABORTED', 'cancelled');
    }
    await startWorker();
    await eventually(() => expect(outcomes()).toEqual(['cancelled', 'cancelled']));
    expect(await store.keys()).toEqual([]);
  });

  test('stops a cutover, which powers its source on again', async () => {
    const { queue, startWorker, hold, machines, to } = setUp(redis);
    const held = hold('createVm');
    await startWorker();
    const job = await queue.add({ verb: 'cutover', replica: ref(), machine });
    await eventually(() => expect([held.inside, machines[0].vm.powerState]).toEqual([1, 'stopped']));
    await job.cancel();
    await failsWith(job.wait(), 'ABORTED');
    expect([await stateOf(job), machines[0].vm.powerState, to.machines.size]).toEqual([
      'cancelled',
      'running',
      0,
    ]);
  });

  test.each([
    ['undoes a cutover that was cut short with its source off', 'createVm', ['cancelled', 'running', 0]],
    ['comes too late for one that had made its machine', 'startVm', ['succeeded', 'stopped', 1]],
  ])('%s', async (_, method, expected) => {
    const { queue, startWorker, wrap, store, machines, to } = setUp(redis);
    const worker = await startWorker();
    let closed: Promise<void>;
    wrap[method] = () => async () => {
      store.expire('web-1');
      await (await store.acquire('web-1')).release();
      closed = worker.close();
      throw outage();
    };
    const job = await queue.add({ verb: 'cutover', replica: ref('web', { id: 'web-1' }), machine });
    await eventually(() => expect(closed).toBeDefined());
    await closed;
    delete wrap[method];
    await job.cancel();
    expect([await stateOf(job), machines[0].vm.powerState]).toEqual(['waiting', 'stopped']);
    await startWorker();
    await job.wait().catch(() => undefined);
    expect([await stateOf(job), machines[0].vm.powerState, to.machines.size]).toEqual(expected);
    expect((await listReplicas(store))[0].temporaryResources).toEqual([]);
  });

  test.each([
    ['powers on the source of a plan that was cut short', 'createVm', ['running']],
    ['starts the machine of one that had made it', 'startVm', ['stopped', 'running']],
  ])('%s', async (_, method, powerStates) => {
    const { queue, startWorker, wrap, store, machines, to } = setUp(redis);
    const worker = await startWorker();
    let closed: Promise<void>;
    wrap[method] = () => async () => {
      const [{ id }] = await listReplicas(store);
      store.expire(id);
      await (await store.acquire(id)).release();
      closed = worker.close();
      throw outage();
    };
    const job = await queue.add({ verb: 'plan', plan: 'wave', target: 'there' });
    await eventually(() => expect(closed).toBeDefined());
    await closed;
    delete wrap[method];
    await job.cancel();
    expect(machines[0].vm.powerState).toBe('stopped');
    await startWorker();
    await failsWith(job.wait(), 'ABORTED');
    expect([...machines, ...to.machines.values()].map(({ vm }) => vm.powerState)).toEqual(powerStates);
  });

  test('stops a plan', async () => {
    const { queue, startWorker, hold, machines } = setUp(redis);
    const held = hold('createVm');
    await startWorker();
    const job = await queue.add({ verb: 'plan', plan: 'wave', target: 'there' });
    await eventually(() => expect(held.inside).toBe(1));
    await job.cancel();
    await failsWith(job.wait(), 'ABORTED');
    expect(machines[0].vm.powerState).toBe('running');
  });
});

describe("an endpoint's limit", () => {
  // No lock runs out in these, so a job that is not woken would never start.
  const patient = { lockMs: 3_600_000 };

  test('holds over all workers, keeps no other endpoint waiting, and may change at any time', async () => {
    const { queue, startWorker, hold } = setUp(redis, names);
    const held = hold('createVolume');
    await queue.setLimit('there', 2);
    await Promise.all([startWorker(patient), startWorker(patient)]);
    const jobs = await Promise.all(names.slice(1).map((name) => queue.add(sync(name))));
    const reasons = async () =>
      (await Promise.all(jobs.map((job) => job.status()))).flatMap(
        ({ progress }) => progress.waitsBecause ?? [],
      );
    await eventually(async () =>
      expect(await reasons()).toEqual(Array(3).fill('The endpoint there is at its limit.')),
    );
    await (await queue.add({ verb: 'cleanup', replica: ref('a', { target: 'elsewhere' }) })).wait();
    expect([held.most, await queue.limits()]).toEqual([2, { there: 2 }]);
    await queue.setLimit('there', 3);
    await eventually(() => expect(held.inside).toBe(3));
    held.open();
    await Promise.all(jobs.map((job) => job.wait()));
    expect(held.most).toBe(3);
  });

  test('is kept by many short jobs on two endpoints, and strands none', async () => {
    const many = Array.from({ length: 60 }, (_, index) => `vm${index}`);
    const { queue, startWorker, catalog } = setUp(redis, many);
    const [inside, most] = [{}, {}];
    for (const role of ['source', 'target']) {
      const open = catalog[role];
      catalog[role] = (name, { defer }) => {
        inside[name] = (inside[name] ?? 0) + 1;
        most[name] = Math.max(most[name] ?? 0, inside[name]);
        defer(() => inside[name]--);
        return open(name);
      };
    }
    const limits = { here: 3, t0: 1, t1: 2 };
    for (const [name, limit] of Object.entries(limits)) await queue.setLimit(name, limit);
    await Promise.all([1, 2, 3].map(() => startWorker(patient)));
    const jobs = await Promise.all(
      many.map((name, index) => queue.add(sync(name, { target: `t${index % 2}` }))),
    );
    await Promise.all(jobs.map((job) => job.wait()));
    for (const [name, limit] of Object.entries(limits)) expect(most[name]).toBeLessThanOrEqual(limit);
  }, 60_000);

  test("counts each of a plan's machines", async () => {
    const { queue, startWorker, hold, to } = setUp(redis, names);
    const held = hold('createVolume');
    await queue.setLimit('there', 2);
    await startWorker(patient);
    const plan = await queue.add({ verb: 'plan', plan: 'wave', target: 'there' });
    await eventually(() => expect(held.inside).toBe(2));
    const other = await queue.add({ verb: 'cleanup', replica: ref('a') });
    await eventually(async () => expect((await other.status()).progress.waitsBecause).toContain('limit'));
    held.open();
    expect(await plan.wait()).toMatchObject({
      ok: true,
      vms: names.map((name) => ({ name, state: 'succeeded' })),
    });
    await other.wait();
    expect([held.most, to.machines.size]).toEqual([2, 6]);
  });
});

test('a schedule skips what comes due while its last job runs, goes on after that, and can be deleted', async () => {
  const { queue, startWorker, hold, outcomes, events } = setUp(redis);
  const held = hold('createVolume');
  const schedule = { cron: '* * * * * *', timeZone: 'Europe/Paris', request: sync() };
  await Promise.all([startWorker(), startWorker(), queue.setSchedule('often', schedule)]);
  await queue.setSchedule('often', schedule);
  expect(await queue.schedules()).toEqual({ often: schedule });
  await eventually(() => expect(outcomes().slice(0, 2)).toEqual(['skipped', 'skipped']));
  expect(events.filter(({ type }) => type === 'job-start')).toHaveLength(1);
  expect(await (await queue.jobs('ended'))[0].status()).toMatchObject({
    state: 'skipped',
    schedule: 'often',
  });
  held.open();
  await eventually(() => expect(outcomes().filter((each) => each === 'succeeded').length).toBeGreaterThan(1));
  await queue.setSchedule('often', undefined);
  await eventually(async () =>
    expect([await queue.schedules(), await queue.jobs('waiting')]).toEqual([{}, []]),
  );
});

test('a schedule gets a job for its next time after the clock is set back', async () => {
  const { queue, startWorker } = setUp(redis);
  await queue.setSchedule('yearly', { cron: '0 0 1 1 *', request: sync() });
  await Promise.all([startWorker({ lockMs: 500 }), startWorker({ lockMs: 500 })]);
  const { now } = Date;
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() - 400 * 86_400_000);
  onTestFinished(() => clock.mockRestore());
  await eventually(async () => expect(await queue.jobs('waiting')).toHaveLength(2));
});

test('setting a schedule again keeps its due job, and cancelling its next one leaves that in its place', async () => {
  const { queue, startWorker, outcomes } = setUp(redis);
  const often = { cron: '* * * * * *', request: sync() };
  await queue.setSchedule('often', often);
  const [due] = await queue.jobs('waiting');
  await eventually(() => expect(Date.now()).toBeGreaterThan(Number(due.id.split(':').at(-1))));
  await queue.setSchedule('often', often);
  expect(await queue.jobs('waiting')).toMatchObject([{ id: due.id }]);
  await queue.setSchedule('often', { ...often, cron: '0 0 29 2 *' });
  await startWorker({ concurrency: 1 });
  const [next] = await queue.jobs('waiting');
  await next.cancel();
  await (await queue.add(sync())).wait();
  expect([await stateOf(next), outcomes()]).toEqual(['cancelled', ['succeeded']]);
});

test("steps are spans under their job's, in the trace of whoever added it", async () => {
  const sdk = telemetryInMemory();
  trace.setGlobalTracerProvider(sdk.tracerProvider);
  metrics.setGlobalMeterProvider(sdk.meterProvider);
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  propagation.setGlobalPropagator(new W3CTraceContextPropagator());
  onTestFinished(() => void [trace, metrics, context, propagation].map((api) => api.disable()));
  const { queue, startWorker } = setUp(redis);
  await startWorker();
  await trace.getTracer('test').startActiveSpan('request', async (span) => {
    await (await queue.add(sync())).wait();
    span.end();
  });
  const byId = new Map(sdk.spans().map((span) => [span.spanContext().spanId, span]));
  const pathOf = (span) => (span ? [...pathOf(byId.get(span.parentSpanContext?.spanId)), span.name] : []);
  expect(sdk.spans().map(pathOf)).toContainEqual(['request', 'sync', 'copy-disks']);
  const measured = await sdk.collect();
  expect(measured['drover.disk.bytes'][0]).toMatchObject({ 'drover.source': 'here', value: 128 * KiB });
  expect(measured['drover.job.attempts']).toEqual([
    { 'drover.verb': 'sync', 'drover.outcome': 'succeeded', value: 1 },
  ]);
});
