import { R as Records, a as DiskReader, b as ReportingOptions, C as CallOptions, S as StateStore, E as EventListener, D as DroverError } from './types-u5eDJXWw.js';
export { B as BandwidthLimit, c as BlockDigest, d as ByteRange, e as ChunkSource, f as ChunkTransport, g as CopyOptions, h as CopyStats, i as DiskEvent, j as DiskLink, k as DiskWriter, l as DroverErrorOptions, m as DroverEvent, n as ErrorCode, L as Lease, N as NoticeEvent, P as ProgressEvent, o as ResourceEvent, p as StepEvent, q as SyncEvent, r as bandwidthLimit, s as copyDisk, t as isDroverError } from './types-u5eDJXWw.js';
import { E as ExportProvider, C as CheckReport, R as RestorePoint, D as Deployment, J as JournalledResource, A as AttachedDisk, S as Step, a as DeployRequest, b as SourceSnapshot, c as SyncResult, V as VerifyResult, d as CheckOptions, e as SyncSchedule, f as RepeatedSyncs, g as CutoverOptions, I as InOrder, h as ResourceDeleter, i as ValuesAfter, j as ReplicaOptions } from './types-9KUpjCUE.js';
export { k as CompareOptions, l as Comparison, M as MachineOptions, P as PartNames, m as PowerControl, n as RequiredKeys, o as ResourceScope, p as RetryPolicy, q as RunStepsOptions, r as SnapshotRequest, s as StepContext, t as compareDisks, u as defineStep, v as deployedVmSchema, w as runSteps, x as volumeSchema } from './types-9KUpjCUE.js';
import { I as ImportProvider, C as Choices, M as Maps, D as DeployedVm, V as Vm, T as TargetVm, a as Volume, b as MorphReport, F as Firmware, P as Provider, W as WorkerLender } from './types-DsvlbwnB.js';
export { A as AttachRequest, c as AttachmentLink, B as BorrowedWorker, d as CallContext, e as CheckContext, f as Choice, g as CloneRequest, h as CloudInitNeeds, i as Concern, j as CpuModel, k as Disk, l as DiskBus, m as DriverSet, n as ForkRequest, G as GuestNeeds, o as GuestOptions, p as GuestOs, q as GuestScript, r as GuestTool, s as IpAddress, J as JobContext, t as JobPlace, u as JobRequest, v as JobRunner, w as Json, x as JsonObject, L as LiveOutcome, y as LiveRequest, z as LiveSource, E as LiveTarget, H as LiveTransfer, K as MachineRequest, N as MorphPlan, O as MorphRequest, Q as Morphing, R as NewVolume, S as Nic, U as OSMorpher, X as PowerState, Y as PreparedJob, Z as ProviderContext, _ as Resource, $ as ResourceTracker, a0 as RunOptions, a1 as RunResult, a2 as Shell, a3 as Size, a4 as StorageMap, a5 as SystemPackage, a6 as TargetCheckRequest, a7 as TargetDisk, a8 as TargetNic, a9 as UploadRequest, aa as VmRequest, ab as VolumeRequest, ac as VolumeSnapshot, ad as Workbench, ae as Worker, af as WorkerConnection, ag as WorkerConnector, ah as WorkerDevice, ai as WorkerLogin, aj as WorkerPlatform, ak as WorkerRequest, al as WorkerSystem } from './types-DsvlbwnB.js';
import { z } from 'zod';

/** Builds a provider from documents, such as those in an endpoint file. */
interface ProviderFactory<P> {
    readonly connection: z.ZodType;
    readonly options: z.ZodType;
    /**
     * Validates both documents and contacts nothing.
     *
     * @param baseFolder What relative paths in the documents start from. Default: the working directory.
     * @throws `INVALID_INPUT`
     */
    create(documents: {
        connection: unknown;
        options?: unknown;
    }, baseFolder?: string): P;
}
/** What a provider package exports under the name `plugin`, so that tools can load it by package name. */
interface Plugin {
    readonly contractVersion: 1;
    readonly source?: ProviderFactory<ExportProvider>;
    readonly target?: ProviderFactory<ImportProvider>;
}

/**
 * Starts a ledger afresh, for a target that was just created or that something else has written to.
 *
 * @param target `zeroed` says whether the target is guaranteed to read as zero.
 */
declare function resetLedger(ledger: Records, target: {
    sizeBytes: number;
    zeroed: boolean;
}): Promise<void>;

/**
 * Starts a ledger afresh from what a target already holds, so that even the first copy sends only what differs.
 * Only digests travel. Flush the target first, since the ledger will vouch for what is read.
 *
 * @param options `sizeBytes` is the size of the disk that will be copied. Default: the target's.
 * @throws `UNSUPPORTED` if the reader has no `digests`, or `NO_SPACE` if the target is smaller.
 */
declare function surveyTarget(ledger: Records, target: DiskReader, options?: ReportingOptions & {
    sizeBytes?: number;
}): Promise<void>;

/**
 * Lists what a user may choose at an endpoint, each list sorted by name. For a source that keeps no lists of its
 * own, they are the networks and storage that its machines use.
 */
declare function listChoices(provider: ExportProvider | ImportProvider, options?: CallOptions): Promise<Choices>;

/** Options of {@link createLiveMigration}. */
interface LiveMigrationOptions {
    source: ExportProvider;
    /** Without one, the machine goes to another host of its source. */
    target?: ImportProvider | undefined;
    /** The machine's id or exact name at the source. */
    vm: string;
    store: StateStore;
    /** The state key. Default: derived from the endpoints and `vm`. */
    id?: string;
    /** Errors that it throws are ignored. */
    onEvent?: EventListener;
    /** Each map given here replaces that in the target's options. */
    maps?: Maps;
    /** Labels that the new host must have. Default: the platform chooses. */
    hostSelector?: Record<string, string> | undefined;
}

/** A live migration that has succeeded. */
interface LiveResult {
    /** The machine at the target. Absent if it only changed host. */
    vm?: DeployedVm | undefined;
    /** Where it ran before and runs now, as far as the platform says. */
    fromHost?: string | undefined;
    toHost?: string | undefined;
    /** In ISO 8601. */
    startedAt: string;
    finishedAt: string;
}

/** The move of one running machine, to another host or to another endpoint. */
interface LiveMigration {
    /** Its key in the store. */
    readonly id: string;
    /** Reports every problem at once. A problem is no error. It creates nothing. */
    check(options?: CallOptions): Promise<Omit<CheckReport, 'guest'>>;
    /**
     * Moves the machine. If that fails or is cancelled, the guest goes on at the source and the target is cleaned up;
     * a cancellation that comes too late gives the result. After a crash, it follows the transfer that was under way.
     *
     * @throws `LEASE_HELD`, `ABORTED`, or `PLATFORM_FAILED` with the platform's reason.
     */
    run(options?: CallOptions): Promise<LiveResult>;
    /** Cancels what a killed run left under way, and cleans up. Gives the result if the guest had moved already. */
    cancel(options?: CallOptions): Promise<LiveResult | undefined>;
    /** Reads the store alone. `unsettled` is under way, or was left by a run that was killed. */
    status(): Promise<'none' | 'unsettled' | 'done'>;
}
/**
 * Describes a live migration. It touches neither the platforms nor the store until a verb is called.
 *
 * @throws `INVALID_INPUT`, or `UNSUPPORTED` unless the providers have `live`, with one protocol.
 */
declare function createLiveMigration(options: LiveMigrationOptions): LiveMigration;

/**
 * Gives each disk its storage and each NIC its network, and a MAC if it has none.
 *
 * @param macSeed Tells this machine from other copies of the same source, so that generated MACs differ.
 */
declare function applyMaps(vm: Vm, maps: Maps, macSeed: string): TargetVm;

/** Validates a {@link Vm}; for the inputs and outputs of your own steps. */
declare const vmSchema: z.ZodType<Vm>;

/** Says which installation of which platform. */
interface EndpointRef {
    provider: string;
    endpoint: string;
}

/** What the store knows of a replica. */
interface ReplicaStatus {
    id: string;
    /** The machine, as it was named when the replica was created. */
    vm: string;
    source: EndpointRef;
    target: EndpointRef;
    /** The volumes that it has on the target, also before its first complete sync. */
    volumes: {
        diskId: string;
        volume: Volume;
    }[];
    /** Oldest first. */
    restorePoints: RestorePoint[];
    deployments: Deployment[];
    /** `starting` means that a cutover was killed after creating its machine; run it again to finish. */
    cutover: 'none' | 'starting' | 'done';
    /** In use by a run under way, or left by one that was killed. `cleanup` deletes them. */
    temporaryResources: JournalledResource[];
}
/** Options of {@link listReplicas}. */
interface ListReplicasOptions extends CallOptions {
    /** Is told of each replica whose state is damaged or from a newer release. Default: such a one fails the listing. */
    onUnreadable?: ((id: string, error: DroverError) => void) | undefined;
}
/** The status of every replica in a store, by id. It takes no lease and contacts no platform. */
declare function listReplicas(store: StateStore, options?: ListReplicasOptions): Promise<ReplicaStatus[]>;

/** What a deployment is going to do. */
interface DeployPlan {
    vm: TargetVm;
    /** The id of the restore point. */
    restorePoint: number;
    morph: boolean;
    start: boolean;
    emulatedDevices?: boolean;
    attachedDisks?: AttachedDisk[];
    requestId?: string;
}
/** A deployment's own volumes, in the order of the machine's disks. */
interface Clones {
    volumes: Volume[];
    /** The ids of their journalled resources. */
    resources: string[];
}
/** Marks a run as a cutover whose source is off. */
interface SourceShutdown {
    /** The journalled promise to power the source on again; empty if it was off already. */
    resources: string[];
    /** When it was asked to shut down, in ISO 8601; absent if it was off already. */
    requestedAt?: string;
}
/** The steps that make a machine from a restore point. None of them contacts the source. */
interface DeploySteps {
    /** Picks the restore point, applies the maps and checks the target. */
    planDeployment: Step<{
        request: DeployRequest;
        shutdown?: SourceShutdown;
    }, {
        plan: DeployPlan;
    }>;
    /** Picks the restore point for a morph that is only rehearsed, and checks nothing. */
    planRehearsal: Step<{
        request: DeployRequest;
    }, {
        plan: DeployPlan;
    }>;
    /** Clones the restore point, so that the replica stays as it is. */
    cloneVolumes: Step<{
        plan: DeployPlan;
    }, {
        clones: Clones;
    }>;
    /** Adapts the guest on the clones, if the plan says so. */
    morphGuest: Step<{
        plan: DeployPlan;
        clones: Clones;
    }, {
        morph?: MorphReport;
    }>;
    /** Creates the machine, powered off. From here on, cleanup spares it. */
    createVm: Step<{
        plan: DeployPlan;
        clones: Clones;
        morph?: MorphReport;
        shutdown?: SourceShutdown;
    }, {
        deployment: Deployment;
    }>;
    /** Powers the machine on, if the plan says so. */
    startVm: Step<{
        plan: Pick<DeployPlan, 'start'>;
        deployment: Deployment;
    }, {
        deployment: Deployment;
    }>;
}

/** The journal's owner for "power the source on again". Its resources have the machine's id as `vmId`. */
declare const sourcePower = "source-power";
/** How a cutover ends, where the default will not do. */
interface CutoverTerms {
    /** Whether a machine that does not start is kept, to be looked at. The source still comes on again. Default `false`. */
    keepUnstarted?: boolean;
    /** Leaves `revokeCutover` possible, until a `resumeCutover` without it or any deployment or removal. Default `false`. */
    revocable?: boolean;
}
/** The steps that only a cutover has. */
interface CutoverSteps {
    /** Journals that the source must be powered on again unless the cutover succeeds, then shuts it down. */
    shutDownSource: Step<{
        vm: Vm;
    }, {
        vm: Vm;
        shutdown: SourceShutdown;
    }>;
    /** Fails unless the snapshot is of a stopped machine, so that no write can be left behind. */
    confirmOffline: Step<{
        snapshot: SourceSnapshot;
    }>;
    /** Starts the new machine. If it does not start, it is deleted and the source is powered on again. */
    completeCutover: Step<{
        plan: DeployPlan;
        deployment: Deployment;
    } & CutoverTerms, {
        deployment: Deployment;
    }>;
    /** Finishes a cutover that was killed once its machine existed. That may have run since, so it is never deleted. */
    resumeCutover: Step<Pick<CutoverTerms, 'revocable'>, {
        deployment: Deployment;
    }>;
    /**
     * Stops the machine of a `revocable` cutover, deletes it with all that it has written, and powers the source on
     * again. The replica stays.
     */
    revokeCutover: Step;
}

/** The steps that delete things. */
interface RemovalSteps {
    /** Deletes what earlier runs left behind, and fails if it cannot. */
    deleteLeftovers: Step;
    /** Deletes the volumes, the restore points and then the state. Deployed machines stay. */
    deleteReplica: Step;
}

/** The steps that look at the source. */
interface SourceSteps {
    /** Finds the machine. */
    inspectSource: Step<object, {
        vm: Vm;
    }>;
    /** Fails with every problem at once. Given a `request`, it also checks that deployment. `shutsDown` is as for `check`. */
    checkEndpoints: Step<{
        vm: Vm;
        request?: DeployRequest;
        shutsDown?: boolean;
    }>;
    /** Fixes the point in time that later steps read. */
    snapshotSource: Step<{
        vm: Vm;
    }, {
        snapshot: SourceSnapshot;
        takenAt: string;
    }>;
}

/** The steps that bring the replica up to date. */
interface SyncSteps {
    /** Creates a volume for each disk that is new or has changed size, or whose volume is gone or within another run's reach. */
    prepareVolumes: Step<{
        snapshot: SourceSnapshot;
    }>;
    /** Copies what differs, and settles unknown firmware from the partition tables. */
    copyDisks: Step<{
        snapshot: SourceSnapshot;
    }, {
        copied: SyncResult['disks'];
        firmware: Firmware;
    }>;
    /** Snapshots the volumes, and lets go of restore points and volumes that are no longer needed. */
    saveRestorePoint: Step<{
        snapshot: SourceSnapshot;
        takenAt: string;
        firmware: Firmware;
    }, {
        restorePoint: RestorePoint;
    }>;
}

/** The step that proves the copy. */
interface VerifySteps {
    /** Compares every disk with its volume by content. Damage marks the restore points as suspect. */
    compareDisks: Step<{
        snapshot: SourceSnapshot;
    }, {
        verification: VerifyResult;
    }>;
}

/** The steps that a replica's verbs are made of. */
interface ReplicaSteps extends SourceSteps, SyncSteps, VerifySteps, DeploySteps, CutoverSteps, RemovalSteps {
}
/** The steps of that name, in that order. */
type StepList<Names extends readonly (keyof ReplicaSteps)[]> = {
    readonly [Index in keyof Names]: ReplicaSteps[Names[Index]];
};
/** The list of steps behind each verb. `deploy` and `cutover` take `{ request }` as their input. */
interface ReplicaVerbs {
    sync: StepList<[
        'inspectSource',
        'checkEndpoints',
        'snapshotSource',
        'prepareVolumes',
        'copyDisks',
        'saveRestorePoint'
    ]>;
    verify: StepList<['inspectSource', 'snapshotSource', 'compareDisks']>;
    deploy: StepList<['planDeployment', 'cloneVolumes', 'morphGuest', 'createVm', 'startVm']>;
    cutover: StepList<[
        'inspectSource',
        'checkEndpoints',
        'shutDownSource',
        'snapshotSource',
        'confirmOffline',
        'prepareVolumes',
        'copyDisks',
        'saveRestorePoint',
        'planDeployment',
        'cloneVolumes',
        'morphGuest',
        'createVm',
        'completeCutover'
    ]>;
}

/** Options of {@link Replica.run}. */
interface ReplicaRunOptions<Input extends object> extends CallOptions {
    input: Input;
    /** For resources that your own steps track. The owners `source` and `target` are the providers. */
    deleters?: Readonly<Record<string, ResourceDeleter>>;
}
/**
 * One machine's copy on a target. Every verb but `status` and a plain `check` holds the replica's lease, throws
 * `LEASE_HELD` while another run has it, and is safe to run again after a failure or a crash.
 */
interface Replica {
    /** Its key in the store. */
    readonly id: string;
    /** Reports every problem at once. A problem is no error. It creates nothing, unless asked to `inspectGuest`. */
    check(options?: CheckOptions): Promise<CheckReport>;
    /** Copies all data the first time and changes after that, and saves a restore point. */
    sync(options?: CallOptions): Promise<SyncResult>;
    /** Syncs again and again, and holds the lease only during each sync. Every one emits `sync-finish`. */
    syncRepeatedly(options?: SyncSchedule & CallOptions): Promise<RepeatedSyncs>;
    /**
     * Compares the replica with the source as it is now, by content. The next sync repairs what differs.
     *
     * @throws `NOT_FOUND` before the first complete sync.
     */
    verify(options?: CallOptions): Promise<VerifyResult>;
    /** Makes a machine from a clone of a restore point. It does not contact the source. */
    deploy(options?: DeployRequest & CallOptions): Promise<Deployment>;
    /**
     * Shuts the source down, syncs and deploys. If that fails, the source is powered on again. Once it has
     * succeeded, a repeat changes nothing and gives the same result.
     */
    cutover(options?: CutoverOptions): Promise<Deployment>;
    /** Reads the store alone. */
    status(): Promise<ReplicaStatus>;
    /**
     * Deletes what a killed run left behind, as every other verb also tries to.
     *
     * @throws `CLEANUP_FAILED`
     */
    cleanup(options?: CallOptions): Promise<void>;
    /**
     * Deletes the replica's volumes, restore points and state. The source and deployed machines stay.
     *
     * @throws `CLEANUP_FAILED`
     */
    remove(options?: CallOptions): Promise<void>;
    /** The steps of this replica, for lists of your own. */
    readonly steps: ReplicaSteps;
    /** The list behind each verb. */
    readonly verbs: ReplicaVerbs;
    /** Runs any list of steps with the replica's lease, journal and events; see {@link runSteps}. */
    run<Input extends object, const Steps extends readonly Step[]>(steps: Steps & InOrder<Input, Steps>, options: ReplicaRunOptions<Input>): Promise<ValuesAfter<Input, Steps>>;
}
/**
 * Describes a replica. It touches neither the platforms nor the store until a verb is called.
 *
 * @throws `INVALID_INPUT`, or `UNSUPPORTED` if a provider follows another contract version.
 */
declare function createReplica(options: ReplicaOptions): Replica;

/** Options of {@link fileStore}. */
interface FileStoreOptions {
    /**
     * How long the lease of a silent process on another host or in another container lasts. Default 60,000.
     * On this host, a lease ends with its process.
     */
    leaseExpiryMs?: number;
}
/** Keeps state in a folder that only its owner can read. Every write survives a crash or a power cut. */
declare function fileStore(folder: string, options?: FileStoreOptions): StateStore;

/** Options of {@link moveState}. */
interface MoveStateOptions extends CallOptions {
    from: StateStore;
    to: StateStore;
    /** Such as replicas' ids. Default: all, which takes plans and pools along. */
    keys?: readonly string[] | undefined;
}
/**
 * Moves state to another store, so that replicas go on there without copying anything again. Each key leaves a
 * mark behind, which makes a run that still uses the old store fail. After a failure or a crash, run it again.
 *
 * @returns The keys that it moved.
 * @throws `LEASE_HELD` while a run has one, `NOT_FOUND` for one of `keys`, or `ALREADY_EXISTS` if `to` has one.
 */
declare function moveState({ from, to, keys, signal }: MoveStateOptions): Promise<string[]>;

/** Options of {@link createWorkerPool}. */
interface WorkerPoolOptions {
    /** A source or target that has `workers`. */
    provider: Provider;
    /** Processes that share a store and an `id` share the pool. */
    store: StateStore;
    /** Names its state. Default: derived from the provider's endpoint. */
    id?: string;
    /** How many workers `maintain` keeps, busy or idle. Default 0. */
    minWorkers?: number;
    /** Borrowers beyond this many wait. Default 4, or `minWorkers` if that is more. At most 256. */
    maxWorkers?: number;
    /** `maintain` deletes workers above the minimum that were idle for this long. Default 10 minutes. */
    idleMs?: number;
    /** How long a borrower waits for a worker to come free. Default one hour. */
    waitMs?: number;
    /**
     * At least 32 random characters, from which the workers' keys are derived, so that none is stored. Give every
     * process the same one. Default: a new one, with which workers left by another process are replaced.
     */
    secret?: string;
    /**
     * Whether a worker in which a guest's programs have run as root may be lent again. Turn it on only if you
     * trust every guest with the disks of the others. Default `false`.
     */
    reuseAfterMorphing?: boolean;
    /** For what `maintain` and `drain` do. A borrower gets its own events. Errors that it throws are ignored. */
    onEvent?: EventListener;
}

/** How many workers a pool has. */
interface WorkerPoolStatus {
    idle: number;
    /** Starting, lent out, or left by a process that was killed. */
    busy: number;
}
/** Workers that outlive a run, so that the next one need not wait for a boot. It starts no timer of its own. */
interface WorkerPool extends WorkerLender {
    readonly id: string;
    /**
     * Deletes workers that are unhealthy, idle for too long or left by a crash, and boots the minimum. Call it at
     * the start, and then every minute or so.
     *
     * @throws `CLEANUP_FAILED`, or the error of a worker that did not start.
     */
    maintain(options?: CallOptions): Promise<WorkerPoolStatus>;
    /** Reads the store alone. */
    status(options?: CallOptions): Promise<WorkerPoolStatus>;
    /**
     * Deletes every worker, waiting for those that are lent out.
     *
     * @throws `CLEANUP_FAILED` or `TIMEOUT`.
     */
    drain(options?: CallOptions): Promise<void>;
}
/**
 * Describes a pool of workers, to be given to replicas as `sourceWorkers` or `targetWorkers`. It creates nothing
 * until a worker is borrowed or `maintain` is called.
 *
 * @throws `INVALID_INPUT`, or `UNSUPPORTED` if the provider boots no workers.
 */
declare function createWorkerPool(options: WorkerPoolOptions): WorkerPool;

export { AttachedDisk, CallOptions, CheckOptions, CheckReport, Choices, CutoverOptions, DeployRequest, DeployedVm, Deployment, DiskReader, DroverError, EventListener, ExportProvider, Firmware, ImportProvider, InOrder, JournalledResource, Maps, MorphReport, Provider, Records, RepeatedSyncs, ReplicaOptions, ReportingOptions, ResourceDeleter, RestorePoint, SourceSnapshot, StateStore, Step, SyncResult, SyncSchedule, TargetVm, ValuesAfter, VerifyResult, Vm, Volume, WorkerLender, applyMaps, createLiveMigration, createReplica, createWorkerPool, fileStore, listChoices, listReplicas, moveState, resetLedger, sourcePower, surveyTarget, vmSchema };
export type { Clones, CutoverSteps, CutoverTerms, DeployPlan, DeploySteps, EndpointRef, FileStoreOptions, ListReplicasOptions, LiveMigration, LiveMigrationOptions, LiveResult, MoveStateOptions, Plugin, ProviderFactory, RemovalSteps, Replica, ReplicaRunOptions, ReplicaStatus, ReplicaSteps, ReplicaVerbs, SourceShutdown, SourceSteps, StepList, SyncSteps, VerifySteps, WorkerPool, WorkerPoolOptions, WorkerPoolStatus };
