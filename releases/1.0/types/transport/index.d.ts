import { ReportingOptions, ChunkTransport, Shell, CallOptions, WorkerConnector } from '../core/index.js';
import { Shape } from '../core/options.js';

/** How disks are reached on a host. */
interface TransportOptions extends ReportingOptions {
    /** What carries the data. SSH is needed either way, to start the agent. Default `ssh`. */
    mechanism?: 'ssh' | 'https' | undefined;
    /** The port that the agent listens on for HTTPS, or 0 for any free one. Default 5566. */
    httpsPort?: number | undefined;
    /** The port to connect to, if a forward stands between. Default: the one that the agent listens on. */
    publicHttpsPort?: number | undefined;
    /** TCP connections that carry data. At most 8. Default 4 for SSH, and 8 for HTTPS. */
    connections?: number | undefined;
    /** Default `auto`: only while that makes the transfer faster. */
    compression?: 'auto' | 'always' | 'never' | undefined;
    /** Node programs for Linux to upload, in the order to try them. Default: this process's own. The host's own Node comes last. */
    runtimes?: string[] | undefined;
    /** Where the host keeps the agent. It must allow programs to run. Default `~/.cache/drover/agent`. */
    cacheFolder?: string | undefined;
    /** How long to keep trying after a connection is lost. Default 2 minutes. */
    reconnectTimeoutMs?: number | undefined;
    /** A connection that is silent for this long counts as lost, on both sides. Default one minute. */
    silenceTimeoutMs?: number | undefined;
}

/** The content of a key file, in OpenSSH's format, PEM or PuTTY's version 2. */
type PrivateKey = string | Uint8Array;
/** How to reach a host and prove both sides. Keys are tried first, then the agent, then the password. */
interface SshLogin {
    host: string;
    /** Default 22. */
    port?: number | undefined;
    username: string;
    privateKey?: PrivateKey | PrivateKey[] | undefined;
    /** Of `privateKey`. */
    passphrase?: string | undefined;
    /** The socket of an SSH agent, as in `SSH_AUTH_SOCK`. */
    agent?: string | undefined;
    /** Also given to `sudo`, if that asks. */
    password?: string | undefined;
    /** The host keys to accept, each as `TYPE BASE64` or as a fingerprint, `SHA256:…`. */
    hostKeys?: string[] | undefined;
    /** Paths of `known_hosts` files. Default, without `hostKeys`: the user's and the system's. */
    knownHosts?: string[] | undefined;
    /** `false` accepts any host key. Default `true`. */
    verifyHostKey?: boolean | undefined;
    /** A host that all connections go through, HTTPS included. It may have a jump host of its own. */
    jump?: SshLogin | undefined;
}

/** The raw files and block devices of a host, named by path or by `serial:` and a serial number. */
interface HostTransport extends ChunkTransport {
    /**
     * For small commands, such as creating a file, which cost less here than through the host's own shell. Each must
     * be safe to repeat, since it is run again after a lost connection. Input and output are limited to 2 MiB.
     */
    readonly shell: Shell;
}

/** Options of {@link connectHost}. */
interface HostOptions extends CallOptions {
    /** Whether commands and the agent run through `sudo`, unless the user is `root`. Default `false`. */
    sudo?: boolean | undefined;
}
/** A Linux host that we are logged in to. */
interface Host {
    /** A command may take an hour by default and print 64 MiB. The last 2,000 characters of its error output are kept. */
    readonly shell: Shell;
    /**
     * Starts the agent, after uploading it if the host has not cached it. `onEvent` goes on getting warnings, such
     * as of a lost connection, until the transport is closed.
     *
     * @throws `INVALID_INPUT`, `CONNECTION_FAILED`, or `UNTRUSTED_HOST` if something else answers on the HTTPS port.
     */
    openTransport(options?: TransportOptions): Promise<HostTransport>;
    /** Logs out, and closes its transports. Safe to repeat. */
    close(): Promise<void>;
}
/**
 * Logs in to a host over SSH.
 *
 * @throws `INVALID_INPUT`, `CONNECTION_FAILED`, `UNTRUSTED_HOST` or `AUTH_FAILED`.
 */
declare function connectHost(login: SshLogin, { sudo, signal }?: HostOptions): Promise<Host>;

/** The options that every provider with workers has. */
interface TransferOptions {
    /** What carries data to and from workers. Default `HTTPS`, which is faster and needs its port open. */
    data_transfer_mechanism?: 'SSH' | 'HTTPS' | undefined;
    /** The port that workers listen on for HTTPS. Default 5566. */
    data_transfer_port?: number | undefined;
    /** Default `auto`: only while that makes the transfer faster. */
    data_transfer_compression?: 'auto' | 'always' | 'never' | undefined;
    /** The path of a Node program that runs on the workers. Default: this process's own, if that does. */
    worker_node_path?: string | undefined;
}
/** The fields of {@link TransferOptions}, to spread into a provider's schema. */
declare const transferShape: Shape<TransferOptions>;
/** Picks the {@link TransferOptions} that are set out of a provider's options, with their path made absolute. */
declare function transferOptionsOf(options: TransferOptions, baseFolder: string): TransferOptions;
/** The port that a worker's firewall must open besides SSH's, if any. */
declare function httpsPortOf({ data_transfer_mechanism, data_transfer_port, }: TransferOptions): number | undefined;
/**
 * The `connect` of a provider's `WorkerPlatform`.
 *
 * @param jump A host through which workers are reached.
 */
declare function workerConnector(options?: TransferOptions, jump?: SshLogin): WorkerConnector;

export { connectHost, httpsPortOf, transferOptionsOf, transferShape, workerConnector };
export type { Host, HostOptions, HostTransport, PrivateKey, SshLogin, TransferOptions, TransportOptions };
