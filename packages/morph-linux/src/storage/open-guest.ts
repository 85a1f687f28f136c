import type { CallContext, MorphRequest } from '@drover/core';
import { type Commands, MorphNotes, morphFailed, parseRootChoice, probeDisks } from '@drover/core/morphing';
import { familyOf } from '../families/family.js';
import { Guest } from '../guest/guest.js';
import { parseRelease, releaseFiles } from '../guest/os-release.js';
import type { GuestSystem } from '../guest/system.js';
import { DeviceNames } from './device-names.js';
import { readLastMountPoints } from './disk-evidence.js';
import { describeRoot, findRoots, isChosen, type Root } from './find-roots.js';
import { type FstabEntry, isOptional } from './fstab.js';
import { parseName } from './hardware-names.js';
import { crypttabAsFstab } from './luks.js';
import { mountSystem } from './mount-system.js';
import { openLayers } from './open-layers.js';
import { prepareChroot } from './prepare-chroot.js';
import { checkReadiness } from './readiness.js';
import { Storage } from './storage.js';
import { describeStack, disksUnder, type Volume } from './volume.js';

// A package manager may leave a daemon behind, such as gpg-agent. Only what runs inside the guest's root is ended.
const unmountScript = `if mountpoint -q "$1" && ! umount -R "$1"; then
  for process in /proc/[0-9]*; do if [ "$process/root" -ef "$1" ]; then kill -9 "\${process#/proc/}"; fi; done
  sleep 2; umount -R "$1" || exit
fi
rmdir "$1"`;

/** Never asks: the user's choice, or else the first known system, with those on the boot disk before the others. */
async function chooseRoot(
  storage: Storage,
  folder: string,
  request: MorphRequest,
  { emit }: CallContext,
): Promise<(Root & { otherRoots: Volume[] }) | undefined> {
  const { volumes, notes } = storage;
  const choice = parseRootChoice(request);
  const isWindows = ({ type }: { type?: string | undefined }): boolean =>
    type === 'ntfs' || type === 'BitLocker';
  const all = await findRoots(storage, folder, choice);
  const roots = all.filter(({ volume }) => !choice || isChosen(volume, choice, volumes));
  const isOnBootDisk = ({ volume }: Root): number =>
    Number(disksUnder(volume).some((disk) => request.vm.disks[disk]?.boot));
  const [root] = roots.filter(({ os }) => familyOf(os)).sort((a, b) => isOnBootDisk(b) - isOnBootDisk(a));
  const others = all
    .filter((each) => each !== root)
    .map(describeRoot)
    .join('; ');
  if (root) {
    const sentence = `Adapted ${describeRoot(root)}, and not: ${others}.`;
    if (others && choice) notes.found.push(sentence);
    else if (others) notes.warnings.push(`${sentence} To choose, set rootDisk (--root-disk).`);
    if (choice?.warning) notes.warnings.push(choice.warning);
    return { ...root, otherRoots: all.filter((each) => each !== root).map(({ volume }) => volume) };
  }
  if (roots.length > 0) {
    emit({ type: 'notice', severity: 'warning', message: `Found ${others}, which is of no known family.` });
    return undefined;
  }
  if (choice && volumes.some((volume) => isWindows(volume) && isChosen(volume, choice, volumes)))
    return undefined;
  const reasons = [...new Set(storage.obstacles.values()), ...(others ? [`the disks hold ${others}`] : [])];
  if (reasons.length === 0) return undefined;
  throw morphFailed(
    `No root filesystem was found ${choice ? `on ${request.guest?.rootDisk}` : `in ${request.vm.name}`}: ` +
      `${reasons.join('; ')}. It can be copied without morphing.`,
  );
}

/** A filesystem that the guest waits for in vain stops its boot. */
function warnOfAbsentVolumes({ obstacles, notes }: Storage, lines: FstabEntry[], names: DeviceNames): void {
  for (const obstacle of new Set(obstacles.values())) notes.found.push(`Left closed: ${obstacle}.`);
  if (obstacles.size > 0) return;
  for (const line of lines) {
    const { spec, mountPoint, type } = line;
    const isAwaited = type !== 'swap' && !isOptional(line);
    const omitted = names.omittedDisks.join(' or ');
    if (omitted && names.isAbsent(spec))
      notes.warnings.push(
        `No disk has ${spec} (${type === 'swap' ? 'swap' : mountPoint}). It may be on ${omitted}, which is not copied. ` +
          (isAwaited
            ? 'The guest will wait for it: include that disk, or add "nofail" to its line.'
            : 'Check its line.'),
      );
    else if (/^\w+=/.test(spec) && isAwaited && !mountPoint.startsWith('/dev/') && !names.find(spec))
      notes.warnings.push(
        `No disk has ${spec}, and the guest will wait for it to mount ${mountPoint}. ` +
          'Include that disk, or add "nofail" to its line in /etc/fstab.',
      );
  }
}

/**
 * Finds the guest's system and mounts it, until `commands` ends.
 *
 * @returns `undefined` if the disks hold none of a known family.
 */
export async function openGuest(
  commands: Commands,
  request: MorphRequest,
  context: CallContext,
): Promise<GuestSystem | undefined> {
  const { vm, workbench } = request;
  const volumes = await probeDisks(commands, workbench.devices);
  const storage = new Storage(commands, volumes, request.guest ?? {}, new MorphNotes());
  await openLayers(storage);
  const folder = await commands.mountPoint(unmountScript);
  const root = await chooseRoot(storage, folder, request, context);
  const family = root && familyOf(root.os);
  if (!family) return undefined;

  const guest = new Guest(commands, folder, storage.notes);
  const lines = [...root.fstab, ...crypttabAsFstab(root.files.get('/etc/crypttab') ?? '')];
  if (lines.some(({ spec }) => parseName(spec))) await readLastMountPoints(commands, volumes);
  const names = new DeviceNames(vm, volumes, { root: root.volume, lines, otherRoots: root.otherRoots });
  const mounts = await mountSystem(storage, guest, root, names);
  await checkReadiness(guest, mounts.keys());
  await prepareChroot(guest, volumes, vm.firmware);
  for (const [point, volume] of mounts) guest.notes.found.push(`${point} is ${describeStack(volume)}.`);
  warnOfAbsentVolumes(storage, lines, names);

  // The full name may be behind a link that could not be followed from outside.
  const os = root.os.version ? root.os : parseRelease(await guest.read(...releaseFiles));
  const selinuxConfig = root.files.get('/etc/selinux/config');
  return { guest, os, family: familyOf(os) ?? family, volumes, names, mounts, selinuxConfig };
}
