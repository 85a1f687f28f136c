import type { GuestNeeds } from '@drover/core';
import type { Files } from '../guest/guest.js';
import type { GuestSystem } from '../guest/system.js';
import { isCopiedToInitramfs, markInitramfsStale } from '../initramfs/staleness.js';
import { commandLineFile } from '../storage/prepare-chroot.js';
import { argumentFiles, deviceFiles, refitBlock } from './boot-files.js';
import { stabilizeDeviceNames } from './device-references.js';
import { addKernelArguments, ownArguments } from './kernel-arguments.js';
import { forgetOmittedDisks } from './omitted-disks.js';

/** It admits physical volumes by the serial numbers of the old disks. Without it, LVM looks at all. */
const lvmDevicesFile = '/etc/lvm/devices/system.devices';

const differing = (a: Files, b: Files): string[] =>
  [...b.keys()].filter((path) => a.get(path) !== b.get(path));

/** The boot menu is edited and not regenerated, so nothing of the workbench can end up in it. */
export async function configureBoot({ guest, names }: GuestSystem, needs: GuestNeeds): Promise<void> {
  const { changes, warnings } = guest.notes;
  const before = await guest.read(...argumentFiles, ...deviceFiles, lvmDevicesFile);
  const pinsOldDisks = before.delete(lvmDevicesFile);
  const present = forgetOmittedDisks(before, names);
  const { files: stable, unresolved, guessed } = stabilizeDeviceNames(present.files, names, needs.diskBus);
  const after = addKernelArguments(stable, needs);
  const [renamed, extended] = [differing(before, stable), differing(stable, after)];

  if (pinsOldDisks || renamed.some(isCopiedToInitramfs)) await markInitramfsStale(guest);
  const fitted = [...after].map(
    ([path, text]) => [path, refitBlock(path, before.get(path) ?? '', text)] as const,
  );
  await guest.update(before, new Map(fitted));
  await guest.write(commandLineFile, `${ownArguments(after) ?? ''}\n`);
  if (renamed.length > 0) changes.push(`Replaced hardware-dependent device names in ${renamed.join(', ')}.`);
  if (extended.length > 0)
    changes.push(`Added the new platform's kernel arguments in ${extended.join(', ')}.`);
  warnings.push(
    ...present.warnings,
    ...guessed.map((guess) => `${guess}, which nothing confirms. Check it.`),
  );
  for (const reference of unresolved)
    warnings.push(`${reference} matches no volume for certain, and was left. Check it.`);
  if (!pinsOldDisks) return;
  await guest.remove(lvmDevicesFile);
  changes.push(`Removed ${lvmDevicesFile}, which named the old disks. "vgimportdevices -a" makes a new one.`);
}
