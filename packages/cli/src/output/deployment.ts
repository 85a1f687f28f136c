import type { Deployment, MorphReport, SyncResult } from '@drover/core';
import type { JobOutcome } from '../commands/job.js';
import { formatDuration } from './reporter.js';

type Total = 'bytesRead' | 'bytesSent' | 'bytesWritten';

export function syncTotals(disks: SyncResult['disks']): Record<Total, number> {
  const sum = (key: Total): number => disks.reduce((total, disk) => total + disk[key], 0);
  return { bytesRead: sum('bytesRead'), bytesSent: sum('bytesSent'), bytesWritten: sum('bytesWritten') };
}

export function morphLines(verb: string, { os, found, changes, deferred }: MorphReport): string[] {
  const sentences = [...found, ...changes, ...deferred.map((step) => `At first boot: ${step}`)];
  return [`  ${verb} ${os.name ?? 'the guest'}.`, ...sentences.map((sentence) => `    ${sentence}`)];
}

/** @param earlier The same deployment as this run found it, if an earlier one made it. */
export function deployed({ vm, morph, requestId: _, ...rest }: Deployment, earlier?: Deployment): JobOutcome {
  const { started, createdAt, downtimeMs } = rest;
  const { disks, folder, xmlPath } = vm.details;
  const json = { name: vm.name, id: vm.id, disks, folder, xmlPath, details: vm.details, ...rest, morph };
  const place = folder ? ` in ${folder}` : '';
  if (earlier) {
    const now =
      started && !earlier.started ? 'started now, and nothing was copied' : 'nothing was copied now';
    const line = `${vm.name}: made${place} by an earlier run, at ${createdAt}; ${now}`;
    return { json: { ...json, madeEarlier: true }, lines: [line] };
  }
  const lines = [
    `${vm.name}: ${started ? 'created and started' : 'created'}${place}`,
    ...(morph ? morphLines('Adapted', morph) : []),
    ...(downtimeMs === undefined
      ? []
      : [`  Downtime: ${formatDuration(downtimeMs / 1000)}, before the guest's own boot.`]),
    ...(xmlPath && !started ? [`  To run it, give ${xmlPath} to "virsh define".`] : []),
  ];
  return { json, lines };
}
