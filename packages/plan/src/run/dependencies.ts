import { DroverError } from '@drover/core';
import type { Job } from './job.js';

/** What a machine ends with when one that it depends on is not going to be migrated. */
export class Skipped extends DroverError {}

/**
 * Whether all that it depends on are in service.
 *
 * @throws {@link Skipped}
 */
export function isUnblocked({ run, machine }: Job): boolean {
  const awaited = [...machine.after].filter(
    (each) => !each.record.isInService || ('isPartlyUndone' in each && each.isPartlyUndone),
  );
  const lost = awaited.find((entry) => run.jobs.get(entry)?.hasEnded ?? true);
  if (!lost) return awaited.length === 0;
  throw new Skipped(
    'CHECK_FAILED',
    `${machine.name} waits for ${lost.name}, which was not migrated. See to that, and run the plan again.`,
  );
}

export async function awaitDependencies(job: Job): Promise<void> {
  while (!isUnblocked(job)) await job.pause();
}
