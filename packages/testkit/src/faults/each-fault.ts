import assert from 'node:assert/strict';
import { isDroverError, type Replica } from '@drover/core';
import type { ConformanceCase, SuiteOptions } from '../suites/case.js';
import type { FaultInjector, FaultMode } from './gate.js';

export const faultModes: FaultMode[] = ['refusal', 'lost-reply', 'cancellation', 'crash'];

const titleOf = (verb: string, mode: FaultMode, { faultStride = 1 }: SuiteOptions): string =>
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

type Scene<T> = (trial: T, survive: Survive) => Promise<void>;

/** A test for each kind of fault. Each plays the scene once for each call that its verb makes, with that call failing. */
export function faultCases<T extends Trial>(
  verb: string,
  options: SuiteOptions,
  setUp: () => Promise<T>,
  scene: Scene<T>,
): ConformanceCase[] {
  // A sweep finds its end by a play that no fault reaches. With a stride that is much of its time, so one tells the others.
  let changeCount: number | undefined;

  async function sweep(mode: FaultMode): Promise<void> {
    const step = Math.max(Math.floor(options.faultStride ?? 1), 1);
    const offset = options.faultOffset ?? 0;
    assert.ok(
      Number.isSafeInteger(offset) && offset >= 0,
      `faultOffset is ${offset}. Use a whole number from 0.`,
    );
    const first = (Math.floor((step * faultModes.indexOf(mode)) / faultModes.length) + offset) % step;
    const end = (step > 1 && mode !== 'refusal' && changeCount) || Number.POSITIVE_INFINITY;
    // A verb with fewer calls than the stride still meets a fault.
    for (let index = first % end; index < end; index += step) {
      const faults = await play({ mode, index, options }, setUp, scene);
      if (faults.struck !== undefined) continue;
      changeCount = faults.changeCount;
      return;
    }
  }
  return faultModes.map((mode) => ({ name: titleOf(verb, mode, options), run: () => sweep(mode) }));
}

async function play<T extends Trial>(
  { mode, index, options }: { mode: FaultMode; index: number; options: SuiteOptions },
  setUp: () => Promise<T>,
  scene: Scene<T>,
): Promise<FaultInjector> {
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
  return faults;
}
