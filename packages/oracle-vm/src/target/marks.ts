import type { CallOptions, MarkedVm, Volume, VolumeStamp } from '@drover/core';
import { update } from '../api/jobs.js';
import type { Manager } from '../api/manager.js';
import type { Entity } from '../api/models.js';

/** A clone inherits the description, so the mark is followed by the id of its holder. */
const pattern = / ?drover-mark:([\w-]+):(\S+)/g;

function markOf({ id, description }: Entity): string {
  return [...description.matchAll(pattern)].find(([, , holder]) => holder === id)?.[1] ?? '';
}

/** Puts core's mark at the end of a description, in place of any earlier one. */
export function setMark(
  manager: Manager,
  { kind, id }: { kind: 'Vm' | 'VirtualDisk'; id: string },
  mark: string,
  call: CallOptions,
): Promise<void> {
  const marked = ({ description }: Record<string, unknown>): object => ({
    description: `${String(description ?? '').replace(pattern, '')} drover-mark:${mark}:${id}`.trim(),
  });
  return update(manager, kind, id, marked, call);
}

/** The manager does not record writes, so the stamp is our own mark. */
export async function stampOf(manager: Manager, { id }: Volume, call: CallOptions): Promise<VolumeStamp> {
  return { stamp: markOf(await manager.get('VirtualDisk', id, call)) };
}

export async function findMarkedVms(
  manager: Manager,
  marks: readonly string[],
  call: CallOptions,
): Promise<MarkedVm[]> {
  await manager.ready(call);
  const found: MarkedVm[] = [];
  for (const vm of await manager.list('Vm', call)) {
    const mark = markOf(vm);
    if (!marks.includes(mark)) continue;
    const disks = (await manager.partsOf(vm.id, 'VmDiskMapping', call))
      .toSorted((a, b) => a.diskTarget - b.diskTarget)
      .flatMap(({ virtualDiskId }) => virtualDiskId ?? []);
    found.push({ mark, vm: { id: vm.id, name: vm.name, details: { disks } } });
  }
  return found;
}
