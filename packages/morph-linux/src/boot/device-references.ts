import type { DiskBus } from '@drover/core';
import type { Files } from '../guest/guest.js';
import type { DeviceNames } from '../storage/device-names.js';
import { diskName, unstableName } from '../storage/hardware-names.js';
import { installDevices } from './boot-files.js';

const name = unstableName.source;
const fstabSource = `(?<=^[ \\t]*)${name}`;
const crypttabSource = new RegExp(`(?<=^[ \\t]*[^#\\s]\\S*[ \\t]+)${name}`, 'gm');
const argument = (keys: string): RegExp => new RegExp(`(?<=\\b(?:${keys})=(?:block:)?["']?)${name}`, 'g');
const rootArgument = argument('root');
const resumeArgument = argument('resume|RESUME');
const otherArgument = argument('boot|mount\\.usr');
const swapColumns = '[ \\t]+\\S+[ \\t]+swap\\b';
const swapSource = new RegExp(`${fstabSource}(?=${swapColumns})`, 'gm');
const mountSource = new RegExp(`${fstabSource}(?!${swapColumns})`, 'gm');
const lostResume = new RegExp(` ?\\bresume=(${name})`, 'g');

/** An LVM filter, which may run over several lines. */
const lvmFilter = /^[ \t]*(?:devices[ \t]*\{[ \t]*)?(?:global_)?filter[ \t]*=[ \t]*\[(?:[^\]"]|"[^"]*")*\]/gm;
const namesHardware = /"a.[^"]*(?:sd|hd|vd|nvme|by-path|by-id\/(?!lvm-|dm-|md-))/;

/** Filters are patterns, which cannot be translated. Without one that admits the old names, LVM looks at all disks. */
const admitAllVolumes = (text: string): string =>
  text.replace(lvmFilter, (line) =>
    namesHardware.test(line) ? line.replace(/\[[\s\S]*/, '[ "a|.*|" ]') : line,
  );

/** Arrays are then found by their UUIDs alone. */
const admitAllMembers = (text: string): string =>
  text
    .replace(/^DEV\w*[ \t].*\/dev\/.*/gm, 'DEVICE partitions containers')
    .replace(/^ARRAY.*(?:\n[ \t].*)*/gm, (array) =>
      /\bUUID=/i.test(array) ? array.replace(/\s+devices=\S+/, '') : array,
    );

const isComment = (text: string, at: number): boolean =>
  text
    .slice(text.lastIndexOf('\n', at) + 1, at)
    .trimStart()
    .startsWith('#');

/** Replaces hardware-dependent device names, and lists those that it could not place, or not for certain. */
export function stabilizeDeviceNames(
  files: Files,
  names: DeviceNames,
  bus: DiskBus,
): { files: Files; unresolved: string[]; guessed: string[] } {
  const unresolved = new Set<string>();
  const guessed = new Set<string>();
  const replace = (
    path: string,
    text: string,
    pattern: RegExp,
    translate: (spec: string) => string | undefined,
  ): string =>
    text.replace(pattern, (spec: string, at: number) => {
      if (isComment(text, at)) return spec;
      const stable = translate(spec);
      if (!stable) unresolved.add(`${spec} in ${path}`);
      else if (names.placementOf(spec)?.isGuess)
        guessed.add(`${spec} in ${path} was taken to be on the disk ${names.placementOf(spec)?.disk.id}`);
      return stable ?? spec;
    });
  const byUuid = (spec: string): string | undefined => names.stable(spec);
  // A whole disk has no UUID that GRUB's tools take, so it gets its name on the new bus.
  const byNewName = (spec: string): string | undefined => {
    const { disk, partition } = names.find(spec) ?? {};
    return disk === undefined
      ? undefined
      : diskName(bus, disk) + (partition ? `${bus === 'nvme' ? 'p' : ''}${partition}` : '');
  };

  const bySwapUuid = (spec: string): string | undefined => names.stableSwap(spec);

  const rewrite = (path: string, text: string): string => {
    if (path === '/etc/fstab')
      return replace(path, replace(path, text, swapSource, bySwapUuid), mountSource, byUuid);
    if (path === '/etc/crypttab') return replace(path, text, crypttabSource, byUuid);
    if (path.startsWith('/etc/lvm/')) return admitAllVolumes(text);
    if (path.endsWith('/mdadm.conf')) return admitAllMembers(text);
    if (/\/(device\.map|grub_installdevice)$/.test(path)) return replace(path, text, unstableName, byNewName);
    if (path.endsWith('/config.dat'))
      return text.replace(installDevices, (list) => replace(path, list, unstableName, byNewName));
    // GRUB_DEVICE must be a device, and without it and these switches GRUB finds the root by UUID.
    const enabled = text.replace(
      /^[ \t]*(?:export[ \t]+)?GRUB_(?:DISABLE_LINUX_UUID=["']?true|DEVICE=["']?\/dev\/(?!mapper)).*/gm,
      '#$&',
    );
    const portable = enabled.replace(/^(?=[ \t]*persistent_policy=["']?by-(?:id|path)\b)/gm, '#');
    // Some systems wait without end for the place to resume from, and no guest resumes on new hardware.
    const awake = portable.replace(lostResume, (all, spec: string) => (bySwapUuid(spec) ? all : ''));
    const rooted = replace(path, awake, rootArgument, (spec) => names.stableRoot(spec));
    return replace(path, replace(path, rooted, resumeArgument, bySwapUuid), otherArgument, byUuid);
  };
  return {
    files: new Map([...files].map(([path, text]) => [path, rewrite(path, text)])),
    unresolved: [...unresolved],
    guessed: [...guessed],
  };
}
