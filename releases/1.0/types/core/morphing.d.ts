import { MorphRequest, RunOptions, RunResult, SystemPackage, TargetNic, MorphReport, MorphPlan, GuestScript } from './index.js';
import { DroverError } from './index.js';
import 'zod';

/** One byte to a character, so that a file in any encoding is written back as it was. */
declare const bytesToText: (bytes: Uint8Array) => string;
/** An error with the code `MORPH_FAILED`. */
declare function morphFailed(message: string): DroverError;
/** The command that runs a fixed POSIX script, with data as its positional parameters. */
declare function script(text: string, ...parameters: string[]): string[];
/** A Linux workbench for the length of one morph: its shell, its programs, and what has to be undone on it. */
declare class Commands {
    private readonly workbench;
    private readonly signal;
    private readonly undoSteps;
    private urgentSteps;
    private constructor();
    /** Runs `work`, and then whatever it left with {@link Commands.undoLater}, newest first, however it ended. */
    static during<T>(workbench: MorphRequest['workbench'], signal: AbortSignal | undefined, work: (commands: Commands) => Promise<T>): Promise<T>;
    /** Runs a command, and resolves however it exits. */
    attempt(command: readonly string[], options?: RunOptions): Promise<RunResult>;
    /**
     * Runs a command, and resolves to its output as {@link bytesToText} gives it.
     *
     * @param action Completes "Could not …".
     * @throws `MORPH_FAILED` with the end of its error output, and the `remedy`.
     */
    run(action: string, command: readonly string[], { remedy, ...options }?: RunOptions & {
        remedy?: string;
    }): Promise<string>;
    /**
     * Leaves a command for the end. Leave it before doing what it undoes, and make it succeed if that never happened.
     *
     * @param action Completes "Could not …".
     */
    undoLater(action: string, command: readonly string[]): void;
    /** The same, ahead of all that {@link Commands.undoLater} has left or will leave: for unmounting. */
    undoFirst(action: string, command: readonly string[]): void;
    /**
     * Makes an empty folder to mount a guest on.
     *
     * @param unmountScript Unmounts and removes the folder `$1`. It runs at the end, before all else is undone.
     */
    mountPoint(unmountScript: string): Promise<string>;
    /**
     * Makes sure that the workbench has some programs, and installs them where it can.
     *
     * @param purpose Completes "It is needed to …".
     * @throws `MISSING_PROGRAM`
     */
    require(programs: Record<string, SystemPackage>, purpose: string): Promise<void>;
    /** With no signal, so that a cancelled morph still leaves nothing mounted. One failure stops no later step. */
    private undo;
}

/** A physical interface that the guest's settings speak of. */
interface ConfiguredInterface {
    name?: string | undefined;
    /** In lower case with colons. */
    mac?: string | undefined;
    /** Without prefix lengths. */
    addresses: string[];
}
/** A NIC, and what the guest knows it as. */
interface NicMatch<Configured extends ConfiguredInterface = ConfiguredInterface> {
    nic: TargetNic;
    /** Absent for a NIC that the guest does not configure. */
    configured?: Configured | undefined;
    /** Set where nothing but their order ties the two. */
    byOrder?: boolean;
}
/** Pairs NICs with interfaces by MAC, then by address, then by expected name, and last by order. */
declare function matchNics<Configured extends ConfiguredInterface>(nics: readonly TargetNic[], interfaces: Configured[]): {
    matches: NicMatch<Configured>[];
    unmatched: Configured[];
};

/** The sentences of a {@link MorphReport}, while they are being collected. */
declare class MorphNotes implements Pick<MorphReport, 'found' | 'changes' | 'deferred' | 'warnings'> {
    readonly found: string[];
    readonly changes: string[];
    readonly deferred: string[];
    readonly warnings: string[];
}

/** A user's `rootDisk`, taken apart. */
interface RootChoice {
    /** The index of a disk. */
    disk?: number;
    /** Absent for anything on that disk. */
    partition?: number;
    /** In place of a disk: a name such as `/dev/VG/LV` or `UUID=…`. */
    name?: string;
    /** A btrfs subvolume, from the top of its filesystem. */
    subvolume?: string;
}
/**
 * Reads `guest.rootDisk`.
 *
 * @returns `undefined` if the user has not chosen. Forklift's `first` and an empty text count as that.
 * @throws `INVALID_INPUT`
 */
declare function parseRootChoice({ vm, guest }: Pick<MorphPlan, 'vm' | 'guest'>): RootChoice | undefined;

/** The user's scripts for one family, with defaults filled in, no byte-order mark, and that family's line ends. */
declare function scriptsFor({ guest }: Pick<MorphPlan, 'guest'>, family: 'linux' | 'windows'): Required<GuestScript>[];

/** A disk or partition of the guest, or a volume that is stacked on some, as a Linux workbench sees it. */
interface GuestVolume {
    device: string;
    /** The index of its disk. Absent for a stacked volume. */
    disk?: number | undefined;
    /** 0 for a whole disk. */
    partition?: number | undefined;
    /** What it holds, in blkid's words, such as `ext4` or `crypto_LUKS`. */
    type?: string | undefined;
    uuid?: string | undefined;
    label?: string | undefined;
    partitionUuid?: string | undefined;
    partitionLabel?: string | undefined;
    /** A GUID in lower case, or an MBR type such as `0xef`. */
    partitionType?: string | undefined;
    /** Of a whole disk: its GPT GUID or MBR signature, in lower case. */
    tableId?: string | undefined;
}
/** Lists the guest's disks and their partitions, in order. */
declare function probeDisks(commands: Commands, devices: readonly string[]): Promise<GuestVolume[]>;
/** The same for volumes that were opened on top of those. Gives a list for each device: it, and its partitions. */
declare function probeStacked(commands: Commands, devices: readonly string[]): Promise<GuestVolume[][]>;
/** Names a disk or partition as `rootDisk` takes it, such as `/dev/sdb2`. */
declare function describeVolume({ disk, partition }: GuestVolume): string;
/** Whether it is an EFI system partition with a FAT filesystem. */
declare function isEfiPartition({ type, partitionType }: GuestVolume): boolean;

export { Commands, MorphNotes, bytesToText, describeVolume, isEfiPartition, matchNics, morphFailed, parseRootChoice, probeDisks, probeStacked, script, scriptsFor };
export type { ConfiguredInterface, GuestVolume, NicMatch, RootChoice };
