import type { CallOptions, Lease } from '@drover/core';
import { forEachConcurrently } from '@drover/core/toolkit';
import { bareReplica, liveMigrationOf } from '../migration.js';
import type { PlanSetup } from '../setup.js';
import { recordOf, recordPrefix, type VmRecord } from '../state/vm-record.js';
import { looksAtOnce } from '../survey/find-machines.js';

/** It goes by the records, so that a machine which has left the plan is not forgotten. */
async function forEachBegun(
  lease: Lease,
  { signal }: CallOptions,
  work: (vm: string, record: VmRecord) => Promise<void>,
): Promise<void> {
  const visit = async (name: string): Promise<void> => {
    const record = await recordOf(name.slice(recordPrefix.length)).load(lease);
    if (record?.vm && record.report.state !== 'succeeded') await work(record.vm.id, record);
  };
  await forEachConcurrently(await lease.list(recordPrefix), looksAtOnce, visit, signal);
}

/** Powers on what a killed run had shut down, before any check could keep that from happening. */
export async function recoverFromKill(setup: PlanSetup, lease: Lease, call: CallOptions): Promise<void> {
  if (setup.type === 'live') return;
  await forEachBegun(lease, call, async (vm, { report }) => {
    // The machine's own run tries again, and says what is wrong.
    if (report.state === 'running')
      await bareReplica(setup, vm)
        .cleanup(call)
        .catch(() => undefined);
  });
}

export const removeCopy = (setup: PlanSetup, vm: string, call: CallOptions): Promise<unknown> =>
  setup.type === 'live' ? liveMigrationOf(setup, vm).cancel(call) : bareReplica(setup, vm).remove(call);

export const removeCopies = (setup: PlanSetup, lease: Lease, call: CallOptions): Promise<void> =>
  forEachBegun(lease, call, async (vm) => void (await removeCopy(setup, vm, call)));
