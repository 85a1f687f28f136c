import { readdirSync, rmSync } from 'node:fs';
import { fileStore, runSteps } from '@drover/core';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { failsWith } from '../../../test/support/disks.js';
import { scratch } from '../../../test/support/files.js';
import { platformError } from './support/world.js';

const anything = z.looseObject({});

function harness() {
  const at = scratch();
  const [log, events] = [[], []];
  const step = (name, run = async (_input, _context) => ({}), extra = {}) => ({
    name,
    input: anything,
    output: anything,
    run: (input, context) => {
      log.push(name);
      return run(input, context);
    },
    ...extra,
  });
  const deleters = {
    test: async ({ kind }, { signal }) => void log.push(`delete ${kind}${signal.aborted ? ' aborted' : ''}`),
  };
  const run = (steps, options = {}) =>
    runSteps(steps, {
      store: fileStore(at()),
      key: 'key',
      input: {},
      deleters,
      onEvent: (event) => events.push(event),
      ...options,
    });
  return { at, log, events, step, run };
}

const tracking = (kind) => async (_, context) => ({
  [kind]: (await context.resources('test').track(kind)).id,
});
const failing = async () => Promise.reject(platformError());
const untilAborted = (_, { signal }) =>
  new Promise((_, reject) => signal.addEventListener('abort', () => reject(new Error('stopped'))));

test('outputs feed later inputs, and resources go at the end, newest first', async () => {
  const { step, run, log, at } = harness();
  const double = step('double', async ({ n }) => ({ n: n * 2 }), { input: z.object({ n: z.number() }) });
  expect(
    await run([step('a', tracking('disk')), double, step('b', tracking('worker'))], { input: { n: 2 } }),
  ).toMatchObject({ n: 4 });
  expect(log).toEqual(['a', 'double', 'b', 'delete worker', 'delete disk']);
  expect(readdirSync(at())).toEqual([]);
});

test('a missing input, a wrong output and an undeletable resource are named', async () => {
  const { step, run } = harness();
  const needsN = z.object({ n: z.number() });
  await failsWith(
    run([step('a', undefined, { input: needsN })]),
    'CONTRACT_VIOLATION',
    /Step a lacks its input:\n {2}n:/,
  );
  await failsWith(
    run([step('a', undefined, { output: needsN })]),
    'CONTRACT_VIOLATION',
    'Step a returned a wrong output',
  );
  await failsWith(
    run([step('a', tracking('disk'))], { deleters: {} }),
    'CONTRACT_VIOLATION',
    'no way to delete',
  );
  await failsWith(run([step('a'), step('a')]), 'INVALID_INPUT', 'Two steps');
});

test('only retryable errors are retried, each attempt cleaned up, and not for ever', async () => {
  const { step, run, log, events } = harness();
  const retry = { attempts: 2, delayMs: 0 };
  const flaky = async (_, context) =>
    tracking('worker')(_, context).then(() => Promise.reject(platformError(true)));
  await failsWith(run([step('flaky', flaky, { retry })]), 'PLATFORM_FAILED');
  await failsWith(run([step('fatal', failing, { retry })]), 'PLATFORM_FAILED');
  expect(log).toEqual(['flaky', 'delete worker', 'flaky', 'delete worker', 'fatal']);
  expect(events.filter(({ type }) => type === 'step-retry')).toMatchObject([{ step: 'flaky', attempt: 1 }]);
});

test('a deadline ends a step, and one that ignores it is abandoned and can create nothing more', async () => {
  const { step, run, log } = harness();
  await failsWith(run([step('slow', untilAborted, { timeoutMs: 5 })]), 'TIMEOUT', 'Step slow');
  const contexts = [];
  const deaf = (_, context) => new Promise(() => contexts.push(context));
  await failsWith(
    run([step('deaf', deaf, { timeoutMs: 5, retry: { attempts: 3 } })], { graceMs: 5 }),
    'TIMEOUT',
  );
  await failsWith(contexts[0].resources('test').track('late'), 'TIMEOUT');
  expect(log).toEqual(['slow', 'deaf']);
});

test('cancellation stops the run, and cleanup has a signal of its own', async () => {
  const { step, run, log } = harness();
  const controller = new AbortController();
  const wait = (_, context) => {
    setImmediate(() => controller.abort('any reason'));
    return untilAborted(_, context);
  };
  await failsWith(
    run([step('a', tracking('disk')), step('wait', wait), step('never')], { signal: controller.signal }),
    'ABORTED',
  );
  expect(log).toEqual(['a', 'wait', 'delete disk']);
});

test('a rerun skips what is still done, and nothing whose result is gone', async () => {
  const { step, run, log } = harness();
  const keep = async (_, context) => {
    const scope = context.resources('test');
    await scope.handOver(await scope.track('machine'));
    return { kept: 1 };
  };
  const start = [step('kept', keep), step('temporary', tracking('worker')), step('after')];
  await failsWith(run([...start, step('last', failing)]), 'PLATFORM_FAILED');
  log.length = 0;
  expect(await run([...start, step('last')])).toMatchObject({ kept: 1 });
  expect(log).toEqual(['temporary', 'after', 'last', 'delete worker']);
  log.length = 0;
  await run([...start, step('last')]);
  expect(log[0]).toBe('kept');
});

test.each([
  ['a volatile step', { volatile: true }, {}, ['b', 'c']],
  ['other input', {}, { input: { n: 1 } }, ['a', 'b', 'c']],
  ['no reason not to', {}, {}, ['c']],
])('a rerun with %s starts at the right step', async (_, extra, options, expected) => {
  const { step, run, log } = harness();
  const start = [step('a'), step('b', undefined, extra)];
  await failsWith(run([...start, step('c', failing)]), 'PLATFORM_FAILED');
  log.length = 0;
  await run([...start, step('c')], options);
  expect(log).toEqual(expected);
});

test('a run that has lost its lease deletes nothing', async () => {
  const { step, run, log, at } = harness();
  const loseLease = async () => {
    for (const file of readdirSync(at('key'))) if (file.endsWith('.lease')) rmSync(at('key', file));
    return {};
  };
  await failsWith(run([step('a', tracking('disk')), step('lose', loseLease), step('never')]), 'LEASE_LOST');
  expect(log).toEqual(['a', 'lose']);
});

test('a listener that throws disturbs nothing', async () => {
  const { step, run, log } = harness();
  await run([step('a', tracking('disk'))], { onEvent: () => JSON.parse('') });
  expect(log).toEqual(['a', 'delete disk']);
});
