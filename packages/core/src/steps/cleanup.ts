import { toDroverError } from '../errors.js';
import type { CleanupMoment, GuardedRun, RunGuard } from './run-guard.js';

/** Deletes what a run's journal lists and its state does not hold. */
export class Cleanup {
  constructor(
    private readonly run: GuardedRun,
    private readonly held: () => Promise<Set<string>>,
    private readonly guard: RunGuard | undefined,
  ) {
    run.journal.urgentOwner = guard?.urgentOwner;
  }

  /** Returns a line for each failure. */
  async sweepAll(moment: CleanupMoment): Promise<string[]> {
    const { failures = [], spared = [] } = (await this.guard?.beforeCleanup(this.run, moment)) ?? {};
    try {
      const mayGo = await this.deletable();
      const chosen = (id: string, owner: string): boolean => mayGo(id, owner) && !spared.includes(id);
      return [...failures, ...(await this.run.journal.sweep(chosen))];
    } catch (error) {
      return [...failures, toDroverError(error).message];
    }
  }

  async sweepOrWarn(moment: CleanupMoment): Promise<void> {
    for (const failure of await this.sweepAll(moment)) {
      const message = `${failure} The next run or cleanup tries again.`;
      this.run.emit({ type: 'notice', severity: 'warning', message });
    }
  }

  /** An urgent run gives up at the first deletion that fails, rather than wait for a platform that is down. */
  async clearAttempt(tracked: ReadonlySet<string>): Promise<boolean> {
    const { journal } = this.run;
    const mayGo = await this.deletable();
    const chosen = (id: string, owner: string): boolean => tracked.has(id) && mayGo(id, owner);
    if (!journal.isUrgent) return journal.sweep(chosen).then(() => true);
    try {
      for (const { id } of journal.choose((entry) => chosen(entry.id, entry.owner)))
        await journal.release(id, 1);
      return true;
    } catch {
      return false;
    }
  }

  private async deletable(): Promise<(id: string, owner: string) => boolean> {
    const held = await this.held();
    return (id, owner) => !held.has(id) && owner !== this.guard?.urgentOwner;
  }
}
