import type { DroverError } from '../errors.js';
import type { EventListener } from '../events.js';
import type { Records } from '../store/state-store.js';
import type { Journal } from './journal.js';

/** What a {@link RunGuard} is shown of its run. */
export interface GuardedRun {
  records: Records;
  journal: Journal;
  emit: EventListener;
  /** Aborts when the lease is lost. */
  leaseSignal: AbortSignal;
}

/** When a cleanup happens: before the first step, because a step asks for it, or as the run ends. */
export type CleanupMoment = { at: 'start' | 'step' } | { at: 'end'; error: DroverError | undefined };

/** Does what must come before anything is deleted. */
export interface RunGuard {
  /** The guard settles this owner's entries itself, and no sweep touches them. */
  readonly urgentOwner: string;
  /** @returns A line for each failure, and the ids of resources that this cleanup must leave. */
  beforeCleanup(run: GuardedRun, moment: CleanupMoment): Promise<{ failures: string[]; spared: string[] }>;
}
