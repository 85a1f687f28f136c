// On the new machine the name of a disk that is not copied is another disk's, so nothing may go on using it.
import type { Files } from '../guest/guest.js';
import type { DeviceNames } from '../storage/device-names.js';
import { unstableName } from '../storage/hardware-names.js';
import { installDevices } from './boot-files.js';

/** The column that names a device, in each file that has one on each line. */
const deviceColumns: [RegExp, number][] = [
  [/^\/etc\/crypttab$/, 1],
  [/^\/etc\/fstab$/, 0],
  [/\/device\.map$/, 1],
  [/\/grub_installdevice$/, 0],
];

/** Turns off whatever names such a disk, and gives a warning for each line that the guest's data depends on. */
export function forgetOmittedDisks(before: Files, names: DeviceNames): { files: Files; warnings: string[] } {
  const files = new Map(before);
  const warnings: string[] = [];
  if (names.omittedDisks.length === 0) return { files, warnings };
  // The disks under what crypttab no longer opens, by the name that fstab has for it.
  const unopened = new Map<string, string>();

  function disableLine(line: string, path: string, column: number): string {
    const fields = line.trim().split(/\s+/);
    const spec = fields[column] ?? '';
    const disk = names.omittedDiskOf(spec) ?? unopened.get(spec);
    if (!disk || line.trimStart().startsWith('#')) return line;
    if (path === '/etc/crypttab') unopened.set(`/dev/mapper/${fields[0]}`, disk);
    if (/tab$/.test(path)) {
      const purpose = fields[2] === 'swap' ? 'swap' : fields[1 - column];
      warnings.push(
        `${spec} (${purpose}) is on the disk ${disk}, which is not copied, so its line in ${path} was commented out.`,
      );
    }
    return `#${line}`;
  }

  for (const [pattern, column] of deviceColumns) {
    for (const [path, text] of [...files].filter(([each]) => pattern.test(each)))
      files.set(
        path,
        text.replace(/^.+$/gm, (line) => disableLine(line, path, column)),
      );
  }
  const isGone = (spec: string): boolean =>
    names.omittedDiskOf(spec) !== undefined || unopened.has(spec) || names.isAbsent(spec);
  const isKept = (item: string): boolean => !names.omittedDiskOf(item.match(unstableName)?.[0] ?? '');
  for (const [path, text] of files) {
    // Some systems wait without end for the place to resume from.
    const awake = text
      .replace(/ ?\bresume=([^\s"']+)/g, (all, spec: string) => (isGone(spec) ? '' : all))
      .replace(/(?<=^RESUME=["']?)[^\s"']+/gm, (spec) => (isGone(spec) ? 'none' : spec));
    files.set(
      path,
      awake.replace(installDevices, (list) => list.split(', ').filter(isKept).join(', ')),
    );
  }
  return { files, warnings };
}
