import { DroverError, ByteRange, DiskReader, DiskWriter, Vm, DeployedVm, ExportProvider, ImportProvider, StateStore, Worker, WorkerLogin, WorkerConnector, ChunkTransport } from '../core/index.js';

/** What a simulator or stub passes each of its calls through, so that the suite can fail them. */
interface Gate {
    /** A call that only looks. `name` is for reports, such as `GET /volumes`. */
    read<T>(name: string, work: () => T | Promise<T>): Promise<T>;
    /** A call that may change something. */
    change<T>(name: string, work: () => T | Promise<T>): Promise<T>;
}
/**
 * - `refusal`: the call fails for good, and has no effect.
 * - `lost-reply`: it has its effect, and the caller sees a broken connection.
 * - `cancellation`: it has its effect, and the run is cancelled meanwhile.
 * - `crash`: it has its effect, and the caller dies without cleaning up.
 */
type FaultMode = 'refusal' | 'lost-reply' | 'cancellation' | 'crash';
/** What a {@link Gate} throws. A server drops the connection if it is `retryable`, and otherwise answers with an error. */
declare class InjectedFault extends DroverError {
    constructor(mode: FaultMode, call: string);
}
/** A gate that fails one call. */
declare class FaultInjector implements Gate {
    /** The call that was failed since {@link arm}, if the run came that far. */
    struck: string | undefined;
    private plan;
    /** Whether the caller is to be thought dead. Until {@link disarm}, every call fails. */
    get hasCrashed(): boolean;
    /**
     * Fails a later call. Only a refusal counts reads too.
     *
     * @param index Which one, from 0.
     * @param options With `repeatedReads: false`, only the first read of each name counts.
     * @returns The signal to run with, which a cancellation or crash aborts.
     */
    arm(mode: FaultMode, index: number, options?: {
        repeatedReads?: boolean;
    }): AbortSignal;
    disarm(): void;
    read<T>(name: string, work: () => T | Promise<T>): Promise<T>;
    change<T>(name: string, work: () => T | Promise<T>): Promise<T>;
    private pass;
}

/** A sparse disk of any size. Its clones share the blocks that neither has changed. */
declare class MemoryDisk {
    readonly sizeBytes: number;
    /** A stored block is never changed, and never all zero. The last ends where the disk did. */
    private blocks;
    constructor(sizeBytes: number);
    /** A disk that starts with `content`. */
    static from(content: Uint8Array, sizeBytes?: number): MemoryDisk;
    /** Default: the whole disk. */
    read(offset?: number, length?: number): Buffer;
    write(data: Uint8Array, offset: number): this;
    zero(range: ByteRange): this;
    /** @param sizeBytes At least the present size. */
    clone(sizeBytes?: number): MemoryDisk;
    /** The spans that differ from `other`, or without one from zeroes: ascending, joined, and in units of `unitBytes`. */
    differences(other?: MemoryDisk, unitBytes?: number): ByteRange[];
    /** Reads the disk as it is at each call. */
    reader(): DiskReader;
    /** Its writes take effect at once. */
    writer(): DiskWriter;
    private blockAt;
    private change;
    private pieces;
}

/** A machine of a {@link MemoryPlatform}. Write to its disks as its guest would. */
interface MemoryMachine {
    /** Its disks take their sizes from `disks`. */
    vm: Vm;
    disks: MemoryDisk[];
}
/** A platform in memory, as a source with change tracking and as a target. It is the suite's other side, and a model to read. */
declare class MemoryPlatform {
    private readonly gate;
    /** By id: those that were added, and those that were deployed. */
    readonly machines: Map<string, MemoryMachine>;
    /** By resource id. */
    private readonly things;
    private readonly endpoint;
    /** @param gate Every call passes it. */
    constructor(gate?: Gate);
    /** Adds a running Linux machine with one NIC on the network `lan`. `vm` overrides any of that. */
    addMachine(name: string, disks: MemoryDisk[], vm?: Partial<Vm>): MemoryMachine;
    /** One line for each thing that exists, sorted. */
    inventory(): string[];
    /** Deletes a deployed machine and its volumes, as its owner would. */
    deleteMachine({ id }: DeployedVm): void;
    /** @throws `NOT_FOUND` */
    machine(id: string): MemoryMachine;
    source(): ExportProvider;
    /** Its new volumes hold old data, as the worst real ones do. */
    target(): ImportProvider;
    private provider;
    private create;
    private describe;
    private setPower;
    private diskOf;
    private missing;
}

/** A state store whose leases a test can end. */
interface MemoryStore extends StateStore {
    /** Lets the lease of `key` run out as if its holder were frozen: that learns of it only at its next write. */
    expire(key: string): void;
}
/** A state store that lasts as long as the process. */
declare function memoryStore(): MemoryStore;

/** What a simulated platform says of a worker's machine. */
interface SimulatedWorker {
    /** The cloud-init data that it was booted with. */
    cloudInit: string;
    /** What is attached now, by serial number, or by a device's name such as `xvdb`. */
    disks: ReadonlyMap<string, MemoryDisk>;
}
/**
 * Stands in for SSH, so that a provider's workers can be tested against a simulator. Use it as the `connect` of
 * the provider's `workers`. Its shell answers what the worker routine asks, and runs nothing.
 *
 * @param find Gives the machine that answers at the worker's address, if any does. It may refuse the login by throwing.
 */
declare function memoryWorkers(find: (worker: Worker, login: WorkerLogin) => SimulatedWorker | undefined): WorkerConnector;

/** One test of a suite, for any test runner: `for (const { name, run } of suite) test(name, run)`. */
interface ConformanceCase {
    name: string;
    /** Rejects with what is wrong. */
    run(): Promise<void>;
}
/** Options of {@link sourceSuite} and {@link targetSuite}. */
interface SuiteOptions {
    /** Whether a read is refused even if one of the same name came before it. `false` is quicker. Default `true`. */
    repeatedReads?: boolean;
    /** Each kind of fault strikes only one in so many calls, each kind from another start. It is quicker. Default 1. */
    faultStride?: number;
}
/** What the fixtures of sources and targets share. */
interface PlatformFixture {
    /** One line for each thing on the platform, in any order. The suite compares them to find leaks and losses. */
    inventory(): string[] | Promise<string[]>;
    /** Called once, however the test ends. */
    close?(): void | Promise<void>;
}

/** A platform with one machine. */
interface SourceFixture extends PlatformFixture {
    source: ExportProvider;
    /** The machine's name. */
    vm: string;
    /** Changes a disk as the guest would. `disk` counts from 0. */
    write(disk: number, offset: number, data: Buffer): void | Promise<void>;
}
/** Makes a fresh platform, whose machine's disks start with `disks` and are zero beyond, and whose calls pass `gate`. */
type SourceSetUp = (request: {
    disks: Buffer[];
    gate: Gate;
}) => SourceFixture | Promise<SourceFixture>;
/** The tests that every `ExportProvider` must pass. */
declare function sourceSuite(setUp: SourceSetUp, options?: SuiteOptions): ConformanceCase[];

/** An empty store. */
interface StoreFixture {
    /** Opens it, as one more process would. */
    open(): StateStore | Promise<StateStore>;
    /** Makes it seem that the holder of `key` is on another host, and has been silent for longer than its lease. */
    expire(key: string): void | Promise<void>;
    /** Called once, however the test ends. */
    close?(): void | Promise<void>;
}
/** The tests that every `StateStore` must pass. */
declare function storeSuite(setUp: () => StoreFixture | Promise<StoreFixture>): ConformanceCase[];

/** A platform to deploy to. The suite's machine has 1 CPU, 512 MiB, two small disks, and a NIC on the network `lan`. */
interface TargetFixture extends PlatformFixture {
    target: ImportProvider;
    /** Opens a deployed machine's disks in their order, without the provider. */
    openDisks(vm: DeployedVm): DiskReader[] | Promise<DiskReader[]>;
    /** Deletes a deployed machine and all that belongs to it, as its owner would. */
    deleteVm(vm: DeployedVm): void | Promise<void>;
    /** Whether a machine runs. Without it, the suite starts none. */
    isRunning?(vm: DeployedVm): boolean | Promise<boolean>;
    /** Whether deployments open a workbench, on which the suite changes nothing. Default `false`. */
    morphs?: boolean;
}
/** Makes a fresh platform whose calls pass `gate`. */
type TargetSetUp = (request: {
    gate: Gate;
}) => TargetFixture | Promise<TargetFixture>;
/** The tests that every `ImportProvider` must pass. */
declare function targetSuite(setUp: TargetSetUp, options?: SuiteOptions): ConformanceCase[];

/** A transport with one disk. */
interface TransportFixture {
    transport: ChunkTransport;
    /** What opens that disk. */
    disk: string;
    /** What opens no disk. */
    missingDisk: string;
    /** What the disk would hold after a power cut, read without the transport. */
    content(): Uint8Array | Promise<Uint8Array>;
    /** Called once, however the test ends. */
    close?(): void | Promise<void>;
}
/** The tests that every `ChunkTransport` must pass. `setUp` makes a disk that holds `content`. */
declare function transportSuite(setUp: (content: Buffer) => TransportFixture | Promise<TransportFixture>): ConformanceCase[];

export { FaultInjector, InjectedFault, MemoryDisk, MemoryPlatform, memoryStore, memoryWorkers, sourceSuite, storeSuite, targetSuite, transportSuite };
export type { ConformanceCase, FaultMode, Gate, MemoryMachine, MemoryStore, PlatformFixture, SimulatedWorker, SourceFixture, SourceSetUp, StoreFixture, SuiteOptions, TargetFixture, TargetSetUp, TransportFixture };
