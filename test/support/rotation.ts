// Which of the faults this run tries. Each commit moves on by one, so eight commits in a row try them all.
import { execFileSync } from 'node:child_process';

/** The largest stride of any sweep. The others divide it. */
export const offsetCount = 8;

const git = (...args: string[]) =>
  execFileSync('git', args, { cwd: import.meta.dirname, encoding: 'utf8', stdio: 'pipe' }).trim();

function numberOfCommit(): number {
  try {
    // A shallow clone cannot count its commits.
    return git('rev-parse', '--is-shallow-repository') === 'true'
      ? Number.parseInt(git('rev-parse', 'HEAD').slice(0, 8), 16)
      : Number(git('rev-list', '--count', 'HEAD'));
  } catch {
    // This is no clone, or git is missing.
    return 0;
  }
}

/** `DROVER_FAULT_OFFSET`, or else an offset that follows from the commit. */
export function chooseFaultOffset(given = process.env.DROVER_FAULT_OFFSET): number {
  if (!given) return numberOfCommit() % offsetCount;
  if (/^\d+$/.test(given) && Number(given) < offsetCount) return Number(given);
  throw new Error(
    `DROVER_FAULT_OFFSET is "${given}". Set it to a whole number from 0 to ${offsetCount - 1}.`,
  );
}

export const faultOffset = chooseFaultOffset();

export const depth =
  process.env.DROVER_DEPTH || (process.env.npm_lifecycle_event === 'test' ? 'quick' : 'ci');
if (!['quick', 'ci', 'lab'].includes(depth))
  throw new Error(`DROVER_DEPTH is "${depth}". Set it to quick, ci or lab.`);

/** A plain `npm test` leaves the slowest unit tests to CI. */
export const isQuickRun = depth === 'quick';

/** In the lab every sweep is whole, and no test is left out. */
export const isFullRun = depth === 'lab';

/** The steps of a sweep that this run takes: from `first`, every `step`th. `stride` must divide {@link offsetCount}. */
export const turn = (stride = offsetCount) =>
  isFullRun ? { first: 0, step: 1 } : { first: faultOffset % stride, step: stride };

/** The cases whose turn it is. */
export function inTurn<T>(cases: T[], stride: number): T[] {
  const { first, step } = turn(stride);
  return cases.filter((_, index) => index % step === first);
}

/** How many rounds a soak or a seeded property gets: a fifth of the lab's. */
export const roundsOf = (all: number) => (isFullRun ? all : Math.ceil(all / 5));

/** Options for a test that is too slow for CI. Only the lab has it. */
export const inLab = { tags: ['lab'] };

/** Options for a unit test that is too slow for a plain `npm test`. CI and the lab have it. */
export const inCi = { tags: ['ci'] };
