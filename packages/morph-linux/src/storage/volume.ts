import { describeVolume, type GuestVolume } from '@drover/core/morphing';

/** A volume, with its place in the stack. */
export interface Volume extends GuestVolume {
  /** What makes it, unless it is a disk or a partition of one. */
  layer?: 'raid' | 'luks' | 'lvm';
  /** The volumes that it is made of. */
  parents?: Volume[];
  /** What the guest calls it on any hardware, such as `/dev/mapper/vg-root`. */
  names?: string[];
  /** Where an ext filesystem says that it was last mounted. */
  lastMountPoint?: string | undefined;
  /** Of a logical volume. */
  group?: string;
  /** Of an opened LUKS volume, such as `aes-xts-plain64`. */
  cipher?: string;
  /** Whether an opened LUKS volume is bound to a key server, and so needs the network to boot. */
  needsNetwork?: boolean;
}

/** It, and all that it rests on. */
export function stackOf(...volumes: (Volume | undefined)[]): Volume[] {
  return [...new Set(volumes.flatMap((each) => (each ? [each, ...stackOf(...(each.parents ?? []))] : [])))];
}

/** The indexes of the disks that it rests on. */
export const disksUnder = (volume: Volume | undefined): number[] =>
  stackOf(volume).flatMap(({ disk }) => disk ?? []);

/** As `rootDisk` takes it. */
export function nameOf(volume: Volume): string {
  return volume.layer ? (volume.names?.[0] ?? `UUID=${volume.uuid}`) : describeVolume(volume);
}

const layerTitles = { raid: 'MD RAID', luks: 'LUKS', lvm: 'LVM' };

/** Such as `ext4 on LUKS on LVM on /dev/sda2 and /dev/sdb1`. */
export function describeStack(volume: Volume): string {
  const stack = stackOf(volume);
  const layers = new Set(stack.flatMap(({ layer }) => (layer ? layerTitles[layer] : [])));
  const bottom = stack.filter(({ layer }) => !layer).map(nameOf);
  return [volume.type, ...layers, bottom.sort().join(' and ')].join(' on ');
}

/** Finds a volume by a name that holds on any hardware. */
export function findByStableName(volumes: Volume[], spec: string): Volume | undefined {
  const tagged =
    /^(?:(UUID|LABEL|PARTUUID|PARTLABEL)=|\/dev\/disk\/by-(uuid|label|partuuid|partlabel)\/)"?(.*?)"?$/.exec(
      spec,
    );
  if (!tagged) {
    const name = spec.replace(/^\/dev\/disk\/by-id\/dm-name-/, '/dev/mapper/');
    return volumes.find(({ names }) => names?.includes(name));
  }
  const tag = (tagged[1] ?? tagged[2] ?? '').toLowerCase();
  const tagOf = (volume: Volume): string | undefined =>
    ({
      uuid: volume.uuid,
      label: volume.label,
      partuuid: volume.partitionUuid,
      partlabel: volume.partitionLabel,
    })[tag];
  return volumes.find((volume) => tagOf(volume)?.toLowerCase() === tagged[3]?.toLowerCase());
}
