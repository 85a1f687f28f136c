import type { Vm } from '@drover/core';
import { guestDisksOf } from '@drover/core/morphing';
import type { FstabEntry } from './fstab.js';
import { parseName } from './hardware-names.js';
import { DiskPlaces, type Placement } from './place-disks.js';
import { findByStableName, type Volume } from './volume.js';

/** What is known of the system whose names are to be understood. */
export interface NamingSystem {
  root: Volume;
  /** All of fstab, and crypttab in the same form. */
  lines: FstabEntry[];
  /** The volumes that hold other systems, which its boot menu may list. */
  otherRoots?: Volume[];
}

/** Works out which volume the guest means by a name that it used on its old hardware. */
export class DeviceNames {
  /** The ids of the guest's disks that are not copied. */
  readonly omittedDisks: string[];
  private readonly places: DiskPlaces;
  private readonly placed = new Map<string, Placement | undefined>();

  constructor(
    vm: Pick<Vm, 'disks' | 'omittedDisks'>,
    private readonly volumes: Volume[],
    private readonly system: NamingSystem,
  ) {
    const { root, lines } = system;
    const disks = guestDisksOf(vm);
    const anchor = {
      volume: root,
      disk: disks.find(({ index }) => index !== undefined && index === root.disk),
      name: parseName(lines.find(({ mountPoint }) => mountPoint === '/')?.spec ?? ''),
    };
    this.places = new DiskPlaces(disks, volumes, anchor, lines);
    this.omittedDisks = (vm.omittedDisks ?? []).map(({ id }) => id);
  }

  /** The disk that a hardware-dependent name is on. */
  placementOf(spec: string): Placement | undefined {
    const name = parseName(spec);
    if (name && !this.placed.has(name.disk)) this.placed.set(name.disk, this.places.place(name));
    return name && this.placed.get(name.disk);
  }

  /** The id of the disk that such a name is on, if that is not copied. */
  omittedDiskOf(spec: string): string | undefined {
    const disk = this.placementOf(spec)?.disk;
    return disk?.index === undefined ? disk?.id : undefined;
  }

  /** Whether a name that holds on any hardware, such as a UUID or a logical volume's, is of no volume here. */
  isAbsent(spec: string): boolean {
    const isStable = /^(\w+=|\/dev\/(?!disk\/by-(id|path)\/|zvol\/)[^/]+\/.)/.test(spec);
    // What crypttab opens need not be open here.
    const isOpenedAtBoot = this.system.lines.some(({ mountPoint }) => mountPoint === spec);
    return isStable && !isOpenedAtBoot && !this.find(spec);
  }

  /** Takes anything that fstab allows in its first column. */
  find(spec: string): Volume | undefined {
    const name = parseName(spec);
    if (!name) return findByStableName(this.volumes, spec);
    const disk = this.placementOf(spec)?.disk.index;
    const volume = this.volumes.find(
      (each) => disk !== undefined && each.disk === disk && each.partition === name.partition,
    );
    return volume && this.places.allows(spec, volume) ? volume : undefined;
  }

  /** A name for the same volume that holds on any hardware, such as `UUID=…`. */
  stable(spec: string): string | undefined {
    return this.stableNameOf(this.find(spec));
  }

  /** The same for a name that must be of swap space. */
  stableSwap(spec: string): string | undefined {
    const swaps = this.volumes.filter(({ type }) => type === 'swap');
    const volume = this.find(spec);
    // Swap that is made anew at each boot may hold nothing yet.
    return volume && !volume.type ? this.stableNameOf(volume) : this.stableAmong(swaps, spec);
  }

  /** The same for a name that must be of a system's root. */
  stableRoot(spec: string): string | undefined {
    return this.stableAmong([this.system.root, ...(this.system.otherRoots ?? [])], spec);
  }

  /** Where a name leads to none of them, it means the only one with that partition's number. */
  private stableAmong(candidates: Volume[], spec: string): string | undefined {
    const found = this.find(spec);
    if (found && candidates.includes(found)) return this.stableNameOf(found);
    // The one that it meant may be on a disk that is not here.
    if (this.omittedDisks.length > 0) return undefined;
    const partition = parseName(spec)?.partition;
    const [only, other] = candidates.filter(
      (each) => each.disk !== undefined && each.partition === partition,
    );
    return other ? undefined : this.stableNameOf(only);
  }

  private stableNameOf(volume: Volume | undefined): string | undefined {
    const isUnique =
      this.volumes.filter(({ uuid }) => uuid === volume?.uuid).length === 1 || volume?.type === 'btrfs';
    if (volume?.uuid && isUnique) return `UUID=${volume.uuid}`;
    return volume?.partitionUuid ? `PARTUUID=${volume.partitionUuid}` : undefined;
  }
}
