import { rm } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { CallContext } from '@drover/core';
import { closing } from '@drover/core/toolkit';
import type { Hypervisor, Moment } from './hypervisor.js';
import { notedAt, withMomentLock } from './moment-folder.js';

/** QEMU drops a client that has not finished its handshake after ten seconds. */
const handshakeMs = 11_000;

/** Thaws the guest and takes the moment out of QEMU, but keeps its folder. Call it under the moment's lock. */
export async function detachMoment(
  hypervisor: Hypervisor,
  moment: Moment,
  context: CallContext,
): Promise<void> {
  const release = async (): Promise<void> => {
    // QEMU 7.2 hangs, guest and all, if its server is stopped during a handshake.
    const leftMs = ((await notedAt(moment, 'handshake')) ?? 0) + handshakeMs - Date.now();
    if (leftMs > 0) await sleep(Math.min(leftMs, handshakeMs), undefined, { signal: context.signal });
    await hypervisor.release(moment, context);
  };
  await closing({ close: release }, async () => {
    if (await notedAt(moment, 'frozen')) await hypervisor.agent(moment.vmId).thaw();
  });
}

/**
 * Undoes all of a moment but its change tracking. Safe to repeat.
 *
 * @param settleMs For a run that has just died while fixing the moment: how long its last calls may take to arrive.
 */
export function endMoment(
  hypervisor: Hypervisor,
  moment: Moment,
  context: CallContext,
  settleMs = 0,
): Promise<void> {
  return withMomentLock(moment, context.signal, async () => {
    await detachMoment(hypervisor, moment, context);
    if (settleMs > 0) await sleep(settleMs).then(() => detachMoment(hypervisor, moment, context));
    await rm(moment.folder, { recursive: true, force: true });
  });
}
