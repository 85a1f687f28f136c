// Decides which disk each name such as `/dev/sdb` meant. A position is only a guess, so the disks must bear it out.
import type { GuestDisk } from '@drover/core/morphing';
import { DiskEvidence } from './disk-evidence.js';
import { type Anchor, disksNamedLike, diskWithSerial } from './disk-order.js';
import { type FstabEntry, isOptional } from './fstab.js';
import { type Name, parseName } from './hardware-names.js';
import { disksUnder, type Volume } from './volume.js';

/** The disk that a name meant. */
export interface Placement {
  disk: GuestDisk;
  /** Set where another disk would fit as well, or where only the content points to this one. */
  isGuess?: boolean;
}

export class DiskPlaces {
  private readonly evidence: DiskEvidence;

  /** @param lines All of fstab, and crypttab in the same form. */
  constructor(
    private readonly disks: readonly GuestDisk[],
    volumes: Volume[],
    private readonly root: Anchor,
    private readonly lines: FstabEntry[],
  ) {
    this.evidence = new DiskEvidence(volumes, root.volume, lines);
  }

  /** `undefined` where no disk is likely enough to have its UUID written. */
  place(name: Name): Placement | undefined {
    const { evidence } = this;
    const known = this.knownDisk(name);
    if (known || name.position === undefined) return known && { disk: known };
    const guess = this.byPosition(name);
    const lines = this.linesOf(name);
    if (guess && (guess.index === undefined || lines.length === 0)) return { disk: guess };

    const fitting = this.candidatesFor(name);
    const [witness, otherWitness] = fitting.filter(({ index }) => evidence.wasMountedBy(lines, index));
    if (witness && !otherWitness) return { disk: witness };
    if (!guess || !fitting.includes(guess)) return this.byElimination(name, fitting);
    if (evidence.confirms(lines, guess.index)) return { disk: guess };
    const isGuess = fitting.length > 1;
    // What else is on a system's own disk is that system's.
    if (disksUnder(this.root.volume).includes(guess.index ?? -1)) return { disk: guess, isGuess };
    // A name with no disk shows that the count is off, as in a restore point that does not list what was left out.
    if (this.strayNames(name).some((other) => this.candidatesFor(other).includes(guess))) return undefined;
    // Which of two kinds of controller comes first depends on the guest's drivers.
    const omitted = disksNamedLike(name, this.disks, this.root).filter(({ index }) => index === undefined);
    if ([...fitting, ...omitted].some(({ bus }) => bus !== guess.bus)) return undefined;
    return { disk: guess, isGuess };
  }

  /** A disk that fits as a whole may still have a line that is out of date. */
  allows(spec: string, volume: Volume): boolean {
    const lines = this.lines.filter((line) => line.spec === spec);
    const isOnRootDisk = parseName(spec)?.disk === this.root.name?.disk;
    return isOnRootDisk || lines.length === 0 || lines.some((line) => this.evidence.suits(line, volume));
  }

  private knownDisk(name: Name): GuestDisk | undefined {
    if (name.disk === this.root.name?.disk && this.root.disk) return this.root.disk;
    if (name.position !== undefined) return undefined;
    return diskWithSerial(name, this.disks) ?? (this.disks.length === 1 ? this.disks[0] : undefined);
  }

  private byPosition(name: Name): GuestDisk | undefined {
    return disksNamedLike(name, this.disks, this.root)[name.position ?? -1];
  }

  private linesOf({ disk }: Name): FstabEntry[] {
    return this.lines.filter(({ spec }) => parseName(spec)?.disk === disk);
  }

  private candidatesFor(name: Name): GuestDisk[] {
    const lines = this.linesOf(name);
    const hasOtherName = (disk: GuestDisk): boolean =>
      disk === this.root.disk && this.root.name?.prefix === name.prefix;
    return disksNamedLike(name, this.disks, this.root).filter(
      (disk) => !hasOtherName(disk) && this.evidence.fits(lines, disk.index),
    );
  }

  /** The other names with that prefix that the guest uses at boot. */
  private namesBeside({ disk, prefix }: Name): Name[] {
    return this.lines
      .filter(({ options }) => !options.includes('noauto'))
      .flatMap(({ spec }) => parseName(spec) ?? [])
      .filter((other) => other.prefix === prefix && other.disk !== disk && !this.knownDisk(other));
  }

  /** Those whose position gives no disk, or one that does not fit. */
  private strayNames(name: Name): Name[] {
    return this.namesBeside(name).filter((other) => {
      const guess = this.byPosition(other);
      return !guess || (guess.index !== undefined && !this.candidatesFor(other).includes(guess));
    });
  }

  /** The guest booted, so a disk that it cannot do without was there: the only one that fits, and fits no other name. */
  private byElimination(name: Name, [disk, other]: GuestDisk[]): Placement | undefined {
    if (!disk || other || this.namesBeside(name).some((each) => this.candidatesFor(each).includes(disk)))
      return undefined;
    const lines = this.linesOf(name);
    const hasAllDisks = this.disks.every(({ index }) => index !== undefined);
    const wasThere = hasAllDisks && !lines.every(isOptional);
    return wasThere || this.evidence.confirms(lines, disk.index) ? { disk, isGuess: true } : undefined;
  }
}
