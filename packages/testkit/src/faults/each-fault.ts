import assert from 'node:assert/strict';
import { isDroverError, type Replica } from '@drover/core';
import type { SuiteOptions } from '../suites/case.js';
import type { FaultInjector, FaultMode } from './gate.js';

export const faultModes: FaultMode[] = ['refusal', 'lost-reply', 'cancellation', 'crash'];

export const titleOf = (verb: string, mode: FaultMode, { faultStride = 1 }: SuiteOptions): string =>
  `${verb} survives a ${mode} at ${faultStride > 1 ? `one call in ${faultStride}` : 'each call'}`;

/** Runs a verb with a fault in it, and then as its user would: again if it failed, and a cleanup. */
export type Survive = (
  verb: (signal?: AbortSignal) => Promise<unknown>,
  beforeRetry?: () => Promise<void>,
) => Promise<void>;

/** One replica between two fresh platforms. */
export interface Trial {
  faults: FaultInjector;
  replica: Replica;
  close(): Promise<void>;
}

/** Plays a scene once for each call that its verb makes, with that call failing. */
export async function withEachFault<T extends Trial>(
  mode: FaultMode,
  options: SuiteOptions,
  setUp: () => Promise<T>,
  scene: (trial: T, survive: Survive) => Promise<void>,
): Promise<void> {
  const step = Math.max(Math.floor(options.faultStride ?? 1), 1);
  const offset = options.faultOffset ?? 0;
  assert.ok(Number.isSafeInteger(offset) && offset >= 0, `faultOffset is ${offset}. Use a whole number from 0.`);
  const first = (Math.floor((step * faultModes.indexOf(mode)) / faultModes.length) + offset) % step;
  for (let index = first; ; index += step) {
    const trial = await setUp();
    const { faults, replica } = trial;
    const survive: Survive = async (verb, beforeRetry) => {
      const failure = await verb(faults.arm(mode, index, options)).then(
        () => undefined,
        (error: unknown) => ({ error }),
      );
      faults.disarm();
      if (failure) {
        if (faults.struck === undefined) throw failure.error;
        assert.ok(isDroverError(failure.error), 'The failure is no DroverError.');
        await beforeRetry?.();
        await verb();
      }
      await replica.cleanup();
      assert.deepEqual((await replica.status()).temporaryResources, [], 'Temporary resources are left.');
    };
    try {
      await scene(trial, survive);
    } catch (cause) {
      const where =
        faults.struck === undefined ? 'With no fault' : `After a ${mode} at call ${index}, ${faults.struck}`;
      throw new Error(`${where}: ${cause instanceof Error ? cause.message : cause}`, { cause });
    } finally {
      faults.disarm();
      await trial.close();
    }
    if (faults.struck === undefined) return;
  }
}
