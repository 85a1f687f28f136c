import type { Concern, Vm } from '@drover/core';
import { problem, warning } from '../concerns.js';

/** QEMU 9.0 is the first release that always ends an NBD client in its main thread. */
export function ioThreadConcerns({ name }: Vm, qemuMajor: number): Concern[] {
  if (qemuMajor >= 9) return [];
  const hazard = `${name} has I/O threads, and its QEMU ${qemuMajor} can abort if Drover's connection is cut.`;
  if (process.pid === 1) {
    const fix = 'Run Drover outside this container, or upgrade QEMU to 9.0 or later.';
    return [
      problem(
        'io-threads',
        `${hazard} The process that prevents it would end with Drover, which is process 1. ${fix}`,
      ),
    ];
  }
  const advice =
    'so never kill their whole container or control group during a sync. QEMU 9.0 or later is safe.';
  return [
    warning('io-threads', `${hazard} A separate process holds it open even if Drover is killed, ${advice}`),
  ];
}

/** @param reason Why QEMU cannot be told to give up the snapshot instead. */
export function unprotectedConcern({ name }: Vm, reason: string, severity: 'info' | 'warning'): Concern {
  const message = `${reason}, so a scratch_folder that fails would fail the writes of ${name}. Drover reserves space there, and ends the snapshot when it runs low or Drover is killed.`;
  return { severity, code: 'scratch-can-fail-guest', message, whileRunning: true };
}

export const busyHint = 'Wait for it. If it is of a Drover that has ended, run "drover cleanup".';
