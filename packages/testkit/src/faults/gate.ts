import { DroverError } from '@drover/core';

/** What a simulator or stub passes each of its calls through, so that the suite can fail them. */
export interface Gate {
  /** A call that only looks. `name` is for reports, such as `GET /volumes`. */
  read<T>(name: string, work: () => T | Promise<T>): Promise<T>;
  /** A call that may change something. */
  change<T>(name: string, work: () => T | Promise<T>): Promise<T>;
}

/**
 * - `refusal`: the call fails for good, and has no effect.
 * - `lost-reply`: it has its effect, and the caller sees a broken connection.
 * - `cancellation`: it has its effect, and the run is cancelled meanwhile.
 * - `crash`: it has its effect, and the caller dies without cleaning up.
 */
export type FaultMode = 'refusal' | 'lost-reply' | 'cancellation' | 'crash';

/** What a {@link Gate} throws. A server drops the connection if it is `retryable`, and otherwise answers with an error. */
export class InjectedFault extends DroverError {
  constructor(mode: FaultMode, call: string) {
    const isLost = mode !== 'refusal';
    super(isLost ? 'CONNECTION_FAILED' : 'PLATFORM_FAILED', `Injected ${mode} at ${call}.`, {
      retryable: isLost,
    });
  }
}

export const openGate: Gate = { read: async (_, work) => work(), change: async (_, work) => work() };

/** A gate that fails one call. */
export class FaultInjector implements Gate {
  /** The call that was failed since {@link arm}, if the run came that far. */
  struck: string | undefined;
  /** How many calls that may change something have come since {@link arm}. */
  changeCount = 0;
  private plan: { mode: FaultMode; callsLeft: number; run: AbortController; seen?: Set<string> } | undefined;

  /** Whether the caller is to be thought dead. Until {@link disarm}, every call fails. */
  get hasCrashed(): boolean {
    return this.plan?.mode === 'crash' && this.struck !== undefined;
  }

  /**
   * Fails a later call. Only a refusal counts reads too.
   *
   * @param index Which one, from 0.
   * @param options With `repeatedReads: false`, only the first read of each name counts.
   * @returns The signal to run with, which a cancellation or crash aborts.
   */
  arm(mode: FaultMode, index: number, options: { repeatedReads?: boolean } = {}): AbortSignal {
    this.struck = undefined;
    this.changeCount = 0;
    this.plan = {
      mode,
      callsLeft: index,
      run: new AbortController(),
      ...(options.repeatedReads === false && { seen: new Set() }),
    };
    return this.plan.run.signal;
  }

  disarm(): void {
    this.plan = undefined;
  }

  read<T>(name: string, work: () => T | Promise<T>): Promise<T> {
    const counts = this.plan?.mode === 'refusal' && !this.plan.seen?.has(name);
    this.plan?.seen?.add(name);
    return this.pass(name, counts, work);
  }

  change<T>(name: string, work: () => T | Promise<T>): Promise<T> {
    if (this.plan) this.changeCount++;
    return this.pass(name, true, work);
  }

  private async pass<T>(name: string, counts: boolean, work: () => T | Promise<T>): Promise<T> {
    const { plan } = this;
    if (this.hasCrashed) throw new InjectedFault('refusal', name);
    if (!plan || !counts || plan.callsLeft-- !== 0) return work();
    if (plan.mode === 'refusal') {
      this.struck = name;
      throw new InjectedFault(plan.mode, name);
    }
    let result: T;
    try {
      result = await work();
    } finally {
      this.struck = name;
      if (plan.mode !== 'lost-reply') plan.run.abort();
    }
    if (plan.mode === 'cancellation') return result;
    throw new InjectedFault(plan.mode, name);
  }
}
