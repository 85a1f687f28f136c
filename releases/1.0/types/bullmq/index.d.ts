import { ReplicaOptions, DeployRequest, MachineOptions, SyncResult, VerifyResult, Deployment, ErrorCode, CallOptions, ExportProvider, ImportProvider, GuestOptions, StateStore, NoticeEvent, DroverEvent } from '../core/index.js';
import { PlanReport, PlanDefinition, PlanEvent } from '../plan/index.js';

/** Where the queue is. */
interface QueueOptions {
    /** Such as `redis://host:6379/0`, or `rediss://…` for TLS. One primary: no Cluster and no Sentinel. */
    url: string;
    /** Default: that in the URL, if any. */
    password?: string | undefined;
    /** For `rediss`. `ca` is PEM text, and `verify: false` accepts any certificate. Default: the system's authorities. */
    tls?: {
        ca?: string | undefined;
        verify?: boolean | undefined;
    } | undefined;
    /** The queue's name. Each has its own jobs, schedules and limits. Default `drover`. */
    name?: string | undefined;
    /** For connecting and for each command. Default 10,000. */
    timeoutMs?: number | undefined;
}

/** A replica, by names that the workers' catalog knows. It has no place for a credential. */
interface ReplicaRef extends Pick<ReplicaOptions, 'vm' | 'id' | 'maps' | 'excludeDisks' | 'keepRestorePoints' | 'parallelDisks'> {
    /** The name of an endpoint. */
    source: string;
    /** The name of an endpoint. */
    target: string;
    /** The name of the guest's passphrases and scripts. Default: it has none. */
    guest?: string;
    /** Of this job's copies. Default: no limit. */
    bytesPerSecond?: number;
}
/** What a job is to do: a verb of `Replica`, or the `run` of a plan. */
type JobRequest = {
    verb: 'sync' | 'verify' | 'cleanup' | 'remove';
    replica: ReplicaRef;
} | {
    verb: 'deploy';
    replica: ReplicaRef;
    machine?: Omit<DeployRequest, 'requestId'>;
} | {
    verb: 'cutover';
    replica: ReplicaRef;
    machine?: MachineOptions;
} | {
    verb: 'plan';
    /** Its name in the catalog. */
    plan: string;
    /** The name of an endpoint to use in place of the plan's own. Its limit then holds for each machine. */
    source?: string;
    /** The same for the target. */
    target?: string;
};
/** What each verb gives. A copy that differs, or a plan whose machines fail, is a result and no error. */
interface JobResults {
    sync: SyncResult;
    verify: VerifyResult;
    cleanup: null;
    remove: null;
    deploy: Deployment;
    cutover: Deployment;
    plan: PlanReport;
}
/** How far a job has come, as of a second or so ago. */
interface JobProgress {
    /** Why it was put off, while it waits. */
    waitsBecause?: string | undefined;
    /** Those under way. The bytes are those of the step, over all disks that it has reached. */
    machines: {
        vm: string;
        step: string;
        doneBytes: number;
        totalBytes: number;
    }[];
    /** The first 20. */
    warnings: string[];
}

/** Where a job stands. Times are in ISO 8601. */
interface JobStatus<Result = unknown> {
    id: string;
    request: JobRequest;
    /**
     * `waiting` is for a worker, a turn, its time or a retry. `skipped` is a schedule's job that came due before the last
     * one had ended.
     */
    state: 'waiting' | 'running' | 'succeeded' | 'failed' | 'cancelled' | 'skipped';
    /** The name of the schedule that added it. */
    schedule?: string | undefined;
    addedAt: string;
    endedAt?: string | undefined;
    progress: JobProgress;
    /** Once it has succeeded. */
    result?: Result | undefined;
    /** What ended it, or its last attempt. */
    error?: {
        code: ErrorCode;
        message: string;
        retryable: boolean;
    } | undefined;
}

/** Options of {@link JobHandle.wait}. The signal ends the wait, and not the job. */
interface WaitOptions extends CallOptions {
    /** Is called with each change. */
    onProgress?: ((progress: JobProgress) => void) | undefined;
}
/** One job. Its calls throw `NOT_FOUND` once it is no longer kept, and are safe to repeat. */
interface JobHandle<Result = unknown> {
    readonly id: string;
    status(options?: CallOptions): Promise<JobStatus<Result>>;
    /** @throws The job's error, `ABORTED` if it was cancelled or skipped, or `STORE_UNAVAILABLE` while Redis is away. */
    wait(options?: WaitOptions): Promise<Result>;
    /**
     * Resolves once the wish is stored. The job stops and cleans up as under a signal, so a cutover powers its source on
     * again, unless its machine exists already: then it succeeds.
     */
    cancel(options?: CallOptions): Promise<void>;
}

/** Options of {@link JobQueue.add}. */
interface AddOptions extends CallOptions {
    /**
     * Makes it safe to repeat: while a job of this id is kept, that one is returned, and a replica is deployed once under
     * one id for good. Up to 128 letters, digits, `_`, `-` and `.`. Default: a random one.
     */
    id?: string | undefined;
    /** Default: now. */
    at?: Date | undefined;
    /**
     * Tries in all, while errors are retryable. Waiting for a lease, a turn or a server uses none, and nor does a killed
     * worker. Default 3, and 1 for a cutover.
     */
    attempts?: number | undefined;
    /** The pause after the first try, which doubles each time. Default 30,000. */
    retryDelayMs?: number | undefined;
}
/** A job that is added again and again. One that comes due before the last has ended is skipped. */
interface JobSchedule {
    /** Such as `0 2 * * *`. A sixth field in front gives seconds. */
    cron: string;
    /** Such as `Europe/Paris`. Default `UTC`. */
    timeZone?: string | undefined;
    request: JobRequest;
}
/** Gives work to workers. Every call throws the retryable `STORE_UNAVAILABLE` while Redis is away. */
interface JobQueue {
    /** @throws `INVALID_INPUT`, or `ALREADY_EXISTS` if the id is that of another request. */
    add<Request extends JobRequest>(request: Request, options?: AddOptions): Promise<JobHandle<JobResults[Request['verb']]>>;
    /** Finds a job again by its id. */
    job(id: string): JobHandle;
    /** The first 1,000 in a state, or the last to have ended. `ended` is not in order of time. */
    jobs(state: 'waiting' | 'running' | 'ended', options?: CallOptions): Promise<JobHandle[]>;
    /**
     * Sets the schedule of this name, or with `undefined` deletes it. A change drops the job that it has waiting, and a
     * repeat changes nothing. Times that pass with no worker give one job.
     */
    setSchedule(name: string, schedule: JobSchedule | undefined, options?: CallOptions): Promise<void>;
    schedules(options?: CallOptions): Promise<Record<string, JobSchedule>>;
    /** Sets how many machines all workers together may work on at an endpoint. 0 holds all back; `undefined` none. */
    setLimit(endpoint: string, machines: number | undefined, options?: CallOptions): Promise<void>;
    limits(options?: CallOptions): Promise<Record<string, number>>;
    /** Ends its connection. Jobs go on. */
    close(): Promise<void>;
}
/**
 * Opens a queue. It connects at its first call.
 *
 * @throws `INVALID_INPUT`
 */
declare function createJobQueue(options: QueueOptions): JobQueue;

/** The job that a catalog is asked for. */
interface CatalogContext {
    signal: AbortSignal;
    /** Has something done when this attempt ends, such as logging a provider out. Its errors are ignored. */
    defer(cleanUp: () => unknown): void;
}
/**
 * Turns the names in jobs into things that hold credentials, which so never leave the worker. It is asked for each
 * attempt, and must give the same endpoint for a name on every worker. An unknown name should throw `NOT_FOUND`.
 */
interface Catalog {
    source(name: string, context: CatalogContext): ExportProvider | Promise<ExportProvider>;
    target(name: string, context: CatalogContext): ImportProvider | Promise<ImportProvider>;
    guest?(name: string, context: CatalogContext): GuestOptions | Promise<GuestOptions>;
    /** The context has the endpoints that the job names, to use in place of the plan's own. */
    plan?(name: string, context: CatalogContext & Partial<Pick<PlanDefinition, 'source' | 'target'>>): PlanDefinition | Promise<PlanDefinition>;
    /** What a job cannot carry. A `bandwidth` from here is used unless the job has a limit of its own. */
    replicaOptions?(replica: ReplicaRef): Pick<ReplicaOptions, 'morphers' | 'bandwidth' | 'sourceWorkers' | 'targetWorkers' | 'retry' | 'stepTimeoutsMs'>;
}

/** An event of the job whose id is `job`, or a notice of the worker's own. Later releases may add types. */
type WorkerEvent = (NoticeEvent & {
    job?: undefined;
}) | ({
    job: string;
} & ((DroverEvent & {
    vm: string;
}) | PlanEvent | {
    type: 'job-start';
    request: JobRequest;
} | {
    type: 'job-end';
    request: JobRequest;
    /** A job that is `deferred` waits again, and has used up no attempt. One that `failed` may have more. */
    outcome: 'succeeded' | 'failed' | 'cancelled' | 'skipped' | 'deferred';
    error?: {
        code: ErrorCode;
        message: string;
    } | undefined;
}));
/** Options of {@link startJobWorker}. */
interface JobWorkerOptions extends QueueOptions {
    /** The same for all workers. Closing the worker leaves it open. */
    store: StateStore;
    catalog: Catalog;
    /** Jobs at once. A plan is one job. Default 4. */
    concurrency?: number | undefined;
    /** How long a silent worker keeps its jobs and its turns. Another gets them within twice this. Default 30,000. */
    lockMs?: number | undefined;
    /** How many jobs that succeeded are kept for a week, and how many that failed. Default 10,000. */
    keepJobs?: number | undefined;
    /** Errors that it throws are ignored. */
    onEvent?: ((event: WorkerEvent) => void) | undefined;
}

/** Takes jobs until it is closed, through any outage of either server. */
interface JobWorker {
    /**
     * Takes no more jobs, and resolves once those that it has are done. After `graceMs` they stop, clean up and go back
     * to the queue, except for cutovers, which are finished. Safe to repeat.
     *
     * @param options `graceMs` defaults to 20,000.
     */
    close(options?: {
        graceMs?: number | undefined;
    }): Promise<void>;
}
/**
 * Starts a worker, once both servers have answered.
 *
 * @throws `INVALID_INPUT`, `AUTH_FAILED`, `UNTRUSTED_HOST`, or the retryable `STORE_UNAVAILABLE`.
 */
declare function startJobWorker(options: JobWorkerOptions): Promise<JobWorker>;

export { createJobQueue, startJobWorker };
export type { AddOptions, Catalog, CatalogContext, JobHandle, JobProgress, JobQueue, JobRequest, JobResults, JobSchedule, JobStatus, JobWorker, JobWorkerOptions, QueueOptions, ReplicaRef, WaitOptions, WorkerEvent };
