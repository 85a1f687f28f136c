import { spawnSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { repository } from './support/files.js';
import { chooseFaultOffset } from './support/rotation.js';

function runLanes(one: string, two: string) {
  const script = `set -euo pipefail; source tools/stages.sh; one() { ${one}; }; two() { ${two}; }; run_lanes one two`;
  return spawnSync('bash', ['-c', script], { cwd: repository, encoding: 'utf8' });
}

describe.runIf(process.platform === 'linux')('the stages of CI', () => {
  test('wait for those of another lane, and are timed', () => {
    const { status, stdout } = runLanes('stage --after early late echo second', 'stage early echo first');
    expect(stdout).toMatch(/^first$.*^second$.*^early +\d+:\d\d +passed\nlate +\d+:\d\d +passed\ntotal/ms);
    expect(status).toBe(0);
  });

  test('fail the run when one fails, show its output last, and still run what does not need it', () => {
    const { status, stdout } = runLanes(
      `stage bad sh -c 'echo $0 >&2; exit 3' cause; stage other true`,
      'stage --after bad needy true',
    );
    expect(stdout).toContain('The end of bad, which failed\ncause\n');
    for (const line of [/^bad .*FAILED with status 3/m, /^other .*passed/m, /^needy .*not run, since bad/m])
      expect(stdout).toMatch(line);
    expect(status).toBe(1);
  });

  test('fail the run when a lane dies between them, and stop the lane that waits for it', () => {
    expect(runLanes('stage --after never needy true', 'false; stage never true').status).toBe(1);
  });
});

test('a fault offset can be given, and one that does not exist is refused', () => {
  expect(chooseFaultOffset('5')).toBe(5);
  for (const given of ['8', '-1', '1.5', 'all'])
    expect(() => chooseFaultOffset(given)).toThrow('from 0 to 7');
});
