import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { confirm } from '../src/confirm.js';

async function ask(type, { isTTY = true, yes = false } = {}) {
  const stop = new AbortController();
  const stdin = Object.assign(new PassThrough(), { isTTY });
  let shown = '';
  const write = (text) => {
    shown += text;
  };
  const asking = confirm(
    ['All \x1b go.'],
    { flags: { yes }, signal: stop.signal },
    { stdin, stderr: { isTTY: true, write } },
  );
  type(stdin, stop);
  const outcome = await asking.then(
    () => 'goes on',
    ({ code }) => code,
  );
  return [outcome, shown.trim()];
}

test.each([
  ['y\n', 'goes on'],
  [' YES \r\n', 'goes on'],
  ['\n', 'ABORTED'],
  ['yesterday\n', 'ABORTED'],
  ['n\ny\n', 'ABORTED'],
  ['', 'ABORTED'],
])('the answer %j: %s', async (answer, outcome) => {
  expect(await ask((stdin) => stdin.end(answer))).toEqual([outcome, 'All \ufffd go.\nGo on? [y/N]']);
});

test('Ctrl-C is a no', async () => {
  expect((await ask((_, stop) => stop.abort()))[0]).toBe('ABORTED');
});

test.each([{ isTTY: false }, { yes: true }])('with %j nothing is asked', async (settings) => {
  expect(await ask(() => undefined, settings)).toEqual(['goes on', '']);
});
