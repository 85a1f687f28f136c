import { type DroverError, toDroverError } from '../../errors.js';
import type { JournalledResource } from '../../steps/journal.js';
import type { CleanupMoment, GuardedRun, RunGuard } from '../../steps/run-guard.js';
import type { Step } from '../../steps/step.js';
import { loadState, type ReplicaSetup } from '../setup.js';
import { heldResources, type ReplicaState } from '../state.js';
import { adoptForgotten, findForgotten } from './marks.js';
import { askedAgoMs, nameIn, type PowerOutcome, patienceMs, powerOn, sourcePower } from './source-power.js';
import { deleteAndForgetAttempt, forgetAttempt, ruleOutNewMachine, ruleOutTakeover } from './undo.js';

function describe(name: string, outcome: PowerOutcome): string | undefined {
  if (outcome.is === 'not-started')
    return `${name} may be powered off, and could not be started again. Start it yourself, or run cleanup.`;
  if (outcome.is === 'running') return undefined;
  return `${name} may still power off, since it was asked to shut down. If it does, run cleanup to start it again.`;
}

/**
 * Keeps promise 5 around one run of a replica. Before anything is deleted, it looks on the target for a machine that
 * the state has forgotten, and powers on a source that no cutover needs off.
 */
export class CutoverGuard implements RunGuard {
  readonly urgentOwner: string = sourcePower;
  /** Whether the run got as far as its first cleanup. */
  hasRun = false;
  /** One line, if the source may be off as the run ends. */
  powerWarning: string | undefined;
  /** What earlier runs left, until the target has been asked about it. */
  private unexplained: JournalledResource[] | undefined;
  /** Keeps the source off even if the state cannot be told of it. */
  private hasFoundCutover = false;
  private readonly shutsDown: boolean;
  private readonly resumes: boolean;

  constructor(
    private readonly setup: ReplicaSetup,
    steps: readonly Step[],
    private readonly reachesSource: boolean,
  ) {
    this.shutsDown = steps.some(({ name }) => name === 'shut-down-source');
    this.resumes = steps.some(({ name }) => name === 'resume-cutover' || name === 'revoke-cutover');
  }

  async beforeCleanup(
    run: GuardedRun,
    moment: CleanupMoment,
  ): Promise<{ failures: string[]; spared: string[] }> {
    this.hasRun = true;
    const failures: string[] = [];
    const note = (error: unknown): void => {
      // A run that went on unaware of that cutover would make a second machine, or start the source if it failed.
      if (this.hasFoundCutover && moment.at === 'start') throw error;
      failures.push(toDroverError(error).message);
    };
    // The target is not waited for again while this run has the source off.
    if (!this.setup.attempts.has(run.records)) await this.lookAtTarget(run, moment).catch(note);
    if (this.reachesSource) failures.push(...(await this.restorePower(run, moment)));
    return { failures, spared: this.unexplained?.map(({ id }) => id) ?? [] };
  }

  private async lookAtTarget(run: GuardedRun, { at }: CleanupMoment): Promise<void> {
    const { setup } = this;
    if (!setup.target.findMarkedVms || (at !== 'start' && !this.unexplained?.length)) return;
    this.unexplained ??= run.journal.ownedBy(['target', sourcePower]);
    const state = await loadState(setup, run.records);
    const held = new Set(heldResources(state));
    const leftovers = this.unexplained.filter(({ id }) => !held.has(id));
    this.unexplained = leftovers;
    // The recorded cutover may not be the last one, and dropping it would release its promise to start the source.
    const isOpen = state.cutover?.done === false || run.journal.isUrgent;
    const mayStartEither = this.shutsDown || (this.resumes && isOpen);
    if (leftovers.length === 0 && !mayStartEither) return;
    const forgotten = await findForgotten(setup, state, run).catch((error: unknown) => {
      const { message } = toDroverError(error);
      throw new Error(
        `Could not look for a handed-over machine, so nothing is deleted on the target: ${message}`,
      );
    });
    if (forgotten.length > 0) {
      this.hasFoundCutover ||= forgotten.some(({ isCutover }) => isCutover);
      await adoptForgotten(setup, run, forgotten, leftovers);
    }
    this.unexplained = [];
  }

  /** Returns a line for each source that could not be started. */
  private async restorePower(run: GuardedRun, moment: CleanupMoment): Promise<string[]> {
    const { setup } = this;
    const attempt = moment.at === 'end' ? setup.attempts.get(run.records) : undefined;
    const isUndone = attempt !== undefined && (await ruleOutNewMachine(setup, run, attempt));
    const isForgotten = isUndone && (await forgetAttempt(setup, run));
    const state = await loadState(setup, run.records).catch(() => undefined);
    const due = this.duePromises(run, moment, isUndone, state);
    const error = moment.at === 'end' ? moment.error : undefined;
    const held = new Set(state && heldResources(state));
    const leftovers = run.journal.choose(({ id, owner }) => owner === 'source' && !held.has(id));
    const powerRun = {
      ...run,
      requireNoTakeover: () => ruleOutTakeover(setup, run),
      sourceLeftovers: state ? leftovers.map(({ id }) => id) : [],
    };
    const outcomes = await Promise.all(
      byMachine(due).map(async (promises) => {
        const waitedMs = Math.max(...promises.map((each) => askedAgoMs(each) ?? 0));
        const waitMs = attempt && patienceMs(setup, waitedMs, error);
        return {
          name: nameIn(promises[0]),
          outcome: await powerOn(setup, powerRun, promises, waitMs),
        };
      }),
    );
    if (isUndone && !isForgotten) await deleteAndForgetAttempt(setup, run);
    if (moment.at === 'end') {
      const warnings = outcomes.flatMap(({ name, outcome }) => describe(name, outcome) ?? []);
      this.powerWarning =
        warnings.join(' ') || (isUndone ? undefined : await this.unfinished(run, state, error));
    }
    return outcomes.flatMap(({ name, outcome }) =>
      outcome.is === 'not-started'
        ? `${name} may be powered off, and could not be started again: ${outcome.error.message}`
        : [],
    );
  }

  private duePromises(
    { journal }: GuardedRun,
    { at }: CleanupMoment,
    isUndone: boolean,
    state: ReplicaState | undefined,
  ): JournalledResource[] {
    const promises = journal.ownedBy([sourcePower]);
    if (isUndone) return promises;
    if (!state || this.hasFoundCutover) return [];
    const held = new Set(heldResources(state));
    // A guest that went off late, or by its owner's hand, is not booted only to be shut down again.
    const isTakenOver = (promise: JournalledResource): boolean =>
      at === 'start' && this.shutsDown && askedAgoMs(promise) !== undefined;
    return promises.filter((promise) => !held.has(promise.id) && !isTakenOver(promise));
  }

  /** Says so if a cutover keeps the source off, and has not shown that its machine runs. */
  private async unfinished(
    { journal, records }: GuardedRun,
    state: ReplicaState | undefined,
    error: DroverError | undefined,
  ): Promise<string | undefined> {
    const { source, vm, attempts } = this.setup;
    const hasMachine = attempts.get(records)?.machine !== undefined;
    const mayBeHeld = error !== undefined && (hasMachine || (!state && journal.isUrgent));
    const isUnfinished = mayBeHeld || state?.cutover?.done === false;
    if (!isUnfinished) return undefined;
    const now = await source.getVm(vm).catch(() => undefined);
    if (now?.powerState === 'running') return undefined;
    return `${now?.name ?? vm} is left powered off, since its new machine may be running. Run the cutover again to finish it.`;
  }
}

/** The last to be shut down comes first. */
function byMachine(promises: JournalledResource[]): [JournalledResource, ...JournalledResource[]][] {
  const groups = new Map<unknown, [JournalledResource, ...JournalledResource[]]>();
  for (const promise of promises.toReversed())
    groups.set(promise.details.vmId, [promise, ...(groups.get(promise.details.vmId) ?? [])]);
  return [...groups.values()];
}
