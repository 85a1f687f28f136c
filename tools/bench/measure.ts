import { execFile, execFileSync } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';
import { promisify } from 'node:util';

/** One whole process. */
export interface Sample {
  seconds: number;
  peakMiB: number;
  stdout: string;
  stderr: string;
}

export interface Contender {
  command: string[];
  /** Run before the command, untimed. */
  prepare?(): void;
  /** Run after the command, untimed; it throws if the result is wrong. */
  check?(): void;
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? 0) + (sorted[Math.ceil(middle)] ?? 0)) / 2;
}

export function empty(folder: string): void {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder);
}

export async function runOnce({ command, prepare, check }: Contender): Promise<Sample> {
  prepare?.();
  // Nobody pays for what the run before left unflushed.
  execFileSync('sync');
  const { stdout, stderr } = await promisify(execFile)('/usr/bin/time', ['--format=%e %M', ...command]);
  check?.();
  const [seconds = 0, peakKiB = 0] = stderr.trim().split('\n').at(-1)?.split(' ').map(Number) ?? [];
  return { seconds, peakMiB: peakKiB / 1024, stdout, stderr };
}

/** Runs two commands in turn, after `warmUps` uncounted pairs. `output` is emptied before each. The first pair is checked. */
export async function pairedRuns(
  [ours, peer]: [Contender, Contender],
  { output, pairs, warmUps = 1 }: { output?: string; pairs: number; warmUps?: number },
): Promise<[Sample, Sample][]> {
  const all: [Sample, Sample][] = [];
  const run = (contender: Contender): Promise<Sample> => {
    if (output) empty(output);
    return runOnce(all.length === 0 ? contender : { ...contender, check: undefined });
  };
  while (all.length < warmUps + pairs) {
    const peerFirst = all.length % 2 === 1 ? await run(peer) : undefined;
    all.push([await run(ours), peerFirst ?? (await run(peer))]);
  }
  return all.slice(warmUps);
}

export function report(title: string, samples: [Sample, Sample][], target: string): void {
  const ratios = samples.map(([ours, peer]) => ours.seconds / peer.seconds);
  const side = (index: 0 | 1): string =>
    `${median(samples.map((pair) => pair[index].seconds)).toFixed(2)} s, ${Math.round(Math.max(...samples.map((pair) => pair[index].peakMiB)))} MiB`;
  const spread = `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)} in ${ratios.length} pairs`;
  console.log(
    `${title}\n  ${side(0)} against ${side(1)}: ${median(ratios).toFixed(2)}× (${spread}). Target: ${target}.`,
  );
}
