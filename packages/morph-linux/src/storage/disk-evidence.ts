// What the disks themselves say about the lines that name them.
import { posix } from 'node:path';
import { type Commands, script } from '@drover/core/morphing';
import { fromBytes } from '../guest/guest.js';
import { type FstabEntry, isOptional } from './fstab.js';
import { parseName } from './hardware-names.js';
import { findByStableName, type Volume } from './volume.js';

/** The types of fstab that blkid can confirm, each with blkid's names for it. */
const knownTypes = [
  ['ext2', 'ext3', 'ext4'],
  ['vfat', 'msdos'],
  ['ntfs', 'ntfs3', 'ntfs-3g'],
  ...['xfs', 'btrfs', 'swap', 'f2fs', 'jfs', 'reiserfs', 'exfat', 'crypto_LUKS'].map((type) => [type]),
];

const isExt = ({ type }: Volume): boolean => /^ext[234]$/.test(type ?? '');

// `s_last_mounted` has 64 bytes, and starts at byte 136 of the superblock, which starts at byte 1024.
const fieldBytes = 64;
const readScript = `for device; do head -c ${1024 + 136 + fieldBytes} "$device" | tail -c ${fieldBytes}; done`;

/** Notes where each ext filesystem was last mounted. A read-only mount, such as ours so far, leaves that alone. */
export async function readLastMountPoints(commands: Commands, volumes: Volume[]): Promise<void> {
  const own = volumes.filter((volume) => volume.disk !== undefined && isExt(volume));
  if (own.length === 0) return;
  const fields = await commands.run(
    'read where the filesystems were mounted',
    script(readScript, ...own.map(({ device }) => device)),
  );
  for (const [index, volume] of own.entries()) {
    const [path = ''] = fields.slice(index * fieldBytes, (index + 1) * fieldBytes).split('\0');
    volume.lastMountPoint = fromBytes(path) || undefined;
  }
}

/** Judges whether a disk can be the one that some lines mean. */
export class DiskEvidence {
  /** @param lines All of fstab, and crypttab in the same form. */
  constructor(
    private readonly volumes: Volume[],
    private readonly root: Volume,
    private readonly lines: FstabEntry[],
  ) {}

  /** Whether the disk has what those lines ask for, and nothing on it belongs to another line. */
  fits(lines: FstabEntry[], disk: number | undefined): boolean {
    const isMet = (line: FstabEntry): boolean => {
      const volume = this.volumeOf(line, disk);
      return volume !== undefined && this.suits(line, volume);
    };
    return lines.some(isMet) && lines.every((line) => isOptional(line) || isMet(line));
  }

  /** Whether a filesystem of the disk was last mounted where one of those lines says. */
  wasMountedBy(lines: FstabEntry[], disk: number | undefined): boolean {
    return lines.some((line) => this.volumeOf(line, disk)?.lastMountPoint === line.mountPoint);
  }

  /** The same, or else whether it is labelled after that place. */
  confirms(lines: FstabEntry[], disk: number | undefined): boolean {
    return lines.some((line) => {
      const volume = this.volumeOf(line, disk);
      return volume !== undefined && this.ownersOf(volume).includes(line);
    });
  }

  private volumeOf({ spec }: FstabEntry, disk: number | undefined): Volume | undefined {
    const partition = parseName(spec)?.partition;
    return this.volumes.find(
      (each) => disk !== undefined && each.disk === disk && each.partition === partition,
    );
  }

  suits(line: FstabEntry, volume: Volume): boolean {
    const types = knownTypes.find((each) => each.includes(line.type));
    // Swap that is made anew at each boot may hold nothing yet.
    if (types && !types.includes(volume.type ?? 'swap')) return false;
    const owners = this.ownersOf(volume);
    // One btrfs filesystem is mounted in many places.
    if (volume.type === 'btrfs' || owners.length === 0) return true;
    return owners.some(({ spec, mountPoint }) => spec === line.spec || mountPoint === line.mountPoint);
  }

  /** The lines that a volume shows to be its own, by the best sign that it has. */
  private ownersOf(volume: Volume): FstabEntry[] {
    const label = volume.label?.toLowerCase();
    const signs = [
      ({ mountPoint }: FstabEntry) => volume === this.root && mountPoint === '/',
      ({ spec }: FstabEntry) => findByStableName(this.volumes, spec) === volume,
      ({ mountPoint }: FstabEntry) => mountPoint === volume.lastMountPoint,
      ({ mountPoint, type }: FstabEntry) =>
        type !== 'swap' &&
        [mountPoint, posix.basename(mountPoint)].some((each) => each.toLowerCase() === label),
    ];
    return signs.map((sign) => this.lines.filter(sign)).find((lines) => lines.length > 0) ?? [];
  }
}
