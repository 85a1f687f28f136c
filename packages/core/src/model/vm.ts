import type { Concern } from './concern.js';

/** `unknown` is a real state: a sync settles it from the partition table. */
export type Firmware = 'bios' | 'uefi' | 'unknown';

/** The controller that a disk is attached to. */
export type DiskBus = 'ide' | 'sata' | 'scsi' | 'nvme' | 'virtio' | 'xen' | 'usb' | 'unknown';

/** Whether a machine runs. Files that nothing has open are `stopped`. */
export type PowerState = 'running' | 'stopped' | 'suspended' | 'unknown';

/** What the platform says about the guest. Morphers look for themselves. */
export interface GuestOs {
  family: 'linux' | 'windows' | 'other' | 'unknown';
  /** As the platform words it, such as `Debian GNU/Linux 12 (64-bit)`. */
  name?: string;
}

/** One virtual disk. */
export interface Disk {
  /** Unique in its machine. It must not change when other disks come or go, or when the machine moves host. */
  id: string;
  /** A label for people. */
  name?: string;
  sizeBytes: number;
  bus: DiskBus;
  /** The logical sector size that the guest sees: 512 or 4096. */
  sectorBytes: number;
  /** Set where the platform's boot order names this disk first. */
  boot?: boolean;
  /** The serial number that the guest sees. */
  serial?: string;
  /** The datastore, volume type or pool that holds it: the key of a storage map's `backend_mappings`. */
  backend?: string;
  /** What holds its data: a file with its suffix, or a claim with its namespace. */
  storedAs?: { name: string; namespace?: string };
  /** Set on a disk that several machines may have, and the same in each of them. */
  sharedId?: string;
  /** The first that Windows gives one of its volumes, in lower case, where the guest tells the platform. */
  driveLetter?: string;
}

/** A disk that the guest has and that is not copied. Its place says what names such as `/dev/sdc` meant. */
export interface OmittedDisk extends Pick<Disk, 'id' | 'bus' | 'serial'> {
  /** Counted from 0 among all of the guest's disks, copied or not, in the order that it finds them. */
  position: number;
}

/** An IPv4 or IPv6 address. */
export interface IpAddress {
  address: string;
  prefixLength?: number;
  /** Set on a public address that the platform translates, and that the guest never sees. */
  floating?: boolean;
}

/** One network adapter. */
export interface Nic {
  /** Unique in its machine. */
  id: string;
  /** The network that it is plugged into: the key of a network map. */
  network?: string;
  /** In lower case with colons. Exports often leave it out. */
  mac?: string;
  /** In lower case, such as `vmxnet3` or `e1000`. */
  model?: string;
  /** Whether the link is up at power-on. */
  connected: boolean;
  /** The addresses that the platform knows of. */
  addresses: IpAddress[];
  /** The name that the guest is known or likely to use, such as `ens192` for VMware's PCI slot 192. */
  guestName?: string;
}

/** A processor that a guest is tied to, in QEMU's and libvirt's names. */
export interface CpuModel {
  /** Such as `Skylake-Server`. */
  name: string;
  /** Features on top of it, such as `+spec-ctrl` and `-mpx`. */
  flags: string[];
}

/** A virtual machine, described without reference to any platform. */
export interface Vm {
  /** Stable, and unique at its endpoint. */
  id: string;
  name: string;
  description?: string;
  /** The SMBIOS UUID that the guest sees. */
  uuid?: string;
  /** Virtual CPUs in all. */
  cpuCount: number;
  coresPerSocket?: number;
  /** Absent where the target may choose. */
  cpuModel?: CpuModel;
  memoryBytes: number;
  firmware: Firmware;
  secureBoot: boolean;
  tpm: boolean;
  os: GuestOs;
  powerState: PowerState;
  /** The host that it runs on, in the platform's own terms. */
  host?: string;
  /** In the order that the guest finds them, so the boot disk is normally first. */
  disks: Disk[];
  /** Those that the user left out, or that the source cannot read. Restore points of release 1.0 list none. */
  omittedDisks?: OmittedDisk[];
  /** In the platform's order. */
  nics: Nic[];
  /** The tools to remove when the machine leaves: names of {@link GuestTool}, or those that your own morpher knows. */
  guestTools: string[];
  concerns: Concern[];
}

/** A disk, with the storage that the maps chose for it. */
export interface TargetDisk extends Disk {
  /** Absent where no mapping applies and the target's default does. */
  storage?: string;
  /** What the caller wants its volume and its device to be called; see {@link PartNames}. */
  volumeName?: string;
  deviceName?: string;
  /** Whether other machines have its volume too, or will. */
  shareable?: boolean;
}

/** A network adapter as the target is to create it. */
export interface TargetNic extends Nic {
  /** The source's address, or a generated one where the source had none. */
  mac: string;
  /** The address that the guest knows, where the target replaces it. */
  sourceMac?: string;
  /** Absent where no mapping applies; the target then uses its default or raises a concern. */
  targetNetwork?: string;
  /** What the caller wants it to be called. */
  deviceName?: string;
}

/** A machine as the target is to create it: renamed, and with the maps applied. */
export interface TargetVm extends Vm {
  disks: TargetDisk[];
  nics: TargetNic[];
  /** The size that the caller wants, which wins over the target's options. */
  size?: string;
}
