import { type Commands, script } from '../guest/commands.js';

/** A disk, partition or logical volume of the guest, as the workbench sees it. */
export interface GuestVolume {
  device: string;
  /** The index of its disk. Absent for a logical volume. */
  disk?: number;
  /** 0 for a whole disk. */
  partition?: number;
  type?: string | undefined;
  uuid?: string | undefined;
  label?: string | undefined;
  partitionUuid?: string | undefined;
  partitionLabel?: string | undefined;
}

// blkid's own scan would look at the workbench's disks too, so each device is probed by name.
const probeScript = `disk=0
for device; do
  real=$(readlink -f "$device"); name=\${real##*/}
  printf '\\n@ %s 0 %s\\n' $disk "$device"; blkid -p -o export "$device"
  for part in /sys/class/block/"$name"/"$name"*; do
    [ -f "$part/partition" ] || continue
    read -r number <"$part/partition"
    printf '\\n@ %s %s %s\\n' $disk "$number" "/dev/\${part##*/}"; blkid -p -o export "/dev/\${part##*/}"
  done
  disk=$((disk + 1))
done; true`;

export async function probeDevices(commands: Commands, devices: readonly string[]): Promise<GuestVolume[]> {
  const output = await commands.run("look at the guest's disks", script(probeScript, ...devices));
  return output
    .split('\n@ ')
    .slice(1)
    .map((block) => {
      const [heading = '', ...lines] = block.split('\n');
      const [disk, partition, ...device] = heading.split(' ');
      const value = (key: string): string | undefined =>
        lines
          .find((line) => line.startsWith(`${key}=`))
          ?.slice(key.length + 1)
          .replace(/\\(.)/g, '$1');
      return {
        device: device.join(' '),
        disk: Number(disk),
        partition: Number(partition),
        type: value('TYPE'),
        uuid: value('UUID'),
        label: value('LABEL'),
        partitionUuid: value('PART_ENTRY_UUID'),
        partitionLabel: value('PART_ENTRY_NAME'),
      };
    })
    .sort((a, b) => a.disk - b.disk || a.partition - b.partition);
}

/** An LVM command that sees only the guest's physical volumes, and needs no udev. */
export function lvm(volumes: GuestVolume[], command: string, ...args: string[]): string[] | undefined {
  const members = volumes.filter(({ type }) => type === 'LVM2_member').map(({ device }) => device);
  if (members.length === 0) return undefined;
  const config =
    'activation { udev_sync = 0 udev_rules = 0 monitoring = 0 } backup { backup = 0 archive = 0 }';
  return ['lvm', command, '--devices', members.join(), '--config', config, ...args];
}

/** Activates the guest's volume groups, and probes their logical volumes. */
export async function openLogicalVolumes(commands: Commands, volumes: GuestVolume[]): Promise<GuestVolume[]> {
  const activate = lvm(volumes, 'vgchange', '--activate', 'y');
  const list = lvm(volumes, 'lvs', '--noheadings', '--select', 'lv_active=active', '--options', 'lv_dm_path');
  if (!activate || !list) return [];
  await commands.run("activate the guest's LVM volumes, for which the workbench needs lvm2", activate);
  const devices = (await commands.run('list the logical volumes', list)).split(/\s+/).filter(Boolean);
  return (await probeDevices(commands, devices)).map(
    ({ disk: _disk, partition: _partition, ...volume }) => volume,
  );
}
