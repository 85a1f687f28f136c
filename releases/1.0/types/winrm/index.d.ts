import { CallOptions, Json, Shell, WorkerPlatform } from '../core/index.js';

/** How to reach WinRM. It speaks HTTPS alone, and the listener must allow Basic authentication. */
interface WinrmLogin {
    host: string;
    /** Default 5986. */
    port?: number | undefined;
    /** A local account. */
    username: string;
    password: string;
    /** The authorities to trust: a path, or PEM text. Default: the usual ones. */
    cacert?: string | undefined;
    /** The SHA-1 or SHA-256 of the one certificate to accept, whoever signed it and whatever it names. It wins. */
    thumbprint?: string | undefined;
    /** Accepts any certificate, and so any impostor. Default `false`. */
    allowUntrusted?: boolean | undefined;
}
/** WinRM's port for HTTPS, which a Windows worker's firewall must open. */
declare const winrmPort = 5986;

/** Options of {@link runPowerShell}. */
interface PowerShellOptions extends CallOptions {
    /** What the script does, for its error, such as `Listing disks`. */
    action: string;
    /** Becomes `$In`: the only way for names and secrets to get in. Default `{}`. */
    input?: Json;
    /** Default: the shell's own. */
    timeoutMs?: number;
}
/**
 * Runs a fixed script in Windows PowerShell 3 or later. It stops at its first error.
 *
 * @returns The values that it wrote, as JSON. Validate them.
 * @throws `PLATFORM_FAILED` with the script's error, or `INVALID_INPUT` for input of over 2 million characters.
 */
declare function runPowerShell(shell: Shell, script: string, options: PowerShellOptions): Promise<unknown[]>;

/** A remote shell on a Windows machine. */
interface WinrmHost {
    /**
     * Commands pass through `cmd.exe`, which no quoting is safe from. So an argument with a line break or one of
     * `"%!^&|<>` is refused: use {@link runPowerShell} for such data. Default deadline: one hour.
     */
    readonly shell: Shell;
    /** Safe to repeat. */
    close(): Promise<void>;
}
/**
 * Logs in and opens a shell.
 *
 * @throws `CONNECTION_FAILED`, `UNTRUSTED_HOST` or `AUTH_FAILED`.
 */
declare function connectWinrm(login: WinrmLogin, { signal }?: CallOptions): Promise<WinrmHost>;

/**
 * The part of a `WorkerPlatform` that makes its workers Windows Server 2012 or later, for morphing. The image needs
 * cloudbase-init, unless the platform has a `login`. `attachVolume` gives `serial:` and a serial number, or a disk's number.
 */
declare const windowsWorkers: Required<Pick<WorkerPlatform, 'connect' | 'system' | 'bootTimeoutMs'>>;

export { connectWinrm, runPowerShell, windowsWorkers, winrmPort };
export type { PowerShellOptions, WinrmHost, WinrmLogin };
