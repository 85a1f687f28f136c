import { setTimeout as sleep } from 'node:timers/promises';
import { isDroverError, type Lease } from '@drover/core';
import { shielded, takeLease } from '@drover/core/toolkit';
import type { PlanReport } from '../results.js';
import type { PlanSetup } from '../setup.js';
import { keyOf, recordOf } from '../state/vm-record.js';

const maxBackoffMs = 60_000;

/**
 * Waits until the store and the source answer again, and takes the plan's lease once more.
 *
 * @returns `undefined` if nothing is left to do, if another run has the plan, or after a cancellation.
 */
export async function regainLease(
  setup: PlanSetup,
  lost: Lease,
  { vms }: PlanReport,
  signal: AbortSignal | undefined,
): Promise<Lease | undefined> {
  const { store, source, id, pollIntervalMs = 1000 } = setup;
  const stopped = setup.vms.filter((_, index) => vms[index]?.state === 'stopped' && vms[index].syncs > 0);
  const message = 'The plan has lost its state store, and goes on once that is back.';
  for (const { name, id: vmId = '' } of stopped)
    shielded(setup.onEvent)({ type: 'notice', severity: 'warning', message, vm: name ?? vmId });
  const isBack = async (): Promise<boolean> => {
    for (const vm of stopped.slice(0, 3)) {
      // A share that is away looks like an empty store, in which everything would be copied again.
      if (!(await store.peek(id, recordOf(keyOf(vm)).name, { signal }))) return false;
      if (await source.getVm(vm.id ?? vm.name ?? '', { signal }).catch(() => undefined)) return true;
    }
    return false;
  };
  for (let delayMs = pollIntervalMs; stopped.length > 0; delayMs = Math.min(2 * delayMs, maxBackoffMs)) {
    if (!(await sleep(delayMs, true, { signal }).catch(() => false))) break;
    try {
      if (!(await isBack())) continue;
      // Its release did not reach a store that was away.
      await lost.release();
      return await takeLease(store, id, { signal });
    } catch (error) {
      if (isDroverError(error, 'LEASE_HELD') || isDroverError(error, 'INVALID_STATE')) break;
    }
  }
  return undefined;
}
