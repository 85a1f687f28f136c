import { BlockDigest, Records, DroverError, StateStore, CallOptions, Lease, ChunkTransport, EventListener, ProgressEvent, ByteRange, ReportingOptions } from './index.js';
export { u as checkStateKey, v as isInterruption, w as systemErrorCode, x as toDroverError } from './types-u5eDJXWw.js';
import { Provider, Shell, AttachRequest, WorkerPlatform, Volume, ProviderContext, MachineRequest, Workbench, Concern, WorkerLogin, Vm, GuestOs, TargetVm, Resource, Size, SystemPackage, RunOptions, CallContext } from './index.js';
export { am as concernOf, an as mapsShape, ao as noEffect, ap as throwProblems } from './types-DsvlbwnB.js';
export { y as RetryOptions, z as deployRequestSchema, B as machineOptionsSchema, F as retry, G as shielded } from './types-9KUpjCUE.js';
import { z } from 'zod';
import { ByFamily, Shape } from './options.js';
import { Readable, Duplex } from 'node:stream';

/** The unit of digests, zero detection and change: 64 KiB. */
declare const blockBytes: number;
/** The digest of each 64 KiB of `data` under a key of 16 bytes: what a reader's `digests` must give. */
declare function digestBlocks(key: Uint8Array, data: Uint8Array): BlockDigest[];

/** A JSON record that carries its format version. */
interface StoredDocument<T> {
    readonly name: string;
    /** @throws `INVALID_STATE` */
    decode(content: Uint8Array): T;
    load(records: Records): Promise<T | undefined>;
    save(records: Records, value: T): Promise<void>;
}
/** Describes the record `name`. */
declare function storedDocument<T extends object>(name: string, schema: z.ZodType<T>): StoredDocument<T>;

/**
 * Shared memory that starts on a page, as direct I/O needs. WebAssembly's is the only such in JavaScript.
 *
 * @param sizeBytes A multiple of 64 KiB.
 */
declare function alignedMemory(sizeBytes: number): SharedArrayBuffer;

/** Blanks the providers' secrets, and passwords in URLs, in whatever leaves a replica. */
interface Redactor {
    /** A copy of an event or concern, with its message cleaned. */
    message<T extends object>(value: T): T;
    error(error: unknown): DroverError;
}
declare function createRedactor(providers: readonly Pick<Provider, 'secrets'>[]): Redactor;

/** Whatever reason a caller aborts with, the error has a code. */
declare function abortError(signal: AbortSignal): DroverError;

/**
 * Takes a lease in order to act on its records. Unlike `store.acquire`, it refuses state that `moveState` has
 * taken away or has not finished bringing.
 *
 * @throws `LEASE_HELD`, `STORE_UNAVAILABLE` or `INVALID_STATE`.
 */
declare function takeLease(store: StateStore, key: string, options?: CallOptions): Promise<Lease>;

/** Whether the serial number that a worker shows for a disk is the one that the disk was given. */
declare const showsSerial: (shown: unknown, given: string) => boolean;
/** Whether `disk` names a serial number rather than a path. */
declare const isSerialLocator: (disk: string) => boolean;
/**
 * Finds a disk on the Linux machine behind `shell`.
 *
 * @param disk A path, or `serial:` and a serial number.
 * @returns Its real path, or `undefined` if it is not there.
 * @throws `INVALID_INPUT` rather than guess between two disks with one serial number.
 */
declare function findDisk(shell: Shell, disk: string, { signal }?: CallOptions): Promise<string | undefined>;

/** A volume to be reached through a worker. */
interface WorkerDisk extends Omit<AttachRequest, 'worker'> {
    /** What the transport opens it by: a source's disk id. Default: the volume's id. */
    id?: string;
}
/**
 * A provider's `connect`, through a worker: boots one or borrows it from the context's pool, attaches the volumes
 * and waits for them. Closing detaches them, and deletes the worker or gives it back.
 *
 * @param wanted A plain volume is attached for writing, and opened by its id.
 * @throws `TIMEOUT` if the worker or a disk does not come up. Whatever was created is then deleted.
 */
declare function openWorkerTransport(platform: WorkerPlatform, wanted: readonly (Volume | WorkerDisk)[], context: ProviderContext): Promise<ChunkTransport>;
/**
 * A provider's `openWorkbench`, on a worker; see {@link openWorkerTransport}.
 *
 * @throws `UNSUPPORTED` if a volume does not show the sector size of its disk.
 */
declare function openWorkerWorkbench(platform: WorkerPlatform, { vm, volumes }: MachineRequest, context: ProviderContext): Promise<Workbench>;

/** How much of a limited thing is allowed and used. */
interface Quota {
    /** Negative for no limit. */
    limit: number;
    used: number;
}
/** Collects the concerns of a `check`, so that one problem does not hide the next. Repeats are dropped. */
declare class Findings {
    readonly concerns: Concern[];
    add(severity: Concern['severity'], code: string, message: string): void;
    /**
     * Resolves as `work` does, or notes its error and resolves to `undefined`. A cancellation, and a failure that
     * may pass, say nothing about the endpoint's settings, and are thrown.
     */
    attempt<T>(work: Promise<T>): Promise<T | undefined>;
    /** For code that plans work as its check does: gives the plan, or throws all the problems that were found. */
    require<T>(plan: T | undefined): T;
    /** Notes an option that is set and changes nothing. `why` completes "X has no effect …". */
    noEffect(option: string, why: string): void;
    /** Notes a quota that `needed` more would exceed. `name` is the platform's own word for it. */
    checkQuota(name: string, quota: Quota | undefined, needed: number): void;
}

/** The options of a platform whose workers may keep the account and the host key of their template. */
interface TemplateLoginOptions {
    /** The administrator of each template. */
    migr_template_username_map?: ByFamily;
    /** Their passwords, which are never stored. */
    migr_template_password_map?: ByFamily;
    /** Each template's SSH host key as `TYPE BASE64`, or its WinRM certificate as PEM. */
    migr_template_host_key_map?: ByFamily;
    /** Where no such key is given, logs in whatever key a worker shows. Default: the connection's `allow_untrusted`. */
    migr_template_allow_untrusted?: boolean;
}
/** The fields of {@link TemplateLoginOptions}, to spread into a target's schema. */
declare const templateLoginShape: Shape<TemplateLoginOptions>;
/** A worker platform's `login`. Absent unless the options have both a user and a password for that family. */
declare function templateLogin(options: TemplateLoginOptions, family: keyof ByFamily, connection: {
    allow_untrusted?: boolean;
}): WorkerLogin | undefined;
/** Notes a {@link templateLogin} that would trust no worker. */
declare function checkTemplateLogin(login: WorkerLogin, family: keyof ByFamily, findings: Findings): void;

/**
 * Settles as `work` does, or rejects as soon as `signal` aborts. The work itself goes on unless `onAbort` ends it.
 *
 * @throws `ABORTED`
 */
declare function abortable<T>(work: Promise<T>, signal: AbortSignal | undefined, onAbort?: () => void): Promise<T>;

/** Whether an address is one that a NIC gives itself, and that leads no further than its own link. */
declare const isLinkLocal: (address: string) => boolean;
/** The one to reach a worker at, of those that its guest agent reports. IPv4 comes first. */
declare function reachableAddress(reported: readonly string[]): string | undefined;

/**
 * Reads exact numbers of bytes from a stream, one call at a time, straight into the caller's memory. Once the
 * stream has ended, calls reject with its error or with a retryable `CONNECTION_FAILED`.
 */
declare class ByteReader {
    private readonly stream;
    private readonly peer;
    private readonly queue;
    private queuedBytes;
    private want;
    private failure;
    /** @param peer Names the other end in errors. */
    constructor(stream: Readable, peer: string);
    /** @param isWanted Once it says no, the rest is read and dropped, and `target` is touched no more. */
    fill(target: Uint8Array, isWanted?: () => boolean): Promise<void>;
    read(length: number): Promise<Buffer>;
    /** Reads what has arrived, waiting for at least one byte. Resolves to `undefined` once the stream has ended. */
    readSome(): Promise<Buffer | undefined>;
    skip(length: number): Promise<void>;
    /** Lets go of the stream, and gives what had arrived and was not read. */
    detach(): Buffer;
    private take;
    private readonly onData;
    private readonly onEnd;
    private serve;
}

/** What a {@link selfSignedCertificate} is for. */
interface CertificateRequest {
    commonName: string;
    usage: 'client' | 'server';
    /** RSA of 2,048 bits, or ECDSA on P-384, which is much quicker to make. */
    keyType: 'rsa' | 'ec';
    lifetimeDays: number;
}
/**
 * Makes a key and a certificate, both as PEM, for a peer that pins it: it names no host. It is valid from two days ago,
 * since the other side's clock may be a time zone off.
 */
declare function selfSignedCertificate(request: CertificateRequest): Promise<{
    cert: string;
    key: string;
}>;

/** Runs `work` and then closes `resource`. If both fail, the error of `work` is the one thrown. */
declare function closing<R extends {
    close(): Promise<void>;
}, T>(resource: R, work: (resource: R) => Promise<T>): Promise<T>;

/**
 * Finds the volume that a transport is asked to open, among those that it was connected with.
 *
 * @throws `NOT_FOUND`
 */
declare function connectedVolume(volumes: readonly Volume[], id: string): Volume;

/** The letters in the name of the disk at `index`, as in `sda`: `a` to `z`, then `aa` and on. */
declare function diskLetters(index: number): string;

/**
 * Makes a name a DNS-1123 label: lower case letters, digits and inner dashes. One that is valid stays as it is. Where
 * letters are lost or cut off, a digest is added, so that different names stay different.
 *
 * @param maxLength Default 63.
 */
declare function dnsLabel(name: string, maxLength?: number): string;

/**
 * Validates a document that a user wrote.
 *
 * @param what Names the document in errors, such as `qemu options`.
 * @throws `INVALID_INPUT`, listing every problem and the near name for each unknown key.
 */
declare function parseDocument<T>(schema: z.ZodType<T>, document: unknown, what: string): T;

/** Resolves to `undefined` where `work` fails because its file does not exist. */
declare function unlessMissing<T>(work: Promise<T>): Promise<T | undefined>;
/** Reads a file, or resolves to `undefined` if it does not exist. */
declare function readFileIfPresent(path: string): Promise<Buffer | undefined>;
/** Makes a file's content, or the names in a folder, survive a power cut. */
declare function syncPath(path: string): Promise<void>;
/** Creates a folder and its parents so that they survive a power cut. */
declare function makeFolder(path: string, mode?: number): Promise<void>;
/**
 * Writes a file that only its owner can read, so that a crash leaves either the old content or the new, and
 * perhaps a `*.tmp` beside it.
 */
declare function writeFileDurably(path: string, content: string | Uint8Array): Promise<void>;

/** Words the errors of {@link findNamed}. */
interface Naming {
    /** What is looked for, such as `network`. */
    noun: string;
    /** Names the endpoint. */
    where: string;
    /** The option that holds the name. */
    option?: string | undefined;
}
/**
 * Picks one thing by id, or else by exact name.
 *
 * @throws `NOT_FOUND` with the near name, or `INVALID_INPUT` if several have that name.
 */
declare function findNamed<T extends {
    id: string;
    name: string;
}>(things: readonly T[], idOrName: string, { noun, where, option }: Naming): T;
/** {@link findNamed} for machines. `where` names the endpoint in errors. */
declare function findVm<T extends {
    id: string;
    name: string;
}>(vms: readonly T[], idOrName: string, where: string): T;

/** Words a size for people, such as `1.5 GiB`. */
declare function formatBytes(bytes: number): string;

/** Judges by a platform's name for a guest type, or by a description. "Other" is often Linux: no verdict. */
declare function osFamilyOf(text: string): GuestOs['family'];
/** systemd names a NIC after its PCI slot, which VMware records as a number. */
declare function guestNameOfSlot(slot: string | undefined): string | undefined;
/** For a machine that is given a device of its host. */
declare const passthroughConcern: (name: string) => Concern;
/** For a machine with a TPM, whose content no platform gives out. */
declare const tpmConcern: (name: string) => Concern;
/** For a machine whose memory holds what its disks lack. */
declare const suspendedConcern: (name: string) => Concern;
/** Ends the message about a disk that cannot be copied. */
declare const excludeHint: (diskId: string) => string;
/** The kind of worker that adapts a guest, given the images that there are. Linux can adapt Windows too. */
declare const morphingFamily: (images: {
    windows?: string;
} | undefined, { os }: Pick<Vm, "os">) => "linux" | "windows";

/** Gives a MAC address in lower case with colons, or `undefined` if `text` is empty, all zero or not one. */
declare function normalizeMac(text: string | undefined): string | undefined;
/** A machine that is on the target already. */
interface MacHolder {
    name: string;
    /** In any spelling. */
    macs: (string | undefined)[];
    /** Whether it is the source itself, or was made from it. */
    isSameMachine: boolean;
}
/** Notes each MAC of `vm` that is in use. The machine's own copy is no obstacle. `fix` is a sentence. */
declare function checkMacs(vm: TargetVm, holders: MacHolder[], fix: string, findings: Findings): void;

/** The proof of ownership, as it stands in a description. */
declare const markerOf: ({ id }: Resource) => string;
/** A detail of a resource, if it was recorded as text. */
declare function detail({ details }: Resource, key: string): string | undefined;

/** Runs `work` once all work given earlier has settled. */
type Mutex = <T>(work: () => Promise<T>) => Promise<T>;
/** Creates a {@link Mutex}. */
declare function createMutex(): Mutex;

/**
 * When the next of repeated syncs starts. All times are in milliseconds since 1970.
 *
 * @param until A cutover's time, or infinity. One sync is timed to end just before it, to leave that little to copy.
 * @returns Infinity if another sync would not end in time.
 */
declare function nextSyncAt(last: {
    startedAt: number;
    endedAt: number;
}, intervalMs: number, until: number): number;

/** Whether a size has at least the CPUs and memory of `needed`. */
declare function sizeFits(size: Size, needed: Pick<Size, 'cpuCount' | 'memoryBytes'>): boolean;
/** The size that fits and wastes least, in proportion to what is needed. Of equal ones, the first. */
declare function pickSize<T extends Size>(sizes: readonly T[], needed: Pick<Size, 'cpuCount' | 'memoryBytes'>): T | undefined;

/**
 * Calls `work` for each item, at most `limit` at a time. After a failure it starts nothing new, aborts the
 * signal that it passed, waits for the calls under way, and throws the first error.
 *
 * @param work Also gets a `lane` below `limit` that no other running call has, to pick a buffer by.
 */
declare function forEachConcurrently<T>(items: Iterable<T> | AsyncIterable<T>, limit: number, work: (item: T, call: {
    lane: number;
    signal: AbortSignal;
}) => Promise<void>, signal?: AbortSignal): Promise<void>;
/** Like {@link forEachConcurrently}, with the results in the order of the items. */
declare function mapConcurrently<T, R>(items: readonly T[], limit: number, work: (item: T, signal: AbortSignal) => Promise<R>, signal?: AbortSignal): Promise<R[]>;
/** Like `Promise.all`, but it rejects only once all have settled, so that none still uses a shared buffer. */
declare function settleAll<T>(work: Iterable<Promise<T>>): Promise<T[]>;

/** Tells one process from every other, even after its id has been given out again. */
type ProcessIdentity = {
    pid: number;
    /** Where `pid` has its meaning: the host, its boot and its PID namespace. */
    scope: string;
    /** Absent where the host has no `/proc`. */
    startTime?: string | undefined;
};
/** Identifies a process on this host. Default: this one. */
declare function identifyProcess(pid?: number): Promise<ProcessIdentity>;
/** Whether a process still runs, or `undefined` if it belongs to another host, boot or container. */
declare function isProcessAlive(identity: ProcessIdentity): Promise<boolean | undefined>;

/** Finds a program on `PATH` or in the `sbin` folders, which ordinary users often lack in theirs. */
declare function findProgram(name: string): Promise<string | undefined>;
/**
 * The concern to raise for something that is not installed.
 *
 * @param purpose Completes "It is needed to …".
 */
declare function missingPackage(what: string, from: SystemPackage, purpose: string): Concern;
/**
 * Runs a program on this host, with no shell, and resolves to its standard output. Pass secrets as `stdin`.
 * `env` adds to this process's variables. There is no default deadline, and output beyond 16 MiB is dropped.
 *
 * @throws `MISSING_PROGRAM`, `TIMEOUT`, `ABORTED`, or `PLATFORM_FAILED` with the end of its error output.
 */
declare function runProgram(command: readonly string[], options?: RunOptions & {
    env?: Record<string, string>;
}): Promise<string>;

/** Emits progress at the start, at the end, and at most ten times a second. Call the result with each advance. */
declare function progressReporter(emit: EventListener | undefined, work: Pick<ProgressEvent, 'task' | 'subject' | 'totalBytes'>): (bytes: number) => void;

/** Reads a size such as `500K`, `1.5 GiB` or `20MB`, by powers of 1,024. Gives nothing for other text, and for bits. */
declare function parseBytes(text: string): number | undefined;
/** Reads a size above zero, with or without `/s`. */
declare function parseBytesPerSecond(text: string): number | undefined;
/** Reads a duration such as `30s`, `15 minutes` or `1h30m`. Gives nothing for a number without its unit. */
declare function parseDurationMs(text: string): number | undefined;

/**
 * Guards a reader or writer against a range that is not inside its disk.
 *
 * @throws `INVALID_INPUT`
 */
declare function checkRange(name: string, { offset, length }: ByteRange, sizeBytes: number): void;
/** Runs `work` once all earlier work on bytes of `range` has settled. */
type RangeLock = <T>(range: ByteRange, work: () => Promise<T>) => Promise<T>;
/** Creates a {@link RangeLock}, which keeps overlapping writes in order and lets all others run at once. */
declare function createRangeLock(): RangeLock;
/** Cuts a range into pieces of at most `maxBytes`. */
declare function splitRange({ offset, length }: ByteRange, maxBytes: number): Generator<ByteRange>;
/** Cuts a range into its whole blocks of `unit` bytes and the parts before and after. Any of them may be empty. */
declare function splitAtBlocks({ offset, length }: ByteRange, unit: number): [head: ByteRange, body: ByteRange, tail: ByteRange];

/** A token or session that is obtained when first needed, and again when it runs out. */
interface Renewable<T> {
    /** Callers that ask at once share one login, which goes on if one of them is cancelled. */
    get(options?: CallOptions): Promise<T>;
    /** Says that the server refused `stale`. A newer one is kept, so that many refusals cause one login. */
    invalidate(stale: T): void;
}
/**
 * Creates a {@link Renewable}, which renews once four fifths of a lifetime have passed.
 *
 * @param obtain Logs in, with a deadline of its own. `lifetimeMs` is by the server's clock, since ours may differ.
 */
declare function renewable<T>(obtain: () => Promise<{
    value: T;
    lifetimeMs: number;
}>): Renewable<T>;

/** A context that can delete, newest first, whatever was tracked through it. */
interface Scope extends ProviderContext {
    releaseAll(): Promise<void>;
}
/** Runs `work`. If that fails, what it has tracked is deleted at once, so that another way can be tried. */
declare function withScope<T>(context: ProviderContext, work: (scope: Scope) => Promise<T>): Promise<T>;

/** Options of {@link runScript}. */
interface ScriptOptions extends RunOptions {
    /** What the script does, for its error, such as `Creating /srv/disk.raw`. */
    action: string;
    /** `$1` and on: the only way for names to get in. */
    args?: readonly string[];
}
/**
 * Runs a POSIX shell script that stops at its first failing command, and resolves to its standard output.
 *
 * @throws `NO_SPACE`, or `PLATFORM_FAILED` with the end of its error output.
 */
declare function runScript(shell: Shell, script: string, options: ScriptOptions): Promise<string>;

/** The options of a source whose guests may ignore a request to shut down. */
interface ShutdownOptions {
    /** How long a guest may take to shut down. Default 600. */
    shutdown_timeout_seconds?: number;
    /** Whether a cutover cuts the power of a guest that does not shut down. Default `false`. */
    force_power_off?: boolean;
}
/** The fields of {@link ShutdownOptions}, to spread into a source's schema. */
declare const shutdownShape: Shape<ShutdownOptions>;
/** A running machine, as {@link shutDown} works it. */
interface RunningGuest {
    name: string;
    /** The longest pause between two calls of `isOff`. */
    intervalMs: number;
    /** Asks the guest to shut down. If it cannot be asked, resolves to why not, as a sentence. */
    ask(): Promise<string | undefined>;
    isOff(): Promise<boolean>;
    /** Resolves once it is off. */
    cutPower(): Promise<void>;
}
/**
 * Asks once, waits, and cuts the power only if the options allow it.
 *
 * @throws `CHECK_FAILED` if the guest cannot be asked, or `TIMEOUT`.
 */
declare function shutDown(guest: RunningGuest, options: ShutdownOptions, context: CallContext): Promise<void>;

/** Options of {@link dropWhenSilent}. */
interface SilenceOptions {
    /** Names the other end in the error. */
    peer: string;
    timeoutMs: number;
    /** Whether an answer is due now. Default: always. */
    isWaiting?(): boolean;
}
/**
 * Destroys a flowing stream that has an error listener, with a retryable `CONNECTION_FAILED`, once nothing has arrived for a time. A
 * connection that was cut without notice would otherwise hang for ever.
 */
declare function dropWhenSilent(stream: Duplex, { peer, timeoutMs, isWaiting }: SilenceOptions): void;

/** Lets a limited number of callers hold something at once, in the order that they came. */
declare class Slots {
    private readonly total;
    private readonly waiting;
    private free;
    constructor(total: number);
    /**
     * Resolves to the function that gives the slots back, which is safe to repeat. `count` is 1 by default, and one
     * that is more than there are takes them all.
     */
    take({ signal, count }?: CallOptions & {
        count?: number;
    }): Promise<() => void>;
    private admit;
}

/** The index of the last of some ascending ranges that starts at or before `offset`, or -1. */
declare function lastAtOrBefore(ranges: readonly ByteRange[], offset: number): number;
/** The parts of some ascending ranges that lie inside `range`. */
declare function within(ranges: readonly ByteRange[], { offset, length }: ByteRange): Generator<ByteRange>;
/** Adds a range to some that start no later, joined to the last if they meet. */
declare function appendRange(ranges: ByteRange[], { offset, length }: ByteRange): void;
/** Ranges that are at hand, in the form that a reader gives them. */
declare function asyncRanges(ranges: Iterable<ByteRange>): AsyncGenerator<ByteRange>;

/** A context whose `close` deletes everything that was tracked through it, newest first. */
interface StandaloneContext extends ProviderContext {
    close(): Promise<void>;
}
/** A context for calling a provider directly. Its journal is in memory, so it does not survive a crash. */
declare function standaloneContext(provider: Provider, options?: ReportingOptions): StandaloneContext;

/** Gives ` Did you mean "x"?` for the candidate nearest to `name`, or nothing if none is near. */
declare function didYouMean(name: string, candidates: Iterable<string>): string;

/**
 * Decodes a text file as people save it: UTF-8 or UTF-16, with or without a mark, with any line ends.
 *
 * @param name Names the file in errors.
 * @param declaredEncoding What the file says of itself. A byte-order mark wins over it. Default UTF-8.
 * @returns The text without the mark, with `\n` line ends.
 * @throws `INVALID_INPUT` if the bytes are not valid in that encoding.
 */
declare function decodeText(bytes: Uint8Array, name: string, declaredEncoding?: string): string;
/** A ZIP entry's flags, with the one for UTF-8 set wherever its name is that: macOS and Linux do not say so. */
declare function zipNameFlags(flags: number, name: Uint8Array): number;

/** Whether an option holds PEM text itself, and not the path of a file. */
declare const isPem: (text: string) => boolean;
/**
 * Reads certificates or a key, given as PEM text or as the path of a file.
 *
 * @param option Names the setting in errors.
 * @throws `NOT_FOUND`, or `INVALID_INPUT` if the file is not PEM or is over 4 MiB.
 */
declare function readPem(pemOrPath: string, option: string): Promise<string>;
/** Whether a connection failed because the server's certificate is not trusted. */
declare function isUntrustedCertificate(error: unknown): boolean;

/** Options of {@link waitFor}. */
interface WaitOptions extends CallOptions {
    timeoutMs: number;
    /** The longest pause between two looks. Pauses start at a tenth of it. Default 1,000. */
    intervalMs?: number;
    /** The message of the `TIMEOUT`: what did not happen, and what to do about it. */
    explain(): string;
}
/**
 * Polls until `look` gives something other than `undefined` or `false`. An error that it throws ends the wait.
 *
 * @throws `TIMEOUT` or `ABORTED`.
 */
declare function waitFor<T>(look: () => Promise<T | undefined | false>, options: WaitOptions): Promise<T>;

/** Whether every byte is zero. It runs at memory speed. */
declare function isZero(bytes: Uint8Array): boolean;

export { ByteReader, Findings, Slots, abortError, abortable, alignedMemory, appendRange, asyncRanges, blockBytes, checkMacs, checkRange, checkTemplateLogin, closing, connectedVolume, createMutex, createRangeLock, createRedactor, decodeText, detail, didYouMean, digestBlocks, diskLetters, dnsLabel, dropWhenSilent, excludeHint, findDisk, findNamed, findProgram, findVm, forEachConcurrently, formatBytes, guestNameOfSlot, identifyProcess, isLinkLocal, isPem, isProcessAlive, isSerialLocator, isUntrustedCertificate, isZero, lastAtOrBefore, makeFolder, mapConcurrently, markerOf, missingPackage, morphingFamily, nextSyncAt, normalizeMac, openWorkerTransport, openWorkerWorkbench, osFamilyOf, parseBytes, parseBytesPerSecond, parseDocument, parseDurationMs, passthroughConcern, pickSize, progressReporter, reachableAddress, readFileIfPresent, readPem, renewable, runProgram, runScript, selfSignedCertificate, settleAll, showsSerial, shutDown, shutdownShape, sizeFits, splitAtBlocks, splitRange, standaloneContext, storedDocument, suspendedConcern, syncPath, takeLease, templateLogin, templateLoginShape, tpmConcern, unlessMissing, waitFor, withScope, within, writeFileDurably, zipNameFlags };
export type { CertificateRequest, MacHolder, Mutex, Naming, ProcessIdentity, Quota, RangeLock, Redactor, Renewable, RunningGuest, Scope, ScriptOptions, ShutdownOptions, SilenceOptions, StandaloneContext, StoredDocument, TemplateLoginOptions, WaitOptions, WorkerDisk };
