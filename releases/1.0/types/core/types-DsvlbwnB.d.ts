import { C as CallOptions, f as ChunkTransport, a as DiskReader, E as EventListener } from './types-u5eDJXWw.js';
import { z } from 'zod';

/** Something that a map or an option may name. */
interface Choice {
    /** Always accepted, and never ambiguous. */
    id: string;
    /** Accepted where it is unique. */
    name: string;
    /** What tells it from the others, in a few words. */
    description?: string;
}
/** A fixed machine size, such as a flavor or an instance type. */
interface Size extends Choice {
    cpuCount: number;
    memoryBytes: number;
}
/** What a user may choose at an endpoint. A list is empty where the platform has no such thing. */
interface Choices {
    /** The keys of a `network_map` at a source, and its values at a target. */
    networks: Choice[];
    /** The same for `storage_mappings`. */
    storage: Choice[];
    sizes: Size[];
    /** What workers can boot from. */
    images: Choice[];
    /** The values of the provider's other options, by option name. */
    options: Record<string, Choice[]>;
}

/** A value that survives being stored. */
type Json = string | number | boolean | null | Json[] | JsonObject;
/** An object that survives being stored. Properties that are `undefined` are dropped. */
type JsonObject = {
    [key: string]: Json | undefined;
};

/** A finding about a machine or an endpoint. An `error` stops a sync before any byte moves. */
interface Concern {
    severity: 'error' | 'warning' | 'info';
    /** Stable and in kebab case, such as `missing-disk-file`. */
    code: string;
    /** Names the cause and the fix. */
    message: string;
    /** The id of the disk that it is about, so that it lapses if that is left out. */
    disk?: string;
    /** Set where it holds only while the machine runs, so that it does not stop a cold cutover. */
    whileRunning?: boolean;
}
/** The concern that stands for a failed call. Its code is the error's, in kebab case. */
declare function concernOf(error: unknown): Concern;
/** The warning for an option that is set and changes nothing. `why` completes "X has no effect …". */
declare function noEffect(option: string, why: string): Concern;
/** Throws one error that lists all the concerns that are errors, if there are any. */
declare function throwProblems(heading: string, concerns: Concern[]): void;

/** Where a job runs, and as whom. */
interface JobPlace {
    /** Default: the provider's. */
    namespace?: string | undefined;
    /** The platform's account whose rights it has. Default: the platform's choice. */
    serviceAccount?: string | undefined;
}
/** Asks for one run of a container. All its texts reach the container as they are. */
interface JobRequest extends JobPlace {
    /** A label for people, from which the platform's names are made. */
    name: string;
    image: string;
    /** Default: the image's. */
    command?: string[] | undefined;
    env: Record<string, string>;
    /** The absolute path of a read-only folder that holds `files`. */
    folder: string;
    /** Contents, by relative path. */
    files: Record<string, string>;
    /** When the platform itself ends it, should the caller have died. Default: never. */
    deadlineMs?: number | undefined;
}
/** What a job is prepared and run with. */
interface JobContext extends Pick<ProviderContext, 'signal' | 'resources'> {
    /** Receives what the container printed, however it ended. */
    write(text: string): void;
}
/** A job that has not begun. */
interface PreparedJob {
    /** Runs the container once at most. Rejects with the cause if it cannot start, or fails. */
    run(): Promise<void>;
}
/** A platform's means of running a container to its end. */
interface JobRunner {
    /** Reports what would keep a job from running there. It creates nothing. */
    check(place: JobPlace, options: CallOptions): Promise<Concern[]>;
    /** Runs nothing, so it is safe to repeat after a failure. */
    prepare(request: JobRequest, context: JobContext): Promise<PreparedJob>;
    /** As a provider's. Deleting a job's resources ends its container. */
    deleteResource(resource: Resource, context: CallContext): Promise<void>;
    /** As a provider's. */
    secrets?(): Iterable<string>;
}

/** Chooses storage for each disk. A disk mapping wins over a backend mapping, and that over the default. */
interface StorageMap {
    default?: string;
    backend_mappings?: {
        source: string;
        destination: string;
    }[];
    disk_mappings?: {
        disk_id: string;
        destination: string;
    }[];
}
/** The maps that every target's options hold. */
interface Maps {
    /** From source network to target network. The key `*` is the default; `null` leaves the NIC out. */
    network_map?: Record<string, string | null>;
    storage_mappings?: StorageMap;
}
/** The schemas of {@link Maps}, to spread into a target's options schema. */
declare const mapsShape: {
    [K in keyof Maps]-?: z.ZodOptional<z.ZodType<NonNullable<Maps[K]>>>;
};

/** `unknown` is a real state: a sync settles it from the partition table. */
type Firmware = 'bios' | 'uefi' | 'unknown';
/** The controller that a disk is attached to. */
type DiskBus = 'ide' | 'sata' | 'scsi' | 'nvme' | 'virtio' | 'xen' | 'usb' | 'unknown';
/** Whether a machine runs. Files that nothing has open are `stopped`. */
type PowerState = 'running' | 'stopped' | 'suspended' | 'unknown';
/** What the platform says about the guest. Morphers look for themselves. */
interface GuestOs {
    family: 'linux' | 'windows' | 'other' | 'unknown';
    /** As the platform words it, such as `Debian GNU/Linux 12 (64-bit)`. */
    name?: string;
}
/** One virtual disk. */
interface Disk {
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
    storedAs?: {
        name: string;
        namespace?: string;
    };
    /** Set on a disk that several machines may have, and the same in each of them. */
    sharedId?: string;
    /** The first that Windows gives one of its volumes, in lower case, where the guest tells the platform. */
    driveLetter?: string;
}
/** An IPv4 or IPv6 address. */
interface IpAddress {
    address: string;
    prefixLength?: number;
    /** Set on a public address that the platform translates, and that the guest never sees. */
    floating?: boolean;
}
/** One network adapter. */
interface Nic {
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
interface CpuModel {
    /** Such as `Skylake-Server`. */
    name: string;
    /** Features on top of it, such as `+spec-ctrl` and `-mpx`. */
    flags: string[];
}
/** A virtual machine, described without reference to any platform. */
interface Vm {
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
    /** In the platform's order. */
    nics: Nic[];
    /** The tools to remove when the machine leaves: names of {@link GuestTool}, or those that your own morpher knows. */
    guestTools: string[];
    concerns: Concern[];
}
/** A disk, with the storage that the maps chose for it. */
interface TargetDisk extends Disk {
    /** Absent where no mapping applies and the target's default does. */
    storage?: string;
    /** What the caller wants its volume and its device to be called; see {@link PartNames}. */
    volumeName?: string;
    deviceName?: string;
    /** Whether other machines have its volume too, or will. */
    shareable?: boolean;
}
/** A network adapter as the target is to create it. */
interface TargetNic extends Nic {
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
interface TargetVm extends Vm {
    disks: TargetDisk[];
    nics: TargetNic[];
    /** The size that the caller wants, which wins over the target's options. */
    size?: string;
}

/** One try at moving a running machine. It is stored before it starts, so it holds no secrets. */
interface LiveTransfer {
    /** A UUID. Name or tag with it whatever stands for the transfer, so that it is found after a crash. */
    id: string;
    /** As it was before. */
    vm: Vm;
    /** From {@link LiveSource.runOf}, before the transfer. */
    run: string;
    /** Whether it goes to a {@link LiveTarget}. Otherwise it only changes host. */
    leaves: boolean;
    /** Labels that its new host must have. */
    hostSelector?: Record<string, string> | undefined;
}
/** How a transfer ended. */
interface LiveOutcome {
    /** Say `stayed` only if the transfer's `run` goes on at the source, since the copy is then deleted. */
    place: 'moved' | 'stayed' | 'unknown';
    /** Why it did not move, as a sentence. */
    reason?: string | undefined;
    /** Where it runs now. */
    host?: string | undefined;
}
/** A source's means of moving a machine while it runs. The platform itself carries memory and disks. */
interface LiveSource {
    /** It can send to a target with the same one. */
    readonly protocol: string;
    /** Tells the guest's present run from any later one, which a platform may start by itself from stale disks. */
    runOf(vm: Vm, context: CallContext): Promise<string>;
    /** Reports every problem that it can foresee. It creates nothing. */
    check(transfer: LiveTransfer, context: CallContext): Promise<Concern[]>;
    /** Describes the machine in the protocol's own terms. It may hold secrets, and is never stored. */
    offer(transfer: LiveTransfer, context: CallContext): Promise<JsonObject>;
    /** @param invitation What the target's `receive` gave, if the machine leaves. */
    start(transfer: LiveTransfer, invitation: JsonObject | undefined, context: CallContext): Promise<void>;
    /** Waits until the transfer is over, and changes nothing. One that was never started has `stayed`. */
    watch(transfer: LiveTransfer, context: CallContext): Promise<LiveOutcome>;
    /**
     * Cancels the transfer if it is under way, waits until it is over, and deletes whatever stood for it. It may be too
     * late to cancel. Safe to repeat.
     */
    end(transfer: LiveTransfer, context: CallContext): Promise<LiveOutcome>;
    /** Keeps the machine from running at the source, once its guest has left. Safe to repeat. */
    retire(transfer: LiveTransfer, context: CallContext): Promise<void>;
}
/** Asks a target about a machine that is to come. */
interface LiveRequest {
    transfer: LiveTransfer;
    /** With the maps applied. */
    vm: TargetVm;
    /** From the source's `offer`. */
    offer: JsonObject;
}
/** A target's means of taking over a machine while it runs. */
interface LiveTarget {
    readonly protocol: string;
    /** Reports every problem that it can foresee. It creates nothing. */
    check(request: LiveRequest, context: CallContext): Promise<Concern[]>;
    /** Creates the machine that waits for the guest. What is tracked here is deleted only if the guest has stayed. */
    receive(request: LiveRequest, context: ProviderContext): Promise<{
        vm: DeployedVm;
        invitation: JsonObject;
    }>;
    /**
     * `waiting` if the guest has never run in that machine, `arrived` if it has taken over, `deleted` if the machine is
     * gone, and otherwise `unknown`.
     */
    stateOf(vm: DeployedVm, context: CallContext): Promise<'waiting' | 'arrived' | 'deleted' | 'unknown'>;
    /** Waits until it has given up, which the source may never hear of, and says why in a sentence. */
    untilFailed(vm: DeployedVm, context: CallContext): Promise<string>;
    /** Makes it an ordinary machine, once the guest has moved. Safe to repeat. */
    complete(vm: DeployedVm, context: CallContext): Promise<void>;
}

/** Options of {@link Shell.run}. */
interface RunOptions extends CallOptions {
    /** Standard input: the way to pass file content and secrets. Default: empty. */
    stdin?: string | Uint8Array;
    /** Rejects with `TIMEOUT` after this long. Default: the shell's own generous limit. */
    timeoutMs?: number;
}
/** How a command ended. */
interface RunResult {
    exitCode: number;
    stdout: Uint8Array;
    stderr: Uint8Array;
}
/** Runs commands as the administrator of some machine. Mounts made by one command are seen by the next. */
interface Shell {
    /** Runs a program with exactly these arguments; nothing in them is expanded. A failing exit resolves. */
    run(command: readonly string[], options?: RunOptions): Promise<RunResult>;
}
/** The package that supplies something on each family of Linux. */
interface SystemPackage {
    apt: string;
    dnf: string;
}
/** A machine other than the guest, with the guest's disks attached: a cloud worker or a local appliance. */
interface Workbench {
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
type DriverSet = 'virtio' | 'sata' | 'ide' | 'hyperv' | 'xen' | 'iscsi';
/**
 * Software that ties a guest to a platform: what a source lists for removal, and a target asks for. On Windows,
 * `cloud-init` stands for cloudbase-init.
 */
type GuestTool = 'cloud-init' | 'qemu-agent' | 'ovirt-agent' | 'lxd-agent' | 'azure-agent' | 'oracle-vm-agent' | 'hyperv' | 'vmware' | 'virtualbox' | 'xen';
/** How cloud-init is to treat a machine that is not new. */
interface CloudInitNeeds {
    /** In cloud-init's names, such as `OpenStack` and `ConfigDrive`. Default: the guest's own list. */
    datasources?: string[] | undefined;
    /** Keeps it from locking passwords, and from turning off root or password logins. Default `true`. */
    retainUserCredentials?: boolean | undefined;
}
/** What a guest needs on its new platform. The target says what; a morpher knows how. */
interface GuestNeeds {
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
interface GuestScript {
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
interface GuestOptions {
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
interface MorphPlan {
    vm: TargetVm;
    needs: GuestNeeds;
    guest?: GuestOptions | undefined;
}
/** Everything that a morpher works with. */
interface MorphRequest extends MorphPlan {
    workbench: Omit<Workbench, 'close'>;
}
/** What a morpher found and did, in sentences for people. */
interface MorphReport {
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
interface OSMorpher {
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

/** A disk on the target. It is stored, so it holds no secrets. */
interface Volume {
    /** What the target's transport opens it by. */
    id: string;
    /** The real size, which may be rounded up from the disk's. */
    sizeBytes: number;
    /** The provider's own notes. */
    details: JsonObject;
}
/** A volume that was just created. */
interface NewVolume extends Volume {
    /** Whether the platform guarantees that it reads as zero. If not, the copier writes the zeroes. */
    zeroed: boolean;
}
/** A volume's content at one time, which later writes do not change. */
interface VolumeSnapshot {
    id: string;
    /** The provider's own notes. */
    details: JsonObject;
}
/** Asks for an empty replica volume. */
interface VolumeRequest {
    vm: TargetVm;
    disk: TargetDisk;
}
/** Asks for a replica volume that holds a whole disk. */
interface UploadRequest extends VolumeRequest {
    /** Core closes it. */
    reader: DiskReader;
}
/** Asks for a volume that starts as a copy of a snapshot, and outlives the snapshot and its volume. */
interface CloneRequest extends VolumeRequest {
    snapshot: VolumeSnapshot;
}
/** Asks for a replica volume that starts as a copy of another. */
interface ForkRequest extends VolumeRequest {
    volume: Volume;
}
/** A machine and its cloned volumes, in the order of `vm.disks`. */
interface MachineRequest {
    vm: TargetVm;
    volumes: Volume[];
}
/** Asks for the machine itself. */
interface VmRequest extends MachineRequest {
    /** Whether `startVm` follows at once. */
    start: boolean;
    /**
     * Asks for SATA disks and an Intel NIC in place of the target's usual ones, since the guest has no other drivers.
     * Set only where {@link GuestNeeds.canEmulateDevices} is.
     */
    emulatedDevices?: boolean | undefined;
}
/** A machine that was created on the target. */
interface DeployedVm {
    /** Never used again for another machine. */
    id: string;
    /** The name that it really has, which the platform's rules may have changed. */
    name: string;
    /** What its owner needs to know, such as the paths of its files. No secrets. */
    details: JsonObject;
}
/** What is about to be asked of a target, so that it checks no more and no less. */
interface TargetCheckRequest {
    vm: TargetVm;
    /** The disks that have no replica volume yet. */
    newDisks: TargetDisk[];
    /** Whether data is about to be synced, as it is not in a deployment from a restore point. */
    sync: boolean;
    /** Absent if data is only to be synced. */
    deploy?: {
        morph: boolean;
        start: boolean;
        /** Set for a plain copy that is to have them; see {@link VmRequest.emulatedDevices}. */
        emulatedDevices?: boolean;
        /** Set where the guest's owner overrides what the target needs. */
        network?: GuestNeeds['network'];
    };
}
/** A target's means of adapting guests. */
interface Morphing {
    /** The morphers to use unless the caller brings others. */
    readonly morphers: readonly OSMorpher[];
    /** What a guest needs in order to run here. */
    needs(vm: TargetVm): GuestNeeds;
    /** Attaches the volumes to a machine that morphers can work on. Tracked resources go once it is closed. */
    openWorkbench(request: MachineRequest, context: ProviderContext): Promise<Workbench>;
}
/**
 * A platform that machines are written to.
 *
 * Resources tracked during a call that creates a volume, snapshot, clone or machine belong to the result.
 * Core deletes them, newest first, when it no longer needs the result or when the call fails.
 */
interface ImportProvider extends Provider {
    /** The network and storage maps from the provider's options. Core applies them. */
    readonly maps?: Maps;
    /** Whether NICs get new MAC addresses. Core makes them, so that morphers know them too. Default `false`. */
    readonly replacesMacs?: boolean;
    /** Whether it honours the `volumeName` and `deviceName` of disks and NICs. Default `false`. */
    readonly takesNames?: boolean;
    /** Whether it honours a machine's `size`. Default `false`. */
    readonly takesSize?: boolean;
    /** Whether it honours `shareable`. The volume of such a disk may be another machine's. Default `false`. */
    readonly sharesVolumes?: boolean;
    /** The name that a machine which is to be called `name` will have. Default: that name. */
    machineName?(name: string): string;
    /** Reports every problem that it can foresee. It creates nothing. */
    check(request: TargetCheckRequest, context: CheckContext): Promise<Concern[]>;
    /** Creates a replica volume at least as large as the disk. */
    createVolume(request: VolumeRequest, context: ProviderContext): Promise<NewVolume>;
    /** Gives access to replica volumes, by volume id. Resources tracked here go once it is closed. */
    connect(volumes: Volume[], context: ProviderContext): Promise<ChunkTransport>;
    /** Preserves a replica volume as it is now. No transport is open on it. */
    snapshotVolume(volume: Volume, context: ProviderContext): Promise<VolumeSnapshot>;
    cloneSnapshot(request: CloneRequest, context: ProviderContext): Promise<Volume>;
    /**
     * Creates the machine, powered off. Where the platform boots whatever it creates, the machine must be cut off from
     * every network until `startVm`, and be stopped again unless `start` is set.
     */
    createVm(request: VmRequest, context: ProviderContext): Promise<DeployedVm>;
    deleteResource(resource: Resource, context: CallContext): Promise<void>;
    /** Whether a replica volume still exists. Core replaces one that does not. */
    hasVolume?(volume: Volume, context: CallContext): Promise<boolean>;
    /**
     * Copies a replica volume into a new one, which whoever has the old one open cannot reach. Core asks for it when a
     * run that lost its lease may still write, even during this call. The copy must outlive the old volume. Without
     * this method, or where it resolves to `undefined`, the disk is copied from the source again.
     */
    forkVolume?(request: ForkRequest, context: ProviderContext): Promise<Volume | undefined>;
    /** Powers a machine on; success if it runs already. If this rejects, the machine must not be running. */
    startVm?(vm: DeployedVm, context: CallContext): Promise<void>;
    /** Cuts a machine's power, and resolves once it is off. Core calls it only when a cutover is undone. */
    stopVm?(vm: DeployedVm, context: CallContext): Promise<void>;
    /**
     * Present where volumes are filled in one go, and cannot be written again. Each sync then calls it for every disk in
     * place of `createVolume`, and `connect` is only read from.
     */
    uploadVolume?(request: UploadRequest, context: ProviderContext): Promise<Volume & {
        bytesSent: number;
    }>;
    /** Present where it can take a machine over while that runs. */
    readonly live?: LiveTarget;
    /** Absent where guests cannot be adapted. */
    readonly morphing?: Morphing;
}

/** Asks for a worker. Its keys are made for it alone. */
interface WorkerRequest {
    /** User data that adds the user and sets the host key: `#cloud-config` for Linux. It is secret: never store it. */
    cloudInit: string;
    /** The user that `cloudInit` adds. */
    username: string;
    /** That user's key as a line of `authorized_keys`, for platforms that want it apart. Absent for Windows. */
    publicKey?: string;
    /** The Ed25519 host key that `cloudInit` sets, for images with another means. As secret. Absent for Windows. */
    hostKey?: {
        privateKey: string;
        publicKey: string;
    };
    /** Those that are about to be attached, so that it can be placed near them. Absent for a pool's worker. */
    volumes?: readonly Volume[];
}
/** A temporary machine that disks are attached to. It is stored, so it holds no secrets. */
interface Worker {
    /** The platform's own id for it. */
    id: string;
    /** Its address, as seen from here. */
    host: string;
    /** As seen from here. Default 22. */
    sshPort?: number;
    /** As seen from here. Default 5986. */
    winrmPort?: number;
    /** As seen from here, if a forward stands between. Default: the port that the worker listens on. */
    httpsPort?: number;
    /** The provider's own notes. */
    details: JsonObject;
}
/** Asks for a volume to be attached to a running worker. */
interface AttachRequest {
    worker: Worker;
    volume: Volume;
    readOnly: boolean;
    /** The logical sector size that the worker must see. Absent where any will do. */
    sectorBytes?: number;
}
/** How to get into a worker. */
interface WorkerLogin {
    username: string;
    /** In OpenSSH's format. */
    privateKey?: string;
    /** Also given to `sudo`, if that asks. */
    password?: string;
    /** The host keys to accept, each as `TYPE BASE64`. For WinRM, certificates in PEM. */
    hostKeys: string[];
    /** `false` accepts any host key. Pass it only where the user has chosen that. Default `true`. */
    verifyHostKey?: boolean;
}
/** A logged-in connection to a worker. */
interface WorkerConnection {
    /** Runs commands as root. */
    readonly shell: Shell;
    /** Opens the worker's disks by path, or by `serial:` and their serial number. */
    openTransport(context: CallContext): Promise<ChunkTransport>;
    /** Safe to repeat. */
    close(): Promise<void>;
}
/** Logs in to a worker, once and without retrying. `@drover/transport` supplies it. */
type WorkerConnector = (worker: Worker, login: WorkerLogin, context: CallContext) => Promise<WorkerConnection>;
/** What the worker routine needs to know of a worker's operating system. */
interface WorkerSystem {
    readonly family: 'linux' | 'windows';
    /** The means for one worker: what it is created with, and how to log in to it. */
    credentials(): Promise<{
        request: WorkerRequest;
        login: WorkerLogin;
    }>;
    /** Keeps the worker from acting by itself on the disks that it is about to get. Safe to repeat. */
    prepare(shell: Shell, options: CallOptions): Promise<void>;
    /** Looks for a disk by what `attachVolume` gave. Resolves to `undefined` while it is not there. */
    findDisk(shell: Shell, locator: string, options: CallOptions): Promise<WorkerDevice | undefined>;
    /** Makes all writes durable, before the disks are detached. */
    flush(shell: Shell, devices: readonly string[]): Promise<void>;
    /** See {@link Workbench.install}. */
    installer?(shell: Shell): Workbench['install'];
}
/** An attached disk, as a worker sees it. */
interface WorkerDevice {
    /** Its path, or on Windows its number. */
    device: string;
    sizeBytes: number;
    sectorBytes: number;
    /** Whether the worker has mounted some of it by itself, or swaps to it. */
    isMounted?: boolean;
}
/** The part that a worker itself has in an attachment, such as logging in to an iSCSI target. */
interface AttachmentLink {
    /**
     * Connects the worker to what `attachVolume` gave. It is repeated while it resolves to `undefined`.
     *
     * @returns Where the disk shows up, in a form that `attachVolume` gives where there is no link.
     */
    open(shell: Shell, attachment: string, options: CallOptions): Promise<string | undefined>;
    /** Disconnects, before the volume is detached. It is skipped on a worker that is deleted after a failure. */
    close(shell: Shell, attachment: string): Promise<void>;
}
/** All that a provider supplies to get the worker routine and pools. Its `deleteResource` undoes both calls. */
interface WorkerPlatform {
    readonly connect: WorkerConnector;
    /** Default: Linux with cloud-init. `@drover/winrm` has one for Windows. Only the default can be pooled. */
    readonly system?: WorkerSystem;
    /** Boots a worker, and need not wait for SSH. Deleting it later must leave attached volumes alone. */
    createWorker(request: WorkerRequest, context: ProviderContext): Promise<Worker>;
    /**
     * Attaches a volume, and tracks the attachment so that deleting that detaches it.
     *
     * @returns Where it will show up in the worker: a path, or `serial:` and its serial number. With a `link`, what
     * that takes.
     */
    attachVolume(request: AttachRequest, context: ProviderContext): Promise<string>;
    /** Present where an attached volume shows up only once the worker connects to it. */
    readonly link?: AttachmentLink;
    /** The account that a Linux worker's one-off key is for. Default `drover`. */
    readonly username?: string | undefined;
    /** Replaces the one-off keys, for workers from a template that has no cloud-init. */
    readonly login?: WorkerLogin;
    /** How long a new worker may take to answer on SSH. Default 15 minutes. */
    readonly bootTimeoutMs?: number;
    /** How long an attached disk may take to show up. Default 5 minutes. */
    readonly attachTimeoutMs?: number;
}
/** A worker that is its borrower's alone until it is given back. */
interface BorrowedWorker {
    readonly worker: Worker;
    readonly connection: WorkerConnection;
    /**
     * Closes the connection, and ends the loan. Safe to repeat.
     *
     * @param condition `clean` has no disk attached; `ran-guest-code` has none either, but was open to a guest's
     * programs; `suspect` is anything else.
     */
    giveBack(condition: 'clean' | 'ran-guest-code' | 'suspect'): Promise<void>;
}
/** Lends workers, as a pool does. */
interface WorkerLender {
    borrow(context: CallContext): Promise<BorrowedWorker>;
}

/** Something that was, or was about to be, created on a platform. */
interface Resource {
    /** A UUID. Put it on the thing itself, as a tag or in its name: it is the proof of ownership. */
    id: string;
    /** The creator's own word for it, such as `snapshot` or `worker`. */
    kind: string;
    /** What is needed to find it again. It is stored, so it holds no secrets. */
    details: JsonObject;
}
/** Records resources so that they are deleted on every path, also after a crash. */
interface ResourceTracker {
    /** Durably records the intent to create something. Call it first, and tag the thing with the `id`. */
    track(kind: string, details?: JsonObject): Promise<Resource>;
    /** Merges in details that are known only after creation, such as the platform's own id. */
    update(resource: Resource, details: JsonObject): Promise<void>;
    /** Deletes it now. Core decides when everything else goes. */
    release(resource: Resource): Promise<void>;
}
/** What core passes to every provider and morpher call. */
interface CallContext {
    signal: AbortSignal;
    emit: EventListener;
}
/** What core passes to a check. */
interface CheckContext extends CallContext {
    /** Whether workers come from a pool, so that the run may need to create none. */
    hasWorkerPool?: boolean;
    /** For a source: whether the machine will be shut down before it is read. */
    shutsDown?: boolean;
}
/** What core passes to a provider call that may create something. */
interface ProviderContext extends CallContext {
    resources: ResourceTracker;
    /** The pool that the worker routine borrows from. Without one, it boots a worker for the call. */
    workers?: WorkerLender | undefined;
}
/** What sources and targets have in common. Creating a provider contacts nothing. */
interface Provider {
    readonly contractVersion: 1;
    /** The platform, such as `ova`. */
    readonly name: string;
    /** Says which installation this is, such as a URL or an absolute path. It is stored: no secrets. */
    readonly endpoint: string;
    /** Present where it works through temporary machines, which lets users give it a pool of them. */
    readonly workers?: WorkerPlatform | undefined;
    /** Present where it can run a container to its end, as some hooks need. */
    readonly jobs?: JobRunner | undefined;
    /** What its maps and options may name. It creates nothing. Callers use `listChoices`, which fills the gaps. */
    listChoices?(options?: CallOptions): Promise<Partial<Choices>>;
    /** Logs out, for whoever created it to call when done. It never rejects, and a later call logs in again. */
    close?(): Promise<void>;
    /** The passwords and tokens in use now. Core blanks them in events and errors. */
    secrets?(): Iterable<string>;
    /**
     * Deletes a tracked resource; needed by every provider that tracks any. The resource may never have been
     * created or may be gone already, which is success. Whatever lacks the resource's id must be left alone.
     */
    deleteResource?(resource: Resource, context: CallContext): Promise<void>;
}

export { concernOf as am, mapsShape as an, noEffect as ao, throwProblems as ap };
export type { ResourceTracker as $, AttachRequest as A, BorrowedWorker as B, Choices as C, DeployedVm as D, LiveTarget as E, Firmware as F, GuestNeeds as G, LiveTransfer as H, ImportProvider as I, JobContext as J, MachineRequest as K, LiveOutcome as L, Maps as M, MorphPlan as N, MorphRequest as O, Provider as P, Morphing as Q, NewVolume as R, Nic as S, TargetVm as T, OSMorpher as U, Vm as V, WorkerLender as W, PowerState as X, PreparedJob as Y, ProviderContext as Z, Resource as _, Volume as a, RunOptions as a0, RunResult as a1, Shell as a2, Size as a3, StorageMap as a4, SystemPackage as a5, TargetCheckRequest as a6, TargetDisk as a7, TargetNic as a8, UploadRequest as a9, VmRequest as aa, VolumeRequest as ab, VolumeSnapshot as ac, Workbench as ad, Worker as ae, WorkerConnection as af, WorkerConnector as ag, WorkerDevice as ah, WorkerLogin as ai, WorkerPlatform as aj, WorkerRequest as ak, WorkerSystem as al, MorphReport as b, AttachmentLink as c, CallContext as d, CheckContext as e, Choice as f, CloneRequest as g, CloudInitNeeds as h, Concern as i, CpuModel as j, Disk as k, DiskBus as l, DriverSet as m, ForkRequest as n, GuestOptions as o, GuestOs as p, GuestScript as q, GuestTool as r, IpAddress as s, JobPlace as t, JobRequest as u, JobRunner as v, Json as w, JsonObject as x, LiveRequest as y, LiveSource as z };
