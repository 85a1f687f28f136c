import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import type { CallContext } from '@drover/core';
import { isAccessible } from '../host.js';
import { detachMoment } from './end-moment.js';
import type { Hypervisor, Moment, ScratchFile } from './hypervisor.js';
import { showOwner, withMomentLock } from './moment-folder.js';
import { isNearlyFull, reserveAhead } from './scratch.js';
import { startSurvivor } from './survivor.js';

/** Looks after a moment until its folder is gone. */
export interface Guard {
  /**
   * Call it once the point in time is fixed.
   *
   * @param unprotected The scratch files whose failure would fail the guest's writes. Absent if the guest is off.
   */
  watch(unprotected: ScratchFile[] | undefined): Promise<void>;
}

const intervalMs = 100;

/** It costs a run that ends well no more than a waiting shell. */
const script =
  'read -r stage <&3; read -r _ <&3; [ ! -d "$GUARD_FOLDER" ] || exec "$GUARD_NODE" "$GUARD_MAIN" "$stage"';

function startGuardProcess(
  { connection }: Hypervisor,
  moment: Moment,
  { emit }: CallContext,
): Socket | undefined {
  let main: string;
  try {
    main = createRequire(import.meta.url).resolve('#guard');
  } catch {
    const message =
      'dist/guard.js of @drover/qemu is missing, so a killed run leaves its snapshot until the next. Do not bundle that package.';
    emit({ type: 'notice', severity: 'warning', message });
    return undefined;
  }
  return startSurvivor(script, {
    GUARD_NODE: process.execPath,
    GUARD_MAIN: main,
    GUARD_FOLDER: moment.folder,
    GUARD_TASK: JSON.stringify({ connection, moment }),
  });
}

/** Ends the moment if this process dies, and takes it out of QEMU if its folder's file system runs full. */
export async function guardMoment(
  hypervisor: Hypervisor,
  moment: Moment,
  context: CallContext,
): Promise<Guard> {
  const lifeline = startGuardProcess(hypervisor, moment, context);
  const owner = await showOwner(moment);
  let watched: ScratchFile[] | undefined;
  const look = async (): Promise<void> => {
    if (!watched) return;
    if (!(await isNearlyFull(moment.folder))) return reserveAhead(watched);
    // The run's own signal may have ended already.
    const call = { emit: context.emit, signal: new AbortController().signal };
    await withMomentLock(moment, undefined, () => detachMoment(hypervisor, moment, call));
    watched = undefined;
  };
  const tick = async (): Promise<void> => {
    if (await isAccessible(moment.folder)) {
      await look().catch(() => undefined);
      setTimeout(tick, intervalMs).unref();
    } else {
      owner.close();
      lifeline?.destroy();
    }
  };
  void tick();
  return {
    async watch(unprotected) {
      lifeline?.write('fixed\n');
      await reserveAhead(unprotected ?? []);
      watched = unprotected;
    },
  };
}
