import type { CallContext, Concern, ProviderContext, Resource, SourceSnapshot, Vm } from '@drover/core';
import type { QemuSourceConnection } from './options.js';

/** What a guest's agent says of it. */
export interface GuestFacts {
  osId: string | undefined;
  osName: string | undefined;
  interfaces: {
    name: string;
    mac: string | undefined;
    addresses: { address: string; prefixLength: number }[];
  }[];
}

export interface GuestAgent {
  /** Gives nothing if no agent answers, or if someone else has frozen the guest. */
  describe(): Promise<GuestFacts | undefined>;
  freeze(): Promise<void>;
  /** Success if nothing is frozen, or the machine is off. */
  thaw(): Promise<void>;
}

/** One point in time, and the folder that belongs to it. */
export type Moment = {
  /** The id of its journalled resource, which is in the name of all that it creates. */
  id: string;
  vmId: string;
  folder: string;
};

/** Where a disk is served as it was at that moment. */
export type DiskExport = {
  diskId: string;
  socketPath: string;
  exportName: string;
  /** The bitmap in the export that lists the changes since the snapshot with that token. */
  since?: { token: string; bitmap: string } | undefined;
  /** Another export, which fails every read once QEMU has given up the snapshot. */
  probeName?: string | undefined;
  /** Over QMP: whether no backup job keeps it as it was. */
  needsNoJob?: boolean | undefined;
  /** Whether the machine has any, so that it may not survive a client that hangs up. */
  hasIoThreads?: boolean | undefined;
};

/** Where QEMU saves the old content of a disk of that size. */
export interface ScratchFile {
  path: string;
  diskBytes: number;
  /** Up to where space has been asked for. */
  reservedTo?: number;
}

export interface CaptureRequest {
  vm: Vm;
  /** These need not be captured. */
  excludedDisks: readonly string[];
  moment: Moment;
  previous: SourceSnapshot | undefined;
  /** Makes a file in the moment's folder, or the folder itself, the machine's process's to write. */
  grant(path: string): Promise<void>;
  /** Runs the call that fixes the point in time, with the guest frozen if it can be. */
  whileQuiet(fix: () => Promise<unknown>): Promise<void>;
}

export interface Captured extends Pick<SourceSnapshot, 'changeTokens' | 'retainedResources'> {
  exports: DiskExport[];
  /** The files whose failure would fail the guest's writes, and not the snapshot. */
  unprotected?: ScratchFile[];
}

/** What differs between a bare QEMU and libvirt. */
export interface Hypervisor {
  readonly endpoint: string;
  /** Leads another process to it. */
  readonly connection: QemuSourceConnection;
  listMachines(): Promise<{ id: string; name: string }[]>;
  /** Without what only the guest's agent knows. */
  describe(vmId: string): Promise<Vm>;
  /** @param ended Moments that will be ended first, and so keep nothing busy. */
  check(vm: Vm, ended?: Moment[]): Promise<Concern[]>;
  /** The moments of any run, alive or dead, that have something in the machine. */
  findMoments(vmId: string): Promise<Moment[]>;
  /** Whether a folder of release 1.0 shows itself to be the machine's. */
  recognises(moment: Moment): Promise<boolean>;
  agent(vmId: string): GuestAgent;
  /** Who the machine's process runs as, if that is known. */
  ownerOf(vmId: string): Promise<{ uid: number; gid: number } | undefined>;
  /** It may track resources of the kind `tracking`. */
  capture(request: CaptureRequest, context: ProviderContext): Promise<Captured>;
  /** Whether the exports have shown that moment all along. */
  isIntact(moment: Moment, exports: DiskExport[]): Promise<boolean>;
  /** Undoes `capture`, however far that got, apart from the folder and the tracking. */
  release(moment: Moment, context: CallContext): Promise<void>;
  deleteTracking(resource: Resource): Promise<void>;
  /** Asks the guest to shut down, and does not wait. */
  askToStop(vmId: string): Promise<void>;
  /** Resolves once the machine is off. */
  cutPower(vmId: string): Promise<void>;
  /** Resolves once it runs, from whatever state a shutdown has reached. */
  start(vmId: string, signal?: AbortSignal): Promise<void>;
}
