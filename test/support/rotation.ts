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
  throw new Error(`DROVER_FAULT_OFFSET is "${given}". Set it to a whole number from 0 to ${offsetCount - 1}.`);
}
