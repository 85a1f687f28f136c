import { Socket } from 'node:net';
import { DiskReader, DiskWriter, CallOptions, EventListener } from '../core/index.js';

/** A client's TLS settings. Certificates and keys are in PEM. */
interface NbdTls {
    /** Default: the authorities that Node trusts. */
    ca?: string | Buffer | undefined;
    cert?: string | Buffer | undefined;
    key?: string | Buffer | undefined;
    /** The name that the server's certificate must have. Default: the host, or `localhost` for a Unix socket. */
    serverName?: string | undefined;
    /** Accepts any certificate. Default `false`. */
    allowUntrusted?: boolean;
}
/**
 * Where an export is: on a TCP port (default 10809), on a Unix socket, or at the other end of a connection that is open
 * already, which `peer` names in errors.
 */
type NbdAddress = ({
    host: string;
    port?: number;
} | {
    socketPath: string;
} | {
    socket: Socket;
    peer: string;
}) & {
    /** Default: the empty name. */
    exportName?: string;
    /** With it, TLS is required. */
    tls?: NbdTls;
};

/** Options of {@link openNbd}. */
interface NbdOptions extends CallOptions {
    /** Used only where the server promises that they all see one disk; otherwise there is one. Default 4, at most 16. */
    connections?: number;
    /** The QEMU dirty bitmaps to ask for. Each name is then a token for `changesSince`. */
    dirtyBitmaps?: readonly string[];
    /** A server that owes a reply and is silent for this long counts as lost. Default 10 minutes. */
    silenceTimeoutMs?: number;
}
/** An export, to read and to write. After a lost connection every call fails: it never reconnects silently. */
interface NbdDisk extends DiskReader, DiskWriter {
    readonly readOnly: boolean;
}
/**
 * Connects to an export.
 *
 * @param address `nbd://HOST:PORT/EXPORT` or `nbd+unix:///EXPORT?socket=PATH`. `nbds` and `nbds+unix` require
 * TLS, and take the parameters `tls-certificates` (a folder), `tls-hostname` and `tls-verify-peer`.
 * @throws `INVALID_INPUT`, `CONNECTION_FAILED`, `NOT_FOUND`, `UNTRUSTED_HOST` or `AUTH_FAILED`.
 */
declare function openNbd(address: string | NbdAddress, options?: NbdOptions): Promise<NbdDisk>;

/** A disk to serve. The server never closes it. */
interface NbdExport {
    reader: DiskReader;
    /** Makes it writable. The reader must see its writes at once, as with two handles on a raw file. */
    writer?: DiskWriter;
    /** Dirty bitmaps to offer, by name: each is what the reader's `changesSince` gives for that token. */
    dirtyBitmaps?: Readonly<Record<string, string>>;
}
/** Options of {@link serveNbd}. */
interface NbdServerOptions extends CallOptions {
    /** By name. The empty name is the one that clients get by default. */
    exports: Readonly<Record<string, NbdExport>>;
    /** Default: `127.0.0.1`, on any free port. */
    listen?: {
        host?: string;
        port?: number;
    } | {
        socketPath: string;
    };
    /**
     * Requires TLS. With `ca`, clients also need a certificate from that authority; without it, whoever reaches the
     * socket has the disks. All are in PEM.
     */
    tls?: {
        cert: string | Buffer;
        key: string | Buffer;
        ca?: string | Buffer;
    };
    /** Gets a warning for each disk error that a client was told of. */
    onEvent?: EventListener;
}

/** A server that is listening. */
interface NbdServer {
    /** The address of an export, for `openNbd`, QEMU and libnbd. */
    uri(exportName?: string): string;
    /** Hangs up on all clients, and resolves once the disks are no longer in use. Safe to repeat. */
    close(): Promise<void>;
}
/**
 * Serves disks, with structured replies, allocation, dirty bitmaps and any number of connections to each.
 *
 * @throws `INVALID_INPUT`, or the system's error if the address is taken.
 */
declare function serveNbd(options: NbdServerOptions): Promise<NbdServer>;

export { openNbd, serveNbd };
export type { NbdAddress, NbdDisk, NbdExport, NbdOptions, NbdServer, NbdServerOptions, NbdTls };
