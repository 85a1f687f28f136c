import { morphFailed, script } from '@drover/core/morphing';
import type { Guest } from '../guest/guest.js';
import type { DeviceNames } from './device-names.js';
import { mountOptions, type Root } from './find-roots.js';
import { type FstabEntry, isOptional } from './fstab.js';
import { adoptName, parseCrypttab, unlock } from './luks.js';
import { openLayers } from './open-layers.js';
import { nameArrays } from './raid.js';
import type { Storage } from './storage.js';
import type { Volume } from './volume.js';

/** What changing packages, the boot loader and the initramfs can touch. Data filesystems are left alone. */
const systemMounts =
  /^\/((boot|etc|usr)(\/.*)?|efi|var(\/(cache|lib|log|spool|tmp)|\/lib\/(apt|cloud|dnf|dpkg|rpm|selinux|yum))?)$/;

const resolveInside = `inside() {
  path=$(readlink -m "$1$2")
  case $path in "$1" | "$1"/*) ;; *) echo "$2 is a link that leads out of the guest" >&2; exit 1;; esac
}`;
const mountScript = `${resolveInside}
inside "$1" "$2"; shift 2; mount "$@" "$path"`;
const bindScript = `${resolveInside}
inside "$1" "$3"; from=$path; inside "$1" "$2"; mount --bind "$from" "$path"`;
const keyScript = `${resolveInside}
inside "$1" "$2"; [ -f "$path" ] && head -c 8388608 "$path"`;

const isBind = ({ options }: FstabEntry): boolean => options.some((option) => /^r?bind$/.test(option));
const holds = (outer: FstabEntry, path: string): boolean => `${path}/`.startsWith(`${outer.mountPoint}/`);

/** The system's entries, parents first, after those that they are bound from. */
function entriesToMount(fstab: FstabEntry[]): FstabEntry[] {
  const own = fstab.filter(({ mountPoint }) => systemMounts.test(mountPoint));
  const origins = fstab.filter((entry) => own.some((each) => isBind(each) && holds(entry, each.spec)));
  const byDepth = (a: FstabEntry, b: FstabEntry): number => a.mountPoint.length - b.mountPoint.length;
  return [...new Set([...origins.sort(byDepth), ...own.sort(byDepth)])];
}

async function adoptNames(storage: Storage, { files }: Root, names: DeviceNames): Promise<void> {
  nameArrays(storage.volumes, files.get('/etc/mdadm/mdadm.conf') ?? files.get('/etc/mdadm.conf') ?? '');
  for (const { name, source } of parseCrypttab(files.get('/etc/crypttab') ?? '')) {
    const locked = names.find(source);
    const opened = storage.volumes.find(({ layer, parents }) => layer === 'luks' && parents?.[0] === locked);
    if (opened) await adoptName(storage, opened, name);
  }
}

/** Opens what the guest itself opens with key files, once its root is there. */
async function useKeyFiles(storage: Storage, guest: Guest, root: Root, names: DeviceNames): Promise<void> {
  for (const { source, keyFile } of parseCrypttab(root.files.get('/etc/crypttab') ?? '')) {
    const locked = storage.unopened('crypto_LUKS').find((volume) => volume === names.find(source));
    if (!locked || !keyFile) continue;
    const { exitCode, stdout } = await storage.commands.attempt(script(keyScript, guest.root, keyFile));
    if (exitCode === 0) await unlock(storage, locked, [stdout]);
  }
  await openLayers(storage);
  await adoptNames(storage, root, names);
}

/** Mounts the root and the system's other filesystems for writing, which also replays their journals. */
export async function mountSystem(
  storage: Storage,
  guest: Guest,
  root: Root,
  names: DeviceNames,
): Promise<Map<string, Volume>> {
  const mounts = new Map<string, Volume>();
  const run = (mountPoint: string, text: string, ...args: string[]): Promise<string> =>
    storage.commands.run(`mount the guest's ${mountPoint}`, script(text, guest.root, mountPoint, ...args));
  const mount = async (mountPoint: string, volume: Volume, subvolume: string[]): Promise<void> => {
    const options = ['rw', ...mountOptions(volume, storage.volumes), ...subvolume].join();
    await run(mountPoint, mountScript, '-w', '-t', volume.type ?? '', '-o', options, volume.device);
    mounts.set(mountPoint, volume);
  };

  await adoptNames(storage, root, names);
  await mount('/', root.volume, root.subvolume ? [`subvol=${root.subvolume}`] : []);
  for (const entry of entriesToMount(root.fstab)) {
    const { spec, mountPoint, options } = entry;
    if (isBind(entry)) {
      await run(mountPoint, bindScript, spec);
      continue;
    }
    if (!names.find(spec) && /^(\/dev\/|\w+=)/.test(spec)) await useKeyFiles(storage, guest, root, names);
    const volume = names.find(spec);
    const subvolume = options.filter((option) => /^subvol(id)?=/.test(option));
    if (volume?.type) await mount(mountPoint, volume, subvolume);
    else if (/^\/(boot|usr|var)$/.test(mountPoint) && !isOptional(entry)) {
      const obstacles = [...new Set(storage.obstacles.values())].join('; ');
      const omitted = names.omittedDiskOf(spec);
      if (omitted)
        throw morphFailed(
          `The guest mounts ${spec} on ${mountPoint}, and its disk ${omitted} is not copied. Include it.`,
        );
      throw morphFailed(
        `The guest mounts ${spec} on ${mountPoint}, ` +
          (obstacles
            ? `which was not found: ${obstacles}.`
            : "and no disk has it. Include all of the machine's disks."),
      );
    }
  }
  return mounts;
}
