import { type CallOptions, DroverError, type Vm } from '@drover/core';
import type { PlanSetup } from '../setup.js';
import { forgetArrival, type VmRecord } from '../state/vm-record.js';
import { type Entry, note, settingsOf } from './machine.js';

/** A migration that was undone in part, so that it neither stands nor can be made again. */
export class PartlyUndone extends DroverError {}

function startAnew(record: VmRecord, isRunning: boolean): void {
  const { report } = record;
  forgetArrival(record);
  Object.assign(record, { isInService: undefined, stoppedAt: undefined, passedHooks: undefined });
  // The order that led to the first cutover must not shut the source down a second time.
  if (isRunning) record.ordersUsedUpAt = report.endedAt ? Date.parse(report.endedAt) : Date.now();
  Object.assign(report, { state: 'pending', endedAt: undefined });
}

/**
 * Whether the machine that an earlier run made has been deleted, and its source is there to be migrated again. If so,
 * the entry's record starts anew. A source that does not answer is no obstacle: it may have been retired.
 *
 * @param before The source as it was before its migration.
 * @throws {@link PartlyUndone}
 */
export async function isRolledBack(
  setup: PlanSetup,
  entry: Entry,
  before: Vm,
  call: CallOptions,
): Promise<boolean> {
  const { source, target, type } = setup;
  const { deployed } = entry.record.report;
  if (!deployed || type === 'live') return false;
  const signal = call.signal ?? new AbortController().signal;
  const warn = (code: string, message: string): void =>
    note(setup, entry, { severity: 'warning', code, message });
  const unknown = (error: unknown): 'unknown' => {
    signal.throwIfAborted();
    warn(
      'unconfirmed',
      `Whether ${deployed.name} still exists is not known: ${setup.redact.error(error).message}`,
    );
    return 'unknown';
  };
  const state = target.powerStateOf
    ? await target.powerStateOf(deployed, { signal, emit: () => undefined }).catch(unknown)
    : 'unknown';
  if (state === 'running') return false;
  const now = await source.getVm(before.id, { signal }).catch(() => signal.throwIfAborted());
  const isRunning = now?.powerState === 'running' && source.power !== undefined;
  const refuse = (message: string): PartlyUndone =>
    new PartlyUndone('CHECK_FAILED', `${message} Otherwise take it out of the plan.`);
  if (state !== undefined) {
    if (!isRunning) return false;
    const forget = target.powerStateOf ? '' : ', and remove the plan';
    throw refuse(
      `${before.name} runs again at its source, so ${deployed.name} lacks what it has written since. To migrate it again, delete the target's ${deployed.name}${forget}.`,
    );
  }
  if (!isRunning && !entry.record.isWatched) {
    warn(
      'unconfirmed',
      `An earlier run made ${deployed.name}, which is no longer on the target. It is not migrated again.`,
    );
    return false;
  }
  // The machine may only have been moved elsewhere, and a second one must not start beside it.
  const staysOff =
    before.powerState === 'stopped' && settingsOf(setup, entry.given).targetPowerState !== 'on';
  if (!now || !(isRunning || staysOff))
    throw refuse(
      `An earlier run made ${deployed.name}, which is no longer on the target, and its source does not run. To migrate it again, start the source or remove the plan.`,
    );
  warn(
    'rolled-back',
    `An earlier run made ${deployed.name}, which has been deleted, so it is migrated again.`,
  );
  startAnew(entry.record, isRunning);
  return true;
}
