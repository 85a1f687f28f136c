import type { Concern } from '../model/concern.js';
import type { DiskBus, GuestOs, TargetVm } from '../model/vm.js';
import type { CallOptions } from './call.js';
import type { CallContext } from './provider.js';

/** Options of {@link Shell.run}. */
export interface RunOptions extends CallOptions {
  /** Standard input: the way to pass file content and secrets. Default: empty. */
  stdin?: string | Uint8Array;
  /** Rejects with `TIMEOUT` after this long. Default: the shell's own generous limit. */
  timeoutMs?: number;
}

/** How a command ended. */
export interface RunResult {
  exitCode: number;
  stdout: Uint8Array;
  stderr: Uint8Array;
}

/** Runs commands as the administrator of some machine. Mounts made by one command are seen by the next. */
export interface Shell {
  /** Runs a program with exactly these arguments; nothing in them is expanded. A failing exit resolves. */
  run(command: readonly string[], options?: RunOptions): Promise<RunResult>;
}

/** The package that supplies something on each family of Linux. */
export interface SystemPackage {
  apt: string;
  dnf: string;
}

/** A machine other than the guest, with the guest's disks attached: a cloud worker or a local appliance. */
export interface Workbench {
  /** What it runs. Default `linux`. */
  readonly family?: 'linux' | 'windows';
  readonly shell: Shell;
  /**
   * The block device of each disk, or on Windows its number, in the order of `vm.disks`. Morphers touch no other.
   */
  readonly devices: readonly string[];
  /** Adds packages to the workbench itself. Absent where it has only what is installed on this host. */
  install?(packages: readonly SystemPackage[], options?: CallOptions): Promise<void>;
  /** Makes all writes durable and detaches the disks; rejects if it cannot vouch for them. Safe to repeat. */
  close(): Promise<void>;
}

/** A family of drivers that a target's virtual hardware needs. `iscsi` is for a root that firmware finds by iSCSI. */
export type DriverSet = 'virtio' | 'sata' | 'ide' | 'hyperv' | 'xen' | 'iscsi';

/**
 * Software that ties a guest to a platform: what a source lists for removal, and a target asks for. On Windows,
 * `cloud-init` stands for cloudbase-init.
 */
export type GuestTool =
  | 'cloud-init'
  | 'qemu-agent'
  | 'ovirt-agent'
  | 'lxd-agent'
  | 'azure-agent'
  | 'oracle-vm-agent'
  | 'hyperv'
  | 'vmware'
  | 'virtualbox'
  | 'xen';

/** How cloud-init is to treat a machine that is not new. */
export interface CloudInitNeeds {
  /** In cloud-init's names, such as `OpenStack` and `ConfigDrive`. Default: the guest's own list. */
  datasources?: string[] | undefined;
  /** Keeps it from locking passwords, and from turning off root or password logins. Default `true`. */
  retainUserCredentials?: boolean | undefined;
}

/** What a guest needs on its new platform. The target says what; a morpher knows how. */
export interface GuestNeeds {
  /** Drivers that must be there from early boot on. */
  drivers: DriverSet[];
  /** The bus that the disks will be on. It decides which driver the guest cannot boot without. */
  diskBus: DiskBus;
  /** `keep` binds each NIC's name and addresses to its MAC; `dhcp` sets every NIC to DHCP. */
  network: 'keep' | 'dhcp';
  /**
   * Set where the platform picks the MACs only when it creates the machine, so that nothing can be bound to them.
   * Linux then leaves its network to cloud-init. It goes with `dhcp`. Default `false`.
   */
  macsAreUnknown?: boolean;
  /** Tools that the guest should have here. They stay even if the source lists them. */
  tools?: GuestTool[];
  /** Counts where `tools` has `cloud-init`. */
  cloudInit?: CloudInitNeeds;
  /** Whether Linux must show its boot and a login on the first serial port. Default `false`. */
  serialConsole?: boolean;
  /** Added to every Linux boot entry. One with the same name is replaced, except for `console`. */
  kernelArguments?: string[];
  /** A Linux kernel to add: the newest of the release, or Ubuntu's enablement stack, which others go without. */
  kernel?: 'latest' | 'hardware-enablement';
  /** Whether the target honours {@link VmRequest.emulatedDevices}. Default `false`. */
  canEmulateDevices?: boolean;
}

/** A user's own step. It runs as root or SYSTEM. */
export interface GuestScript {
  /** For reports and logs. */
  name: string;
  /** For Linux, a program with a `#!` line, or else for `sh`. For Windows, PowerShell. Any line ends will do. */
  content: string;
  /** The guests that it is for. Default `linux`. */
  family?: 'linux' | 'windows';
  /**
   * `morph` runs it inside the guest's root on the workbench, before the initramfs is settled; its failure fails
   * the morph. Windows has only `first-boot`. Default: `morph` for Linux.
   */
  when?: 'morph' | 'first-boot';
}

/** What only a machine's owner knows about its guest. None of it is stored. */
export interface GuestOptions {
  /**
   * Which system to adapt, where there are several: a disk's id, `/dev/sdb` for the second disk on any bus,
   * `/dev/sdb2`, `/dev/VG/LV`, `UUID=…`, `LABEL=…`, or `btrfsvol:DEVICE/SUBVOLUME`. Default: the one on the boot disk.
   */
  rootDisk?: string;
  /** LUKS passphrases, and BitLocker passwords or recovery keys, in any order. */
  passphrases?: string[];
  /** Whether to unlock LUKS by the volume's own Clevis binding. The workbench must reach Tang. Default `false`. */
  clevis?: boolean;
  /** Whether the guest keeps its static addresses. Default: as the target's options say. */
  network?: GuestNeeds['network'];
  /** Run in this order. */
  scripts?: GuestScript[];
}

/** What a morpher is asked for. It removes the tools named in `vm.guestTools`. */
export interface MorphPlan {
  vm: TargetVm;
  needs: GuestNeeds;
  guest?: GuestOptions | undefined;
}

/** Everything that a morpher works with. */
export interface MorphRequest extends MorphPlan {
  workbench: Omit<Workbench, 'close'>;
}

/** What a morpher found and did, in sentences for people. */
export interface MorphReport {
  os: GuestOs;
  /** The layout, the kernels and the like. */
  found: string[];
  changes: string[];
  /** What the guest will do by itself when it first boots. */
  deferred: string[];
  /** What it could not do, and what the owner should do about it. */
  warnings: string[];
  /** The id of the disk that has the boot loader. The machine is made to boot from it. */
  bootDisk?: string | undefined;
  /** Set where the guest has no driver for the target's bus. See {@link VmRequest.emulatedDevices}. */
  emulatedDevices?: boolean | undefined;
}

/** Makes guests of some operating systems boot on a new platform. */
export interface OSMorpher {
  readonly contractVersion: 1;
  readonly name: string;
  /** The guests that it is for, in words, such as `Debian and Ubuntu`. */
  readonly supports: string;
  /** It is tried first on guests that are said to be of this family. */
  readonly family: 'linux' | 'windows';
  /** Reports the trouble that shows without the disks, such as a missing driver file. It changes nothing. */
  check?(plan: MorphPlan, context: CallContext): Promise<Concern[]>;
  /**
   * Adapts the guest, and leaves nothing mounted on any path. Safe to repeat.
   *
   * @returns `undefined`, with no file changed, if the disks hold no system that it knows, or if it cannot use
   * that kind of workbench.
   * @throws `MORPH_FAILED`, or `MISSING_PROGRAM` for one that the workbench lacks.
   */
  morph(request: MorphRequest, context: CallContext): Promise<MorphReport | undefined>;
}
