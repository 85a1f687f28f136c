import { z } from 'zod';
import { C as CallOptions, e as ChunkSource, b as ReportingOptions, R as Records, B as BandwidthLimit, d as ByteRange, a as DiskReader, h as CopyStats, D as DroverError, S as StateStore, E as EventListener, L as Lease } from './types-u5eDJXWw.js';
import { V as Vm, x as JsonObject, P as Provider, Z as ProviderContext, e as CheckContext, i as Concern, d as CallContext, z as LiveSource, b as MorphReport, D as DeployedVm, a as Volume, a7 as TargetDisk, M as Maps, I as ImportProvider, U as OSMorpher, o as GuestOptions, W as WorkerLender, _ as Resource, $ as ResourceTracker } from './types-DsvlbwnB.js';

/** All the disks of a machine at one point in time. It is stored, so it holds no secrets. */
interface SourceSnapshot {
    /** The machine at that time, with the exact size of each disk. */
    vm: Vm;
    /** `offline` if the machine was stopped, `quiesced` if its filesystems were frozen, otherwise `crash`. */
    consistency: 'offline' | 'quiesced' | 'crash';
    /** By disk id: the token that a later reader's `changesSince` takes to list changes after this snapshot. */
    changeTokens?: Record<string, string>;
    /** Ids of tracked resources that change tracking needs. They stay until the next complete sync. */
    retainedResources?: string[];
    /** The provider's own notes. */
    details: JsonObject;
}
/** Asks for a {@link SourceSnapshot}. */
interface SnapshotRequest {
    vm: Vm;
    /** The snapshot behind the last complete sync, if there is one. */
    previous?: SourceSnapshot;
    /** The ids of disks that will not be read. They are missing from `vm`, and need not be captured. */
    excludedDisks?: readonly string[];
}
/** Power control. Core uses it in a cutover and nowhere else. */
interface PowerControl {
    /** Shuts the guest down, and resolves once the machine is off. */
    shutdown(vmId: string, context: CallContext): Promise<void>;
    /** Powers the machine on; success if it runs already. */
    start(vmId: string, context: CallContext): Promise<void>;
}
/** A platform that machines are read from. */
interface ExportProvider extends Provider {
    /** Yields every machine. Trouble with one machine is a concern on it, not an error. */
    listVms(options?: CallOptions): AsyncIterable<Vm>;
    /**
     * Finds one machine by id or exact name.
     *
     * @throws `NOT_FOUND`, or `INVALID_INPUT` if several machines have that name.
     */
    getVm(idOrName: string, options?: CallOptions): Promise<Vm>;
    /** Fixes a point in time. Resources tracked here are deleted when the run ends, unless retained. */
    createSnapshot(request: SnapshotRequest, context: ProviderContext): Promise<SourceSnapshot>;
    /** Gives access to a snapshot's disks, by disk id. Resources tracked here go once it is closed. */
    connect(snapshot: SourceSnapshot, context: ProviderContext): Promise<ChunkSource>;
    /** Looks for trouble beyond the machine's own `concerns`. It creates nothing. */
    check?(vm: Vm, context: CheckContext): Promise<Concern[]>;
    /** Absent where the source cannot run, as with files. */
    readonly power?: PowerControl;
    /** Present where it can move a machine while that runs. */
    readonly live?: LiveSource;
}

/** Options of {@link compareDisks}. */
interface CompareOptions extends ReportingOptions {
    /** The target's ledger. With it, damage is told apart from later changes, and the next copy repairs both. */
    ledger?: Records;
    /** Paces the reads of remote disks. */
    bandwidth?: BandwidthLimit | undefined;
    /** Names the disk in progress events. Default `disk`. */
    subject?: string;
}
/** How two disks differ, in whole blocks of 64 KiB. */
interface Comparison {
    identical: boolean;
    differingBytes: number;
    /** Bytes of the target that no longer hold what the copier wrote. Always 0 without a ledger. */
    damagedBytes: number;
    /** The first 100 ranges that differ. */
    differences: ByteRange[];
}
/**
 * Compares `source` with the start of `target` byte by byte, wherever either holds data. A reader that can
 * digest its blocks where they live does that instead of sending them. The verdict rests on neither change
 * tracking nor stored digests.
 *
 * @throws `INVALID_INPUT` if the target is smaller.
 */
declare function compareDisks(source: DiskReader, target: DiskReader, options?: CompareOptions): Promise<Comparison>;

/** Every problem that a check found. */
interface CheckReport {
    /** Whether no concern is an error. */
    ok: boolean;
    concerns: Concern[];
    /** What morphing would find and do. Present after `inspectGuest`, if it would succeed. */
    guest?: MorphReport;
}
/** A complete copy of a machine at one time, which can be deployed with the source gone. */
interface RestorePoint {
    /** Counts from 1 and is never used twice. */
    id: number;
    /** When the source snapshot was taken, in ISO 8601. */
    takenAt: string;
    consistency: SourceSnapshot['consistency'];
    vm: Vm;
    /** Whether `verify` found the replica altered while this point existed. It is then deployed only by id. */
    suspect: boolean;
}
/** What a sync did. */
interface SyncResult {
    restorePoint: RestorePoint;
    disks: (CopyStats & {
        id: string;
    })[];
}
/** How the replica compares with the source as it is now. */
interface VerifyResult {
    identical: boolean;
    /** A disk that only one side has, or whose size changed, differs in full. */
    disks: (Comparison & {
        id: string;
    })[];
}
/** A machine made from a restore point. It is its owner's: `remove` leaves it. */
interface Deployment {
    vm: DeployedVm;
    /** The name that was asked for, which the target may have adjusted. */
    requestedName: string;
    /** That of the request, if it had one. */
    requestId?: string;
    /** The id of the restore point. */
    restorePoint: number;
    /** In ISO 8601. */
    createdAt: string;
    /** Whether the source was running when it was copied, so that its later writes are missing. */
    pointInTime: boolean;
    /** Whether Drover powered it on. */
    started: boolean;
    /**
     * From when the source was asked to shut down until this machine was powered on, or created if it was not to
     * start. The guest's own boot comes on top. Absent unless a cutover shut the source down.
     */
    downtimeMs?: number;
    /** Absent for a plain copy. */
    morph?: MorphReport;
    /** By disk id: the volumes of the `sharedDisks` that were asked for. */
    sharedVolumes?: Record<string, Volume>;
}
/** Validates a {@link Volume}, for a step's input or output. */
declare const volumeSchema: z.ZodType<Volume>;
/** Validates a {@link DeployedVm}, for a step's input or output. */
declare const deployedVmSchema: z.ZodType<DeployedVm>;

/** Names for the parts of a new machine, where the target's own would not do. */
interface PartNames {
    /** By disk id: what holds its data, such as a persistent volume claim. */
    volumes?: Record<string, string>;
    /** By disk id: the device in the machine's definition. */
    disks?: Record<string, string>;
    /** By NIC id: the same. */
    nics?: Record<string, string>;
}

/** How often and how soon to try again after a retryable error. */
interface RetryPolicy {
    /** Tries in all. */
    attempts: number;
    /** The first pause, which doubles each time up to a minute, less up to half at random. Default 1,000. */
    delayMs?: number;
}
/** Options of {@link retry}. */
interface RetryOptions extends RetryPolicy, CallOptions {
    /** Can forbid the repeat of a retryable error, as of a call that may have taken effect. */
    mayRepeat?(error: DroverError): boolean;
    /** Called before each pause, with the number of the attempt that failed. */
    onRetry?(error: DroverError, attempt: number, delayMs: number): void;
}
/** Calls `work` until it succeeds, fails with an error that is not retryable, or runs out of attempts. */
declare function retry<T>(work: (attempt: number) => Promise<T>, options: RetryOptions): Promise<T>;

/** When to sync again, and when to stop. With nothing to stop them, syncs go on until they are cancelled. */
interface SyncSchedule {
    /** From the start of one sync to the start of the next. Default: no pause with `untilDeltaBytes` or `maxSyncs`, else 5 minutes. */
    intervalMs?: number;
    /** Stop once a sync had to change no more than this. */
    untilDeltaBytes?: number;
    /** Stop after this many, so that a busy guest cannot keep it going. Default 20 with `untilDeltaBytes`. */
    maxSyncs?: number;
    /**
     * Stop at this time and no earlier, with a last sync timed to end just before it. A sync that is under way is
     * finished first. It excludes the two above.
     */
    until?: Date;
    /** Abort this to stop now. A sync that is under way is finished first, and it is no error. */
    finish?: AbortSignal;
}
/** How repeated syncs ended. */
interface RepeatedSyncs {
    /** How many were completed; at least one. */
    syncs: number;
    last: SyncResult;
    /** What the last one had to write or zero. */
    deltaBytes: number;
    reason: 'small-delta' | 'max-syncs' | 'time' | 'finished';
}

/** Options of {@link createReplica}. */
interface ReplicaOptions {
    source: ExportProvider;
    target: ImportProvider;
    /** The machine's id or exact name at the source. */
    vm: string;
    store: StateStore;
    /** The state key. Default: derived from both endpoints and `vm`. Set it if the source may move. */
    id?: string;
    /** Errors that it throws are ignored. */
    onEvent?: EventListener;
    /** Each map given here replaces that in the target's options. */
    maps?: Maps;
    /** The ids of disks to leave out. An id that the machine lacks is an error. */
    excludeDisks?: readonly string[];
    /** Default: the target's own. */
    morphers?: readonly OSMorpher[];
    /** Passphrases, the choice of root, and scripts, for morphing. */
    guest?: GuestOptions;
    /** How many restore points to keep. Default 2. */
    keepRestorePoints?: number;
    /** How many disks to work on at once. Default 4. */
    parallelDisks?: number;
    /** Shared by all disks, and by every replica that is given the same one. Default: no limit. */
    bandwidth?: BandwidthLimit;
    /** A pool to borrow the source's workers from. Default: each run boots its own, where the source needs any. */
    sourceWorkers?: WorkerLender;
    /** The same for the target. */
    targetWorkers?: WorkerLender;
    /** For steps that fail with a retryable error. Default: 3 attempts. */
    retry?: RetryPolicy;
    /** The deadline of each attempt, by step name. Default: 15 minutes for `shut-down-source`, else none. */
    stepTimeoutsMs?: Readonly<Record<string, number>>;
}
/** A disk that was copied with another machine, whose deployment has its volume among its `sharedVolumes`. */
interface AttachedDisk {
    disk: TargetDisk;
    volume: Volume;
}
/** What machine to make. */
interface MachineOptions {
    /** Default: the source's name. */
    name?: string;
    /** Whether to adapt the guest to the target. Default `true`; `false` gives a plain copy. */
    morph?: boolean;
    /** Whether to power it on. Default `true` where the target can. */
    start?: boolean;
    /** Replaces maps for this machine alone, such as to put a test copy on an isolated network. */
    maps?: Maps;
    /** Default: the target's own. */
    names?: PartNames;
    /** An instance type, flavor, size or shape of the target. Default: as its options say. */
    size?: string;
    /** The id of the disk to boot from, unless morphing finds the boot loader on another. Default: the source's. */
    bootDisk?: string;
    /** Gives a plain copy SATA disks and an Intel NIC, on a target that has them. Default `false`. */
    emulatedDevices?: boolean;
    /** The ids of disks that other machines are going to attach. */
    sharedDisks?: string[];
    /** They come after the machine's own disks, and are neither morphed nor ever deleted. */
    attachedDisks?: AttachedDisk[];
}
/** What machine to make, and from which restore point. */
interface DeployRequest extends MachineOptions {
    /** The id of a restore point. Default: the newest. */
    restorePoint?: number;
    /** Makes it safe to repeat: if a machine was made under this id, that one is started if need be, and returned. */
    requestId?: string;
}
/** Options of {@link Replica.cutover}. */
interface CutoverOptions extends MachineOptions, CallOptions {
    /** Syncs on this schedule while the source still runs, so that little is left once it is off. Default: none. */
    warm?: SyncSchedule;
}
/** Options of {@link Replica.check}. */
interface CheckOptions extends CallOptions {
    /** The machine that will be made, or `false` to check only what a sync needs. Default `{}`. */
    deploy?: MachineOptions | false;
    /** Whether the source will be shut down before it is read, as by a cutover that is not warm. Default `false`. */
    shutsDown?: boolean;
    /**
     * Also rehearses morphing on a clone of the newest restore point, and deletes the clone. That takes the lease and
     * as long as a morph, and runs the `morph` scripts. Default `false`.
     */
    inspectGuest?: boolean;
}
declare const machineOptionsSchema: z.ZodType<MachineOptions>;
declare const deployRequestSchema: z.ZodType<DeployRequest>;

/** Deletes one owner's resources. The resource may never have been created, or be gone already. */
type ResourceDeleter = (resource: Resource, context: CallContext) => Promise<void>;
/** A resource in the journal. */
interface JournalledResource extends Resource {
    /** Names the {@link ResourceDeleter} that can delete it. */
    owner: string;
}

/** A tracker that remembers what went through it. */
interface ResourceScope extends ResourceTracker {
    /** The ids tracked here and not yet released or handed over, oldest first. */
    ids(): string[];
    /** Takes a resource out of the journal without deleting it: it is someone else's from now on. */
    handOver(resource: Pick<Resource, 'id'>): Promise<void>;
    /** Deletes everything tracked here, newest first. */
    releaseAll(): Promise<void>;
}
/** What the runner gives a step. */
interface StepContext extends CallContext {
    /** Counts from 1. */
    attempt: number;
    /** The records under the run's lease. Start your own names with `x-`; the rest are core's. */
    records: Records;
    /** Tells this run from earlier ones that lost the lease and may still be at work. */
    lease: Pick<Lease, 'id' | 'ousted'>;
    /** A new scope for resources that `owner`'s deleter can delete. They go when the run ends. */
    resources(owner: string): ResourceScope;
    /**
     * Deletes now everything in the journal that is not held, whichever step or run tracked it.
     *
     * @throws `CLEANUP_FAILED`
     */
    cleanUp(): Promise<void>;
}
/** One unit of a run. Its input is picked from the run's input and the outputs of earlier steps. */
interface Step<Input extends object = object, Output extends object = object> {
    /** Unique in its list, in kebab case. */
    readonly name: string;
    readonly input: z.ZodType<Input>;
    /** Outputs are stored as JSON, so they hold no secrets and no live objects. */
    readonly output: z.ZodType<Output>;
    /** For retryable errors. A failed attempt's resources are deleted first. Default: one attempt. */
    readonly retry?: RetryPolicy;
    /** The deadline of each attempt. Default: none. */
    readonly timeoutMs?: number;
    /** Its output goes stale, so a resumed run starts again from here at the latest. Default `false`. */
    readonly volatile?: boolean;
    run(input: Input, context: StepContext): Promise<Output>;
}
/** Infers a step's types from its schemas. */
declare function defineStep<Input extends object, Output extends object>(step: Step<Input, Output>): Step<Input, Output>;
/** The values that a run holds after `Steps`, having started with `Values`. */
type ValuesAfter<Values, Steps> = Steps extends readonly [Step<infer _, infer Output>, ...infer Rest] ? ValuesAfter<Omit<Values, keyof Output> & Output, Rest> : Values;
/** Makes it a compile error to list a step before those that supply its input. */
type InOrder<Values, Steps> = Steps extends readonly [Step<infer Input, infer Output>, ...infer Rest] ? Values extends Pick<Input, RequiredKeys<Input>> ? InOrder<Omit<Values, keyof Output> & Output, Rest> : {
    'no earlier step supplies': Input;
} : unknown;
/** The keys of `T` that may not be left out. */
type RequiredKeys<T> = {
    [K in keyof T]-?: undefined extends T[K] ? never : K;
}[keyof T];

/** Options of {@link runSteps}. */
interface RunStepsOptions<Input extends object> extends ReportingOptions {
    store: StateStore;
    /** The state key, whose lease the run holds. */
    key: string;
    /** The first values, as JSON. Only a digest of them is stored. */
    input: Input;
    /** By owner. Resources of an owner that is not listed stay in the journal for a later run. */
    deleters?: Readonly<Record<string, ResourceDeleter>>;
    /** The ids of resources that stored state still needs. Cleanup spares them. */
    held?(records: Records): Promise<Iterable<string>>;
    /**
     * The owners whose deleters are harmless however late they run. What a run tracks for them and creates only after it
     * has lost its lease is deleted by the next run. Default: none.
     */
    lateOwners?: readonly string[];
    /** How long a step may take to stop after a cancellation or deadline. Default 30,000. */
    graceMs?: number;
}
/** A listener's bug must not interrupt a half-written disk or its cleanup. */
declare function shielded<Event>(listener: ((event: Event) => void) | undefined): (event: Event) => void;
/**
 * Runs steps in order under one lease, and resolves to the input merged with every output.
 *
 * Journalled resources that are not held are deleted when the run ends, however it ends, and before it
 * begins, in case the last run was killed. After a failure or a crash, a run with the same steps and input
 * skips those that had finished, up to the first that is volatile or whose resources were deleted.
 *
 * @throws `LEASE_HELD`, `ABORTED`, `TIMEOUT`, `CONTRACT_VIOLATION`, or the error of the step that failed.
 */
declare function runSteps<Input extends object, const Steps extends readonly Step[]>(steps: Steps & InOrder<Input, Steps>, options: RunStepsOptions<Input>): Promise<ValuesAfter<Input, Steps>>;

export { machineOptionsSchema as B, retry as F, shielded as G, compareDisks as t, defineStep as u, deployedVmSchema as v, runSteps as w, volumeSchema as x, deployRequestSchema as z };
export type { AttachedDisk as A, CheckReport as C, Deployment as D, ExportProvider as E, InOrder as I, JournalledResource as J, MachineOptions as M, PartNames as P, RestorePoint as R, Step as S, VerifyResult as V, DeployRequest as a, SourceSnapshot as b, SyncResult as c, CheckOptions as d, SyncSchedule as e, RepeatedSyncs as f, CutoverOptions as g, ResourceDeleter as h, ValuesAfter as i, ReplicaOptions as j, CompareOptions as k, Comparison as l, PowerControl as m, RequiredKeys as n, ResourceScope as o, RetryPolicy as p, RunStepsOptions as q, SnapshotRequest as r, StepContext as s, RetryOptions as y };
