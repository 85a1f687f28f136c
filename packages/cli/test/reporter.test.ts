import { expect, test } from 'vitest';
import { MiB } from '../../../test/support/files.js';
import { Reporter } from '../src/output/reporter.js';

function screenOf(properties) {
  const [writes, clock] = [[], { now: 0 }];
  const reporter = new Reporter({ ...properties, write: (text) => writes.push(text) }, () => clock.now);
  const progress = (seconds, doneMiB, subject = 'a') => {
    clock.now = seconds * 1000;
    reporter.show(
      { type: 'progress', task: 'copy', subject, doneBytes: doneMiB * MiB, totalBytes: 1000 * MiB },
      'web',
    );
  };
  return { writes, reporter, progress };
}

test('a terminal gets a bar for each disk, with rate and time left, below the messages', () => {
  const { writes, reporter, progress } = screenOf({ isTTY: true, columns: 100 });
  progress(0, 0);
  progress(0, 0, 'b');
  progress(25, 250);
  const bars =
    'web: Copying a [#####---------------] 25% of 1000 MiB, 10 MiB/s, 1m 15s left\nweb: Copying b [--------------------] 0% of 1000 MiB\n';
  expect(writes.at(-1)).toBe(`\x1b[2A\x1b[J${bars}`);
  reporter.show({ type: 'notice', severity: 'warning', message: 'Look.' });
  expect(writes.at(-1)).toBe(`\x1b[2A\x1b[JWarning: Look.\n${bars}`);
  reporter.close();
  expect(writes.at(-1)).toBe('\x1b[2A\x1b[J');
});

test("bars stay within the screen, and one machine's failure leaves those of the others", () => {
  const { writes, reporter, progress } = screenOf({ isTTY: true, rows: 3 });
  for (const disk of 'abc') progress(0, 0, disk);
  reporter.show({ type: 'step-fail' }, 'db');
  reporter.line('Look.');
  expect(writes.at(-1).match(/Copying ./g)).toEqual(['Copying a', 'Copying b']);
});

test('a bar never wraps', () => {
  const { writes, progress } = screenOf({ isTTY: true, columns: 50 });
  progress(0, 0, '名\n'.repeat(80));
  expect(writes[0]).toMatch(/^[ -~]{49}\n$/);
});

test('elsewhere there are a few plain lines, and no notice twice', () => {
  const { writes, reporter, progress } = screenOf({});
  for (let second = 0; second <= 20; second++) progress(second, second * 50);
  for (const _ of 'ab') reporter.show({ type: 'notice', severity: 'info', message: 'Once.' });
  expect(writes).toEqual([
    'web: Copying a: 0% of 1000 MiB\n',
    'web: Copying a: 50% of 1000 MiB, 50 MiB/s, 10s left\n',
    'web: Copying a: 1000 MiB in 20s\n',
    'Once.\n',
  ]);
});

test('an outage is shown once, and so is the next', () => {
  const lines = [];
  const reporter = new Reporter({ write: (text) => lines.push(text) });
  const failed = { type: 'notice', severity: 'warning', message: 'A sync failed: Away.' };
  const synced = { type: 'sync-finish', restorePoint: 2, deltaBytes: 0, durationMs: 0 };
  for (const event of [failed, failed, synced, failed]) reporter.show(event, 'web');
  expect(lines.map((line) => line.includes('Away'))).toEqual([true, false, true]);
});
