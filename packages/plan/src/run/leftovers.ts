import { type CallOptions, type Lease, sourcePower } from '@drover/core';
import { forEachConcurrently } from '@drover/core/toolkit';
import { bareReplica, liveMigrationOf, removeReplica } from '../migration.js';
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

/** Whether a cutover that failed has yet to power a source on again. */
export function isSourceOwedPower(setup: PlanSetup, vm: string): Promise<boolean> {
  return bareReplica(setup, vm)
    .status()
    .then(({ temporaryResources }) => temporaryResources.some(({ owner }) => owner === sourcePower))
    .catch(() => false);
}

/** Powers on what an earlier run has left off, before any check could keep that from happening. */
export async function recoverFromKill(setup: PlanSetup, lease: Lease, call: CallOptions): Promise<void> {
  if (setup.type === 'live') return;
  await forEachBegun(lease, call, async (vm, { report }) => {
    // The machine's own run tries again, and says what is wrong.
    if (report.state === 'running' || (await isSourceOwedPower(setup, vm)))
      await bareReplica(setup, vm)
        .cleanup(call)
        .catch(() => undefined);
  });
}

async function settleMachine(setup: PlanSetup, vm: string, name: string, call: CallOptions): Promise<void> {
  if (setup.type === 'live') {
    const migration = liveMigrationOf(setup, vm);
    if ((await migration.status()) === 'unsettled') await migration.cancel(call);
    return;
  }
  const replica = bareReplica(setup, vm, (event) => setup.onEvent?.({ ...event, vm: name }));
  // Whether it is to be final is for the next run to say, after the post hooks.
  if ((await replica.status()).cutover === 'starting')
    await replica.run([replica.steps.resumeCutover], { input: { revocable: true }, ...call });
  await replica.cleanup(call);
}

export async function settleMachines(setup: PlanSetup, lease: Lease, call: CallOptions): Promise<void> {
  const failures: unknown[] = [];
  await forEachBegun(lease, call, (vm, { report }) =>
    settleMachine(setup, vm, report.name, call).catch((error) => void failures.push(error)),
  );
  if (failures.length > 0) throw failures[0];
}

export const removeCopy = (
  setup: PlanSetup,
  vm: string,
  record: VmRecord,
  call: CallOptions,
): Promise<unknown> =>
  setup.type === 'live' ? liveMigrationOf(setup, vm).cancel(call) : removeReplica(setup, vm, record, call);

export const removeCopies = (setup: PlanSetup, lease: Lease, call: CallOptions): Promise<void> =>
  forEachBegun(lease, call, async (vm, record) => void (await removeCopy(setup, vm, record, call)));
