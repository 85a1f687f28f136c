/** A span of a disk, in bytes. */
interface ByteRange {
    offset: number;
    length: number;
}
/** What a reader or writer may tell the copier about the connection behind it. */
interface DiskLink {
    /** Whether hundreds of small calls may be in flight at once, to hide the round trip. Default `false`. */
    readonly pipelined?: boolean;
    /** The bytes that have crossed the network for this disk so far, in both directions. */
    readonly wireBytes?: number;
}
/** The digest of one block, or `zero` for a block of zeroes. */
type BlockDigest = Uint8Array | 'zero';
/** A disk as its guest sees it, fixed at one point in time. Calls may overlap. */
interface DiskReader extends DiskLink {
    readonly sizeBytes: number;
    /** Whether reads cross a network, and so count against a bandwidth limit. Default `false`. */
    readonly remote?: boolean;
    /**
     * Yields the parts of `range` that may hold data, ascending and without overlap. Everything else reads as
     * zero. A reader that cannot tell yields the whole range.
     */
    extents(range: ByteRange, options?: CallOptions): AsyncIterable<ByteRange>;
    /**
     * Fills all of `buffer` from `offset`, holes included, or rejects. Once the promise settles, the reader no
     * longer touches the buffer. The copier's buffers are views of a `SharedArrayBuffer`, so threads can fill
     * them in place.
     */
    read(buffer: Uint8Array, offset: number, options?: CallOptions): Promise<void>;
    /**
     * Change tracking: the ranges that may differ from the snapshot that gave `token`, ascending and without
     * overlap. Resolves to `undefined` when tracking cannot answer for that token, as after a reset.
     */
    changesSince?(token: string, options?: CallOptions): Promise<AsyncIterable<ByteRange> | undefined>;
    /**
     * Set where a byte that did not change costs far more to read than one that did, as in a chain of backups. The
     * copier then reads only what `changesSince` lists, and not the rest of each block of 64 KiB. Default `false`.
     */
    readonly prefersChanges?: boolean;
    /**
     * Digests the blocks of `range` where they live, so that those which are the same need not travel. The result
     * is what the toolkit's `digestBlocks` gives for their data. `key` must stay out of any guest's reach.
     *
     * @param range At most 2 MiB, starting on a multiple of 64 KiB.
     */
    digests?(range: ByteRange, key: Uint8Array, options?: CallOptions): Promise<BlockDigest[]>;
    /** Safe to repeat. */
    close(): Promise<void>;
}
/** A disk being written. Calls for ranges that do not overlap may run at once, and alongside a flush. */
interface DiskWriter extends DiskLink {
    readonly sizeBytes: number;
    /** Writes all of `data`, which the caller may reuse once the promise settles. Refuses to pass the end. */
    write(data: Uint8Array, offset: number, options?: CallOptions): Promise<void>;
    /** Makes `range`, which may be of any length, read as zero. */
    zero(range: ByteRange, options?: CallOptions): Promise<void>;
    /** Makes durable every write and zero that had finished when it was called, on every connection. */
    flush(options?: CallOptions): Promise<void>;
    /** Frees the writer. Only what was flushed is sure to last. Safe to repeat. */
    close(): Promise<void>;
}
/** The reading half of a {@link ChunkTransport}: all that a source has to offer. */
interface ChunkSource {
    /** @param disk Names a disk in the transport's own terms: a disk id, a volume id or a path. */
    openReader(disk: string, options?: CallOptions): Promise<DiskReader>;
    /**
     * Called after every disk was read and before the result counts. Rejects if what was read cannot be
     * trusted, as when a checksum does not match or a file changed underneath.
     */
    confirm?(options?: CallOptions): Promise<void>;
    /** Frees the connection. Callers close their readers and writers first. Safe to repeat. */
    close(): Promise<void>;
}
/** Opens readers and writers for disks that live somewhere: in a folder, on a worker, behind an API. */
interface ChunkTransport extends ChunkSource {
    /** Opens an existing disk and keeps its content. */
    openWriter(disk: string, options?: CallOptions): Promise<DiskWriter>;
}

/** Named byte strings that outlive the process. */
interface Records {
    get(name: string): Promise<Uint8Array | undefined>;
    /** Durably stores each record. A crash leaves any one of them old or new, never torn. */
    put(records: Iterable<readonly [name: string, content: Uint8Array]>): Promise<void>;
    /** The names that start with `prefix`, in any order. */
    list(prefix: string): Promise<string[]>;
    /** Durably deletes each record; success where there is none. */
    delete(names: Iterable<string>): Promise<void>;
}
/**
 * The sole right to change one key's records. Once it is lost, `put` and `delete` throw `LEASE_LOST`, which always
 * means that they changed nothing.
 */
interface Lease extends Records {
    /** No other lease has it, in any store. */
    readonly id: string;
    /**
     * The ids of this key's earlier leases that were taken from a silent holder, which has not released them since and
     * is not known to be dead. It may only be frozen, and so may still write to disks.
     */
    readonly ousted: readonly string[];
    /** Aborts when the lease is lost. */
    readonly signal: AbortSignal;
    /** Says that its holder has stopped, also once it is lost. Safe to repeat. */
    release(): Promise<void>;
}
/** Keeps the records of many replicas, each under its own key. */
interface StateStore {
    /**
     * Takes the lease of `key` without waiting for it.
     *
     * @param key Up to 128 letters, digits, `_`, `-` and `.`, not starting with a dot.
     * @throws `LEASE_HELD`. Like `STORE_UNAVAILABLE`, which any call may throw, it is retryable.
     */
    acquire(key: string, options?: CallOptions): Promise<Lease>;
    /** Reads one record without a lease. */
    peek(key: string, name: string, options?: CallOptions): Promise<Uint8Array | undefined>;
    /** Every key in use. */
    keys(options?: CallOptions): Promise<string[]>;
}
/**
 * Gives back a key that every store must take.
 *
 * @throws `INVALID_INPUT` for any other.
 */
declare function checkStateKey(key: string): string;

/** Paces transfers. Copies that share one limit share its bandwidth. */
interface BandwidthLimit {
    /** Resolves when `bytes` more may be moved. */
    take(bytes: number, options?: CallOptions): Promise<void>;
}
/**
 * Limits the average rate, with bursts of a tenth of a second.
 *
 * @throws `INVALID_INPUT` unless `bytesPerSecond` is above zero.
 */
declare function bandwidthLimit(bytesPerSecond: number): BandwidthLimit;

/** Options of {@link copyDisk}. */
interface CopyOptions extends ReportingOptions {
    /**
     * Where to remember what the target holds, which makes copies incremental and resumable. Use one set of
     * records for one target, keep it from guests, and call {@link resetLedger} if anything else writes there.
     */
    ledger?: Records;
    /** Whether the target is guaranteed to read as zero. Default `false`. A ledger overrides it. */
    zeroed?: boolean;
    /** The change token of the snapshot that `reader` shows. The ledger keeps it for the next copy. */
    changeToken?: string | undefined;
    /** The `changeToken` of the last complete copy. With it, only tracked changes are read. */
    since?: string | undefined;
    /** Paces reads if the reader is remote, and otherwise the data sent. */
    bandwidth?: BandwidthLimit | undefined;
    /** How many chunks of 2 MiB are in flight. Default 16. */
    concurrency?: number;
    /** Flush and save progress after this much was written, or after five seconds. Default 64 MiB. */
    checkpointBytes?: number;
    /** What progress events say. Default: task `copy` and subject `disk`. */
    progress?: Partial<Pick<ProgressEvent, 'task' | 'subject'>>;
}
/** What a copy did. */
interface CopyStats {
    /** Read from the source, here or where it lives, and counted after any decompression. */
    bytesRead: number;
    /** What crossed the network, digests and framing included; between disks that do not say, the data written. */
    bytesSent: number;
    /** Data written to the target, not counting zeroing. */
    bytesWritten: number;
    bytesZeroed: number;
    /** Whether change tracking spared reading the rest. */
    tracked: boolean;
}
/**
 * Makes the start of `writer` equal to `reader`, byte for byte, and flushes it. It reads only what is
 * allocated, sends only blocks of 64 KiB that differ from the ledger, and closes neither disk.
 *
 * @throws `NO_SPACE` before any write if the target is smaller, `ABORTED`, or the error of either disk.
 */
declare function copyDisk(reader: DiskReader, writer: DiskWriter, options?: CopyOptions): Promise<CopyStats>;

/** What went wrong, in a form that programs can rely on. */
type ErrorCode = 
/** An argument, option or descriptor is wrong. */
'INVALID_INPUT'
/** A named file, machine, volume or restore point does not exist. */
 | 'NOT_FOUND'
/** The input is valid, but uses a feature that Drover cannot handle. */
 | 'UNSUPPORTED'
/** An image or archive is truncated, damaged or does not match its checksum. */
 | 'CORRUPT_DATA'
/** A file points outside its folder or archive. */
 | 'UNSAFE_REFERENCE'
/** The name is taken by something that Drover will not overwrite. */
 | 'ALREADY_EXISTS'
/** A program that this host needs is not installed. */
 | 'MISSING_PROGRAM'
/** The other side did not accept our credentials. */
 | 'AUTH_FAILED'
/** Our account may not do that. */
 | 'PERMISSION_DENIED'
/** Our account may have no more of something. */
 | 'QUOTA_EXCEEDED'
/** The other side's host key or certificate is unknown or wrong. */
 | 'UNTRUSTED_HOST'
/** A connection could not be made, or was lost. */
 | 'CONNECTION_FAILED'
/** A preflight check found problems; nothing was copied. */
 | 'CHECK_FAILED'
/** The source changed while it was being read. */
 | 'SOURCE_CHANGED'
/** The target is too small or full. */
 | 'NO_SPACE'
/** Another run holds the replica. */
 | 'LEASE_HELD'
/** Another run has taken the replica over. */
 | 'LEASE_LOST'
/** The state store or the job queue cannot be reached. Nothing is lost: try again once it is back. */
 | 'STORE_UNAVAILABLE'
/** Stored state is damaged, from a newer release, or belongs to another replica. */
 | 'INVALID_STATE'
/** The guest could not be adapted to the target. */
 | 'MORPH_FAILED'
/** Some resources could not be deleted; they stay in the journal. */
 | 'CLEANUP_FAILED'
/** A step or provider broke its contract: a bug in that code. */
 | 'CONTRACT_VIOLATION'
/** The operating system refused a file operation. */
 | 'IO_FAILED'
/** A platform call or a program failed. */
 | 'PLATFORM_FAILED' | 'TIMEOUT' | 'ABORTED'
/** Anything else; see `cause`. */
 | 'UNEXPECTED';
/** Optional details of a {@link DroverError}. */
interface DroverErrorOptions {
    cause?: unknown;
    /** Whether the same call may succeed later. Default `false`. */
    retryable?: boolean;
}
/** The base of every error that Drover throws. The message names the cause and the fix. */
declare class DroverError extends Error {
    readonly name: string;
    readonly code: ErrorCode;
    /** Whether the same call may succeed later. */
    readonly retryable: boolean;
    constructor(code: ErrorCode, message: string, options?: DroverErrorOptions);
}
/** Whether `error` comes from any installed copy of Drover, and has `code` if one is given. */
declare function isDroverError(error: unknown, code?: ErrorCode): error is DroverError;
/** Whether an error says nothing of the work itself, which may go on once its lease or its store is to be had. */
declare function isInterruption({ code }: {
    code: string;
}): boolean;
/** The `code` of a Node system error, such as `ENOENT`. */
declare function systemErrorCode(error: unknown): string | undefined;
/**
 * Gives any thrown value a code and, for system errors, a fix. A {@link DroverError} is returned as it is.
 *
 * @param action What was being done, such as `Reading disk.raw`.
 */
declare function toDroverError(error: unknown, action?: string): DroverError;

/** How far a long piece of work has come. */
interface ProgressEvent {
    type: 'progress';
    task: 'copy' | 'verify' | 'clone' | 'checksum';
    /** The disk id, or the file name for a checksum. */
    subject: string;
    doneBytes: number;
    /** The bytes to look at, which for a sparse disk is less than its size. */
    totalBytes: number;
}
/** Something that a person should read, and that does not stop the work. */
interface NoticeEvent {
    type: 'notice';
    severity: 'info' | 'warning';
    message: string;
}
/** The life of one step. `step-skip` marks a step that an interrupted run had already finished. */
type StepEvent = {
    type: 'step-start';
    step: string;
} | {
    type: 'step-skip';
    step: string;
} | {
    type: 'step-finish';
    step: string;
    durationMs: number;
} | {
    type: 'step-retry';
    step: string;
    attempt: number;
    delayMs: number;
    code: ErrorCode;
    message: string;
} | {
    type: 'step-fail';
    step: string;
    code: ErrorCode;
    message: string;
};
/** A journalled resource was recorded or deleted. */
interface ResourceEvent {
    type: 'resource-track' | 'resource-release';
    owner: string;
    kind: string;
    id: string;
}
/** A sync has copied one disk. */
interface DiskEvent extends CopyStats {
    type: 'disk-finish';
    /** Its id. */
    disk: string;
}
/** One of several repeated syncs is complete. */
interface SyncEvent {
    type: 'sync-finish';
    /** The id of its restore point. */
    restorePoint: number;
    /** What it had to write or zero. */
    deltaBytes: number;
    durationMs: number;
}
/** Everything that Drover reports while it works. Later releases may add types. */
type DroverEvent = ProgressEvent | NoticeEvent | StepEvent | ResourceEvent | DiskEvent | SyncEvent;
/** Receives events. It must return quickly. */
type EventListener = (event: DroverEvent) => void;

/** What every asynchronous call takes. */
interface CallOptions {
    /** Cancels the call, which then rejects. */
    signal?: AbortSignal;
}
/** What a call takes that also reports on its work. */
interface ReportingOptions extends CallOptions {
    onEvent?: EventListener;
}

export { DroverError as D, bandwidthLimit as r, copyDisk as s, isDroverError as t, checkStateKey as u, isInterruption as v, systemErrorCode as w, toDroverError as x };
export type { BandwidthLimit as B, CallOptions as C, EventListener as E, Lease as L, NoticeEvent as N, ProgressEvent as P, Records as R, StateStore as S, DiskReader as a, ReportingOptions as b, BlockDigest as c, ByteRange as d, ChunkSource as e, ChunkTransport as f, CopyOptions as g, CopyStats as h, DiskEvent as i, DiskLink as j, DiskWriter as k, DroverErrorOptions as l, DroverEvent as m, ErrorCode as n, ResourceEvent as o, StepEvent as p, SyncEvent as q };
