import { z } from 'zod';
import type { Concern } from './concern.js';
import type { TargetVm } from './vm.js';

/** Names for the parts of a new machine, where the target's own would not do. */
export interface PartNames {
  /** By disk id: what holds its data, such as a persistent volume claim. */
  volumes?: Record<string, string>;
  /** By disk id: the device in the machine's definition. */
  disks?: Record<string, string>;
  /** By NIC id: the same. */
  nics?: Record<string, string>;
}

const byId = z.record(z.string(), z.string().min(1)).optional();
export const partNamesSchema: z.ZodType<PartNames> = z.strictObject({
  volumes: byId,
  disks: byId,
  nics: byId,
});

const pick = (names: Record<string, string> = {}, id: string): string | undefined =>
  Object.hasOwn(names, id) ? names[id] : undefined;

export function applyNames(vm: TargetVm, { volumes, disks, nics }: PartNames): TargetVm {
  return {
    ...vm,
    disks: vm.disks.map((disk) => ({
      ...disk,
      volumeName: pick(volumes, disk.id),
      deviceName: pick(disks, disk.id),
    })),
    nics: vm.nics.map((nic) => ({ ...nic, deviceName: pick(nics, nic.id) })),
  };
}

export function nameConcerns(
  vm: TargetVm,
  names: PartNames,
  target: { name: string; takesNames?: boolean | undefined },
): Concern[] {
  const concerns: Concern[] = [];
  for (const [part, parts] of [
    ['volumes', vm.disks],
    ['disks', vm.disks],
    ['nics', vm.nics],
  ] as const) {
    const given = Object.keys(names[part] ?? {});
    const note = (why: string): unknown =>
      concerns.push({ severity: 'warning', code: 'option-has-no-effect', message: `names.${part} ${why}.` });
    if (given.length > 0 && !target.takesNames)
      note(`has no effect, since ${target.name} chooses them itself`);
    for (const id of given.filter((each) => !parts.some(({ id }) => id === each)))
      note(`has "${id}", and ${vm.name} does not`);
  }
  return concerns;
}
