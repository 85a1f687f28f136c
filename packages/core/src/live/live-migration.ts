import type { CallOptions } from '../contracts/call.js';
import { contextOf } from '../copy/copy-disk.js';
import { DroverError, isDroverError, toDroverError } from '../errors.js';
import type { EventListener } from '../events.js';
import { concernOf } from '../model/concern.js';
import { createRedactor } from '../replica/redact.js';
import type { CheckReport } from '../replica/results.js';
import { abortError } from '../steps/deadline.js';
import { type RunStepsOptions, runSteps } from '../steps/run-steps.js';
import { liveConcerns, newTransfer } from './check.js';
import { type LiveMigrationOptions, resolveLiveSetup } from './options.js';
import { type LiveResult, liveDocument, liveStateFrom } from './state.js';
import { liveSteps } from './steps.js';

/** The move of one running machine, to another host or to another endpoint. */
export interface LiveMigration {
  /** Its key in the store. */
  readonly id: string;
  /** Reports every problem at once. A problem is no error. It creates nothing. */
  check(options?: CallOptions): Promise<Omit<CheckReport, 'guest'>>;
  /**
   * Moves the machine. If that fails or is cancelled, the guest goes on at the source and the target is cleaned up;
   * a cancellation that comes too late gives the result. After a crash, it follows the transfer that was under way.
   *
   * @throws `LEASE_HELD`, `ABORTED`, or `PLATFORM_FAILED` with the platform's reason.
   */
  run(options?: CallOptions): Promise<LiveResult>;
  /** Cancels what a killed run left under way, and cleans up. Gives the result if the guest had moved already. */
  cancel(options?: CallOptions): Promise<LiveResult | undefined>;
  /** Reads the store alone. `unsettled` is under way, or was left by a run that was killed. */
  status(): Promise<'none' | 'unsettled' | 'done'>;
}

/**
 * Describes a live migration. It touches neither the platforms nor the store until a verb is called.
 *
 * @throws `INVALID_INPUT`, or `UNSUPPORTED` unless the providers have `live`, with one protocol.
 */
export function createLiveMigration(options: LiveMigrationOptions): LiveMigration {
  const setup = resolveLiveSetup(options);
  const { id, store, source, target } = setup;
  const steps = liveSteps(setup);
  const redact = createRedactor([source, target ?? []].flat());
  const onEvent: EventListener = (event) => setup.onEvent?.(redact.message(event));
  const running = (signal: AbortSignal | undefined): RunStepsOptions<object> => ({
    ...{ store, key: id, input: {}, signal, onEvent },
    deleters: target && { target: target.deleteResource.bind(target) },
    held: async (records) => liveStateFrom(setup, await records.get(liveDocument.name))?.resources ?? [],
  });
  const status: LiveMigration['status'] = async () => {
    const { phase } = liveStateFrom(setup, await store.peek(id, liveDocument.name)) ?? {};
    return phase && phase !== 'done' ? 'unsettled' : (phase ?? 'none');
  };
  const cancel: LiveMigration['cancel'] = async ({ signal } = {}) =>
    (await runSteps([steps.cancel], running(signal))).result;

  const run = async (signal: AbortSignal | undefined): Promise<LiveResult> => {
    try {
      const { result } = await runSteps([steps.resume], running(signal));
      return result ?? (await runSteps([steps.check, steps.move], running(signal))).result;
    } catch (thrown) {
      const isOthers = isDroverError(thrown, 'LEASE_HELD') || isDroverError(thrown, 'LEASE_LOST');
      if (isOthers || (await status()) !== 'unsettled') throw thrown;
      const error = toDroverError(thrown);
      const late = await cancel().catch((second: unknown) => {
        const { message } = toDroverError(second);
        if (message === error.message) throw error;
        const both = `${error.message}\nCancelling failed too: ${message}\nRun or cancel the migration again.`;
        throw new DroverError('CLEANUP_FAILED', both, { cause: error });
      });
      if (late) return late;
      throw error;
    }
  };
  const redacted = <T>(work: Promise<T>): Promise<T> =>
    work.catch((error: unknown) => Promise.reject(redact.error(error)));

  return {
    id,
    status,
    run: ({ signal } = {}) => redacted(run(signal)),
    cancel: (call) => redacted(cancel(call)),
    async check({ signal } = {}) {
      const context = contextOf({ signal, onEvent });
      const found = await newTransfer(setup, context)
        .then((transfer) => liveConcerns(setup, transfer, context))
        .catch((error: unknown) =>
          signal?.aborted ? Promise.reject(abortError(signal)) : [concernOf(error)],
        );
      return { ok: found.every(({ severity }) => severity !== 'error'), concerns: found.map(redact.message) };
    },
  };
}
