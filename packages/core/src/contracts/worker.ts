import type { JsonObject } from '../model/json.js';
import type { CallOptions } from './call.js';
import type { ChunkTransport } from './disk.js';
import type { Volume } from './import-provider.js';
import type { Shell, Workbench } from './morpher.js';
import type { CallContext, ProviderContext } from './provider.js';

/** Asks for a worker. Its keys are made for it alone. */
export interface WorkerRequest {
  /** User data that adds the user and sets the host key: `#cloud-config` for Linux. It is secret: never store it. */
  cloudInit: string;
  /** The user that `cloudInit` adds. */
  username: string;
  /** That user's key as a line of `authorized_keys`, for platforms that want it apart. Absent for Windows. */
  publicKey?: string;
  /** The Ed25519 host key that `cloudInit` sets, for images with another means. As secret. Absent for Windows. */
  hostKey?: { privateKey: string; publicKey: string };
  /** Those that are about to be attached, so that it can be placed near them. Absent for a pool's worker. */
  volumes?: readonly Volume[];
}

/** A temporary machine that disks are attached to. It is stored, so it holds no secrets. */
export interface Worker {
  /** The platform's own id for it. */
  id: string;
  /** Its address, as seen from here. */
  host: string;
  /** As seen from here. Default 22. */
  sshPort?: number;
  /** As seen from here. Default 5986. */
  winrmPort?: number;
  /** As seen from here, if a forward stands between. Default: the port that the worker listens on. */
  httpsPort?: number;
  /** The provider's own notes. */
  details: JsonObject;
}

/** Asks for a volume to be attached to a running worker. */
export interface AttachRequest {
  worker: Worker;
  volume: Volume;
  readOnly: boolean;
  /** The logical sector size that the worker must see. Absent where any will do. */
  sectorBytes?: number;
}

/** How to get into a worker. */
export interface WorkerLogin {
  username: string;
  /** In OpenSSH's format. */
  privateKey?: string;
  /** Also given to `sudo`, if that asks. */
  password?: string;
  /** The host keys to accept, each as `TYPE BASE64`. For WinRM, certificates in PEM. */
  hostKeys: string[];
  /** `false` accepts any host key. Pass it only where the user has chosen that. Default `true`. */
  verifyHostKey?: boolean;
}

/** A logged-in connection to a worker. */
export interface WorkerConnection {
  /** Runs commands as root. */
  readonly shell: Shell;
  /** Opens the worker's disks by path, or by `serial:` and their serial number. */
  openTransport(context: CallContext): Promise<ChunkTransport>;
  /** Safe to repeat. */
  close(): Promise<void>;
}

/** Logs in to a worker, once and without retrying. `@drover/transport` supplies it. */
export type WorkerConnector = (
  worker: Worker,
  login: WorkerLogin,
  context: CallContext,
) => Promise<WorkerConnection>;

/** What the worker routine needs to know of a worker's operating system. */
export interface WorkerSystem {
  readonly family: 'linux' | 'windows';
  /** The means for one worker: what it is created with, and how to log in to it. */
  credentials(): Promise<{ request: WorkerRequest; login: WorkerLogin }>;
  /** Keeps the worker from acting by itself on the disks that it is about to get. Safe to repeat. */
  prepare(shell: Shell, options: CallOptions): Promise<void>;
  /** Looks for a disk by what `attachVolume` gave. Resolves to `undefined` while it is not there. */
  findDisk(shell: Shell, locator: string, options: CallOptions): Promise<WorkerDevice | undefined>;
  /** Makes all writes durable, before the disks are detached. */
  flush(shell: Shell, devices: readonly string[]): Promise<void>;
  /** See {@link Workbench.install}. */
  installer?(shell: Shell): Workbench['install'];
}

/** An attached disk, as a worker sees it. */
export interface WorkerDevice {
  /** Its path, or on Windows its number. */
  device: string;
  sizeBytes: number;
  sectorBytes: number;
  /** Whether the worker has mounted some of it by itself, or swaps to it. */
  isMounted?: boolean;
}

/** The part that a worker itself has in an attachment, such as logging in to an iSCSI target. */
export interface AttachmentLink {
  /**
   * Connects the worker to what `attachVolume` gave. It is repeated while it resolves to `undefined`.
   *
   * @returns Where the disk shows up, in a form that `attachVolume` gives where there is no link.
   */
  open(shell: Shell, attachment: string, options: CallOptions): Promise<string | undefined>;
  /** Disconnects, before the volume is detached. It is skipped on a worker that is deleted after a failure. */
  close(shell: Shell, attachment: string): Promise<void>;
}

/** All that a provider supplies to get the worker routine and pools. Its `deleteResource` undoes both calls. */
export interface WorkerPlatform {
  readonly connect: WorkerConnector;
  /** Default: Linux with cloud-init. `@drover/winrm` has one for Windows. Only the default can be pooled. */
  readonly system?: WorkerSystem;
  /** Boots a worker, and need not wait for SSH. Deleting it later must leave attached volumes alone. */
  createWorker(request: WorkerRequest, context: ProviderContext): Promise<Worker>;
  /**
   * Attaches a volume, and tracks the attachment so that deleting that detaches it.
   *
   * @returns Where it will show up in the worker: a path, or `serial:` and its serial number. With a `link`, what
   * that takes.
   */
  attachVolume(request: AttachRequest, context: ProviderContext): Promise<string>;
  /** Present where an attached volume shows up only once the worker connects to it. */
  readonly link?: AttachmentLink;
  /** The account that a Linux worker's one-off key is for. Default `drover`. */
  readonly username?: string | undefined;
  /** Replaces the one-off keys, for workers from a template that has no cloud-init. */
  readonly login?: WorkerLogin;
  /** How long a new worker may take to answer on SSH. Default 15 minutes. */
  readonly bootTimeoutMs?: number;
  /** How long an attached disk may take to show up. Default 5 minutes. */
  readonly attachTimeoutMs?: number;
}

/** A worker that is its borrower's alone until it is given back. */
export interface BorrowedWorker {
  readonly worker: Worker;
  readonly connection: WorkerConnection;
  /**
   * Closes the connection, and ends the loan. Safe to repeat.
   *
   * @param condition `clean` has no disk attached; `ran-guest-code` has none either, but was open to a guest's
   * programs; `suspect` is anything else.
   */
  giveBack(condition: 'clean' | 'ran-guest-code' | 'suspect'): Promise<void>;
}

/** Lends workers, as a pool does. */
export interface WorkerLender {
  borrow(context: CallContext): Promise<BorrowedWorker>;
}
