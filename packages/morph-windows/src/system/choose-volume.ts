import type { MorphPlan } from '@drover/core';
import { describeVolume, type MorphNotes, morphFailed, parseRootChoice } from '@drover/core/morphing';
import type { WindowsVolume } from './access.js';

export const nameOf = (volume: Pick<WindowsVolume, 'disk' | 'partition'>): string =>
  describeVolume({ device: '', ...volume });

/** The user's choice, or else the first Windows, with those on the boot disk before the others. */
export function chooseVolume(
  volumes: WindowsVolume[],
  plan: MorphPlan,
  notes: MorphNotes,
): WindowsVolume | undefined {
  const choice = parseRootChoice(plan);
  if (choice?.warning) notes.warnings.push(choice.warning);
  const isChosen = ({ disk, partition, names }: WindowsVolume): boolean =>
    !choice ||
    (choice.name === undefined
      ? choice.disk === disk && (choice.partition ?? partition) === partition
      : names.some((name) => name.toLowerCase() === choice.name?.toLowerCase()));
  const isOnBootDisk = ({ disk }: WindowsVolume): number => Number(plan.vm.disks[disk]?.boot ?? false);
  const systems = volumes.filter(({ systemRoot }) => systemRoot);
  const [chosen] = systems.filter(isChosen).sort((a, b) => isOnBootDisk(b) - isOnBootDisk(a));
  const others = systems
    .filter((each) => each !== chosen)
    .map(nameOf)
    .join(' and ');
  const obstacles = volumes.flatMap(({ obstacle }) => obstacle ?? []);
  if (chosen) {
    notes.found.push(...obstacles.map((obstacle) => `Left closed: ${obstacle}.`));
    if (others && !choice)
      notes.warnings.push(
        `Adapted Windows on ${nameOf(chosen)}, and not on ${others}. To choose, set rootDisk (--root-disk).`,
      );
    return chosen;
  }
  // The choice is of something that another morpher may know.
  if (choice && !volumes.some(isChosen)) return undefined;
  const reasons = [...obstacles, ...(others ? [`Windows is on ${others}`] : [])];
  if (reasons.length === 0) return undefined;
  throw morphFailed(
    `No Windows was found ${choice ? `on ${plan.guest?.rootDisk}` : `in ${plan.vm.name}`}: ${reasons.join('; ')}. ` +
      'It can be copied without morphing.',
  );
}

/** The partition that firmware starts, which is on the system's own disk if there is a choice. */
export function startVolume(
  volumes: WindowsVolume[],
  system: WindowsVolume,
  firmware: string,
): WindowsVolume | undefined {
  const candidates = volumes.filter(({ starts }) => starts === (firmware === 'uefi' ? 'uefi' : 'bios'));
  return candidates.find(({ disk }) => disk === system.disk) ?? candidates[0];
}
