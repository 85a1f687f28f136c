import { Vm, DeployedVm, JsonObject, ProviderContext, Provider, CallOptions, Concern, GuestScript, ExportProvider, ImportProvider, Maps, Plugin, JobRunner, PartNames, DroverEvent, StateStore } from '../core/index.js';
import { z } from 'zod';

/** `PreHook` runs before anything is done to a machine, and `PostHook` once the new one is there. */
type HookStep = 'PreHook' | 'PostHook';
/** What a hook is run for. */
interface HookSubject {
    step: HookStep;
    /** The machine as its source described it, before any shutdown. */
    vm: Vm;
    /** Present in a post hook. */
    deployed?: DeployedVm | undefined;
    /** What `plan.yml` holds. */
    plan: JsonObject;
    /** What `workload.yml` holds. */
    workload: JsonObject;
}
/** One run of a hook. Its `signal` also aborts at the deadline. */
interface HookCall extends HookSubject, Pick<ProviderContext, 'signal' | 'resources'> {
    /** Adds to the output that is kept. */
    write(text: string): void;
}
/** Something to do before or after a machine's migration. */
interface Hook extends Pick<Provider, 'deleteResource' | 'secrets'> {
    readonly name: string;
    /** Default: none. */
    readonly deadlineMs?: number | undefined;
    /** Reports what would keep it from running, such as a missing program. It runs nothing. */
    check?(options: CallOptions): Promise<Concern[]>;
    /** Rejects if the hook failed. */
    run(call: HookCall): Promise<void>;
}

/** What a plan says for all its machines, and each of them may override. The names are Forklift's. */
interface MachineSettings {
    /** The system to adapt and to boot, where there are several: a disk's id, `/dev/sdb`, or as in `GuestOptions`. */
    rootDisk?: string | undefined;
    /** The target's instance type, flavor, size or shape. Default: as the target's options say. */
    instanceType?: string | undefined;
    /** Default `auto`: as the source was before its migration. */
    targetPowerState?: 'on' | 'off' | 'auto' | undefined;
    /** LUKS passphrases, and BitLocker passwords or recovery keys. */
    luks?: string[] | undefined;
    /** Whether LUKS is unlocked by its Clevis binding. Default `false`. */
    nbdeClevis?: boolean | undefined;
    /**
     * Whether a new machine that does not start, or whose post hook fails, is deleted with all that it has written, and
     * the source is powered on again. The plan's `true` wins over a machine's `false`. Default `false`.
     */
    deleteVmOnFailMigration?: boolean | undefined;
    /** A machine's own hooks of a step replace the plan's of that step. */
    hooks?: {
        step: HookStep;
        hook: Hook;
    }[] | undefined;
    /** A raw copy: the guest is not adapted. Default `false`. */
    skipGuestConversion?: boolean | undefined;
    /** Whether a raw copy gets SATA disks and an Intel NIC, where the target has them. Default `true`. */
    useCompatibilityMode?: boolean | undefined;
    /** `true` keeps the guest's static addresses, and `false` sets it to DHCP. Default: as the target's options say. */
    preserveStaticIPs?: boolean | undefined;
    /** Whether it may copy a disk that several machines have. One that none of them copies is left out. Default `true`. */
    migrateSharedDisks?: boolean | undefined;
    /** Run in the guest, while it is adapted or at its first boot. */
    scripts?: GuestScript[] | undefined;
    /** Names what holds each disk's data. Like the next two, it is in Go's syntax. Default: the target's own names. */
    pvcNameTemplate?: string | undefined;
    /** Names each disk in the machine's definition. */
    volumeNameTemplate?: string | undefined;
    /** Names each NIC there. */
    networkNameTemplate?: string | undefined;
    /** Whether a name from `pvcNameTemplate` gets a suffix that makes it unique. Default `false`. */
    pvcNameTemplateUseGenerateName?: boolean | undefined;
    /** When a warm plan cuts over. Default: when it is told to. */
    cutover?: Date | undefined;
}
/** One machine of a plan. It needs an `id` or a `name`. */
interface PlanVm extends MachineSettings {
    /** Its id at the source, which wins over `name`. */
    id?: string | undefined;
    /** Its exact name at the source. */
    name?: string | undefined;
    /** It is an error if the target would change it. Default: the source's name, as the target allows it. */
    targetName?: string | undefined;
    /** The ids of disks to leave out. */
    excludeDisks?: string[] | undefined;
    /** The names or ids of the plan's machines that must have been migrated before this one is cut over. */
    dependsOn?: string[] | undefined;
    /** Keeps it out of every run, as a Forklift Migration's `cancel` does. Default `false`. */
    cancelled?: boolean | undefined;
}
/** How much may be in flight. A machine that waits for its next sync is not. */
interface PlanLimits {
    /** Default 20. */
    vms?: number | undefined;
    /** Disks being copied. Default: 4 of each machine. */
    disks?: number | undefined;
    /** Machines of one source host. Default: no limit. */
    vmsPerHost?: number | undefined;
    /** Default: no limit. */
    disksPerHost?: number | undefined;
    /** Of all copies together. Default: no limit. */
    bytesPerSecond?: number | undefined;
}
/** Leads to a part of a {@link PlanDefinition}, such as `['vms', 3, 'targetName']`. */
type PlanPath = readonly (string | number)[];
/** A place in a file. */
interface Origin {
    file: string;
    /** Counts from 1. */
    line: number;
}
/** A concern, and where its cause is written. */
interface PlanConcern extends Concern {
    origin?: Origin | undefined;
}
/** What is to be moved, from where to where, and how. */
interface PlanDefinition extends MachineSettings {
    /** With the endpoints, it is what a later run finds this one's state by. */
    name: string;
    /**
     * `cold`, the default, shuts each machine down and then copies it. `warm` syncs it while it runs, until its
     * cutover. `live` has the platform move it while it runs. `replica` only syncs, on a schedule, and never ends.
     */
    type?: 'cold' | 'warm' | 'live' | 'replica' | undefined;
    source: ExportProvider;
    target: ImportProvider;
    vms: PlanVm[];
    /** Each replaces that in the target's options. A source network or backend may also be given by its id. */
    maps?: Maps | undefined;
    /** For `warm`: from the start of one sync to that of the next. Default one hour. */
    intervalMs?: number | undefined;
    /** For `replica`, which needs it: a cron expression, such as `0 2 * * *`. */
    schedule?: string | undefined;
    /** The schedule's, such as `Europe/Paris`. Default: this host's. */
    timeZone?: string | undefined;
    /** When the copy is compared with the stopped source. Default `after-start`, which adds nothing to the downtime. */
    verify?: 'before-start' | 'after-start' | 'never' | undefined;
    limits?: PlanLimits | undefined;
    /** The `plan.yml` of hooks starts from this, such as the Forklift Plan that was read. It holds no secrets. */
    manifest?: Record<string, unknown> | undefined;
    /** What reading the plan's files found, such as fields that have no effect. A check lists them too. */
    concerns?: PlanConcern[] | undefined;
    /** Says where a part is written, or the nearest part around it that is. */
    locate?: ((path: PlanPath) => Origin | undefined) | undefined;
}

/** What every reader of files needs. */
interface ReadOptions {
    /** Gives a provider's plugin by its name, such as `vsphere`. */
    loadPlugin(provider: string): Promise<Plugin>;
    /** What `fromEnv` reads. Default `process.env`. */
    env?: Record<string, string | undefined> | undefined;
    /** The path of a `coriolis.conf`, for endpoints that name none themselves. */
    defaults?: string | undefined;
}

/** The provider of each role. */
interface Providers {
    source: ExportProvider;
    target: ImportProvider;
}
/** Gives options that win over an endpoint's own. */
type Overrides = (schema: z.ZodType) => Record<string, unknown>;

/** The options of {@link readEndpoint}. */
interface ReadEndpointOptions extends ReadOptions {
    /** Is given the schema of the provider's options, and gives options that win over the file's. */
    overrides?: Overrides | undefined;
}
/**
 * Creates the provider of an endpoint file. Any other path is an OVA or a folder of machines as a source, and a QEMU
 * folder as a target. It contacts nothing.
 *
 * @returns The provider, and warnings such as those about keys of `coriolis.conf` that have no effect.
 * @throws `INVALID_INPUT`, listing every problem with file and line. `NOT_FOUND` if the file or the plugin is absent.
 */
declare function readEndpoint<Role extends keyof Providers>(role: Role, path: string, options: ReadEndpointOptions): Promise<{
    provider: Providers[Role];
    concerns: PlanConcern[];
}>;

/** The options of {@link readPlan}. */
interface ReadPlanOptions extends ReadOptions {
    /** Which plan, where the files hold several. A Forklift Plan may also be given as `NAMESPACE/NAME`. */
    name?: string | undefined;
    /** Replaces the files' own, which is then not read. */
    source?: ExportProvider | undefined;
    /** The same for the target. */
    target?: ImportProvider | undefined;
}
/**
 * Reads Drover's own plan file, a PlanVMs list, or Forklift's manifests. It contacts nothing. A mistake that leaves
 * a definition possible becomes one of its `concerns`, so that a check shows all at once.
 *
 * @param paths Files, and folders of them. Each file may hold several YAML documents, or a `List`.
 * @throws `INVALID_INPUT`, listing every problem as `file:line: …`, if there can be no definition.
 */
declare function readPlan(paths: readonly string[], options: ReadPlanOptions): Promise<PlanDefinition>;

/** What every kind of hook takes. */
interface HookOptions {
    /** Names it in reports and errors. */
    name?: string | undefined;
    /** After this long it is ended, and has failed. Default: none. */
    deadlineMs?: number | undefined;
}

/** Options of {@link commandHook}. */
interface CommandHookOptions extends HookOptions {
    /** The program and its arguments, which no shell reads. A relative path starts at `cwd`, or else at this process's. */
    command: string[];
    /** Added to this process's variables. */
    env?: Record<string, string> | undefined;
    /** Default: the private folder that holds `plan.yml` and `workload.yml`. */
    cwd?: string | undefined;
}
/**
 * A hook that runs a program on this host. It learns of the machine from `DROVER_*` variables and from files.
 *
 * @throws `INVALID_INPUT`
 */
declare function commandHook(options: CommandHookOptions): Hook;

/** Options of {@link functionHook}. */
interface FunctionHookOptions extends HookOptions {
    /** Fails by throwing or rejecting. A second after `call.signal` aborts, nobody waits for it any longer. */
    run(call: HookCall): unknown;
}
/**
 * A hook that calls a function.
 *
 * @throws `INVALID_INPUT`
 */
declare function functionHook(options: FunctionHookOptions): Hook;

/** Options of {@link jobHook}. */
interface JobHookOptions extends HookOptions {
    /** The `jobs` of a provider, such as KubeVirt's. */
    runner: JobRunner;
    /** Default `quay.io/kubev2v/hook-runner`. */
    image?: string | undefined;
    /** Default: the namespace's. */
    serviceAccount?: string | undefined;
    /** Default: the provider's. */
    namespace?: string | undefined;
    /** The content, for the image's `ansible-runner`. Without one, the image's own command runs. */
    playbook?: string | undefined;
}
/**
 * A hook that runs a container on a platform, with `plan.yml`, `workload.yml` and any `playbook.yml` in `/tmp/hook`.
 *
 * @throws `INVALID_INPUT`
 */
declare function jobHook(options: JobHookOptions): Hook;

/** Options of {@link playbookHook}. */
interface PlaybookHookOptions extends HookOptions {
    /** The content, or a file, which is read at each run. What lies beside that file is found too. */
    playbook: string | {
        path: string;
    };
    /** Added to this process's variables. */
    env?: Record<string, string> | undefined;
    /** More arguments of `ansible-playbook`. A relative path starts beside the playbook. */
    args?: string[] | undefined;
}
/**
 * A hook that runs `ansible-playbook` on this host, in a private folder with `plan.yml` and `workload.yml` beside the
 * playbook. The variables `plan` and `workload` are there without `include_vars` too.
 *
 * @throws `INVALID_INPUT`
 */
declare function playbookHook(options: PlaybookHookOptions): Hook;

/** What a check found of one machine. */
interface VmCheck {
    name: string;
    /** Absent if the source has no such machine. */
    id?: string | undefined;
    /** Whether no concern is an error. */
    ok: boolean;
    /** As earlier runs have left it. */
    state: VmState;
    /** The name that it will have. */
    targetName?: string | undefined;
    /** What the templates give. */
    names: PartNames;
    /** The size of the disks that are copied with it. Only what they hold is moved. */
    sizeBytes: number;
    concerns: PlanConcern[];
}
/** Every problem of a plan, and what it is going to do. */
interface PlanCheck {
    /** Whether no concern of the plan or of a machine is an error. */
    ok: boolean;
    /** Those of the plan as a whole. An error here keeps every machine from running. */
    concerns: PlanConcern[];
    /** In the plan's order. */
    vms: VmCheck[];
    /** Of the machines that have yet to be migrated. */
    sizeBytes: number;
}
/**
 * `skipped` means that a machine which it depends on was not migrated, and `stopped` that the run was. A run that was
 * killed leaves `running`. The next run takes up all but `succeeded`.
 */
type VmState = 'pending' | 'running' | 'succeeded' | 'failed' | 'cancelled' | 'skipped' | 'stopped';
/** The last run of one hook. */
interface HookReport {
    step: HookStep;
    name: string;
    ok: boolean;
    durationMs: number;
}
/** How one machine has fared, over all runs. Times are in ISO 8601. */
interface VmReport {
    name: string;
    state: VmState;
    startedAt?: string | undefined;
    endedAt?: string | undefined;
    /** Like the bytes, this counts those that were completed. */
    syncs: number;
    lastSyncAt?: string | undefined;
    bytesRead: number;
    bytesSent: number;
    /** From its shutdown until the new machine was powered on. Absent if it was off, or moved live. */
    downtimeMs?: number | undefined;
    /** How the copy compares with the stopped source, by content. */
    verification: 'identical' | 'different' | 'none';
    /** The new machine, once there is one. */
    deployed?: DeployedVm | undefined;
    hooks: HookReport[];
    /** The first 100. */
    warnings: string[];
    /** What ended it, or in a standing replica its last sync. */
    error?: {
        code: string;
        message: string;
    } | undefined;
}
/** How a plan has fared. */
interface PlanReport {
    name: string;
    /** Whether all that were not cancelled have succeeded, or in a standing replica their last syncs. */
    ok: boolean;
    /** In the plan's order. */
    vms: VmReport[];
    /** Those of the plan as a whole, which only a run finds. */
    warnings: string[];
}
/** What a machine is busy with. `waiting` is for its turn, its next sync, its cutover or another machine. */
type VmPhase = 'waiting' | 'checking' | 'pre-hooks' | 'syncing' | 'cutting-over' | 'post-hooks' | 'verifying' | 'cleaning-up';
/** An event of one machine, which `vm` names. Later releases may add types. */
type PlanEvent = {
    vm: string;
} & (DroverEvent | {
    type: 'vm-phase';
    phase: VmPhase;
} | {
    type: 'vm-end';
    report: VmReport;
});

/** Options of {@link createPlan}. */
interface PlanOptions extends PlanDefinition {
    store: StateStore;
    /** Errors that it throws are ignored. */
    onEvent?: ((event: PlanEvent) => void) | undefined;
    /** How often a run looks in the store for orders from another process. Default 1,000. */
    pollIntervalMs?: number | undefined;
    /**
     * A limit beyond the plan's own, such as one that several processes share. A machine that has its turn in the plan
     * waits for this too, and calls the result when that turn ends.
     */
    takeTurn?: ((options: CallOptions) => Promise<() => void>) | undefined;
}

/** Options of `Plan.run`. */
interface PlanRunOptions extends CallOptions {
    /** Makes several calls one run: a machine that failed or was cancelled under this id is not taken up again. */
    id?: string | undefined;
}

/** Options of {@link Plan.cutover}. */
interface PlanCutoverOptions extends CallOptions {
    /** Its name or id, as the plan has it. Default: all that it has now. */
    vm?: string | undefined;
    /** Default: now. */
    at?: Date | undefined;
}
/** Many machines, from one source to one target. */
interface Plan {
    /** Its key in the store. */
    readonly id: string;
    /** Reports every problem at once, the names that will be made and the data to move. It changes nothing. */
    check(options?: CallOptions): Promise<PlanCheck>;
    /**
     * Migrates every machine that has not been, each from where it was left. It resolves also when machines fail or it
     * is stopped, which is the only way for a standing replica to end.
     *
     * @throws `LEASE_HELD`, or `INVALID_INPUT` for an error of the plan as a whole.
     */
    run(options?: PlanRunOptions): Promise<PlanReport>;
    /**
     * Orders the cutover of a warm plan, in place of the time that it has. Like `cancel`, this resolves once the order
     * is stored, and reaches the run under way in any process, or else the next. A failure of the machine's own uses up an order that was due.
     *
     * @throws `NOT_FOUND`, or `INVALID_INPUT` unless the plan is warm.
     */
    cutover(options?: PlanCutoverOptions): Promise<void>;
    /**
     * Cancels one machine for one run. Unless it has moved or is a standing replica, its copy is deleted and its source
     * is left as it was.
     *
     * @throws `NOT_FOUND`
     */
    cancel(vm: string, options?: CallOptions): Promise<void>;
    /** Reads the store alone. */
    status(): Promise<PlanReport>;
    /**
     * What one machine's hooks wrote when they last ran.
     *
     * @throws `NOT_FOUND`
     */
    logs(vm: string): Promise<(HookReport & {
        output: string;
    })[]>;
    /**
     * Leaves no machine halfway after a kill, and migrates nothing further: a source that was shut down is powered on,
     * or else its new machine is started.
     *
     * @throws `LEASE_HELD`, or `CLEANUP_FAILED`. The other machines are seen to first.
     */
    cleanup(options?: CallOptions): Promise<void>;
    /**
     * Deletes the plan's replicas and state. Sources and new machines stay.
     *
     * @throws `LEASE_HELD`, or `CLEANUP_FAILED`.
     */
    remove(options?: CallOptions): Promise<void>;
}
/**
 * Describes a plan. It touches neither the platforms nor the store until a verb is called.
 *
 * @throws `INVALID_INPUT`
 */
declare function createPlan(options: PlanOptions): Plan;

/**
 * Parses a query in kubectl-mtv's language, such as `where powerState = 'poweredOn' order by memoryMB desc limit 5`.
 * The function that it gives picks and sorts machines, and leaves its argument as it is.
 * Every mistake, such as an unknown field, throws `INVALID_INPUT` here, before any machine is seen.
 */
declare function parseQuery(text: string): (vms: Vm[]) => Vm[];

export { commandHook, createPlan, functionHook, jobHook, parseQuery, playbookHook, readEndpoint, readPlan };
export type { CommandHookOptions, FunctionHookOptions, Hook, HookCall, HookReport, HookStep, HookSubject, JobHookOptions, MachineSettings, Origin, Plan, PlanCheck, PlanConcern, PlanCutoverOptions, PlanDefinition, PlanEvent, PlanLimits, PlanOptions, PlanPath, PlanReport, PlanRunOptions, PlanVm, PlaybookHookOptions, ReadEndpointOptions, ReadPlanOptions, VmCheck, VmPhase, VmReport, VmState };
