import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';

/** One whole process. */
export interface Sample {
  seconds: number;
  peakMiB: number;
}

export interface Contender {
  command: string[];
  /** Run after the command, untimed; it throws if the result is wrong. */
  check?(): void;
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? 0) + (sorted[Math.ceil(middle)] ?? 0)) / 2;
}

function runOnce({ command, check }: Contender, output: string, isChecked: boolean): Sample {
  rmSync(output, { recursive: true, force: true });
  mkdirSync(output);
  // Nobody pays for what the run before left unflushed.
  execFileSync('sync');
  const { status, stderr } = spawnSync('/usr/bin/time', ['--format=%e %M', ...command], { encoding: 'utf8' });
  if (status !== 0) throw new Error(`${command.join(' ')} failed:\n${stderr}`);
  if (isChecked) check?.();
  const [seconds = 0, peakKiB = 0] = stderr.trim().split('\n').at(-1)?.split(' ').map(Number) ?? [];
  return { seconds, peakMiB: peakKiB / 1024 };
}

/** Runs two commands in turn, each into an empty `output` folder, after `warmUps` uncounted pairs. */
export function pairedRuns(
  contenders: [Contender, Contender],
  { output, pairs, warmUps = 1 }: { output: string; pairs: number; warmUps?: number },
): [Sample, Sample][] {
  const [first, second] = contenders;
  const all = Array.from({ length: warmUps + pairs }, (_, pair): [Sample, Sample] => {
    if (pair % 2 === 0) return [runOnce(first, output, pair === 0), runOnce(second, output, pair === 0)];
    const peer = runOnce(second, output, false);
    return [runOnce(first, output, false), peer];
  });
  return all.slice(warmUps);
}
