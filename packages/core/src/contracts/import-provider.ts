import type { Concern } from '../model/concern.js';
import type { JsonObject } from '../model/json.js';
import type { Maps } from '../model/maps.js';
import type { PowerState, TargetDisk, TargetVm } from '../model/vm.js';
import type { ChunkTransport, DiskReader } from './disk.js';
import type { LiveTarget } from './live.js';
import type { GuestNeeds, OSMorpher, Workbench } from './morpher.js';
import type { CallContext, CheckContext, Provider, ProviderContext, Resource } from './provider.js';

/** A disk on the target. It is stored, so it holds no secrets. */
export interface Volume {
  /** What the target's transport opens it by. */
  id: string;
  /** The real size, which may be rounded up from the disk's. */
  sizeBytes: number;
  /** The provider's own notes. */
  details: JsonObject;
}

/** A volume that was just created. */
export interface NewVolume extends Volume {
  /** Whether the platform guarantees that it reads as zero. If not, the copier writes the zeroes. */
  zeroed: boolean;
}

/** A volume's content at one time, which later writes do not change. */
export interface VolumeSnapshot {
  id: string;
  /** The provider's own notes. */
  details: JsonObject;
}

/** Asks for an empty replica volume. */
export interface VolumeRequest {
  vm: TargetVm;
  disk: TargetDisk;
}

/** Asks for a replica volume that holds a whole disk. */
export interface UploadRequest extends VolumeRequest {
  /** Core closes it. */
  reader: DiskReader;
}

/** Asks for a volume that starts as a copy of a snapshot, and outlives the snapshot and its volume. */
export interface CloneRequest extends VolumeRequest {
  snapshot: VolumeSnapshot;
}

/** Asks for a replica volume that starts as a copy of another. `disk` may have outgrown that one. */
export interface ForkRequest extends VolumeRequest {
  volume: Volume;
}

/** What a target can tell of a replica volume without reading it. */
export interface VolumeStamp {
  /**
   * Differs after any write to the volume, by anyone, and is not changed by deleting a snapshot. On a target that has
   * `markVolume`, it holds the last mark instead. It is stored, so it holds no secrets.
   */
  stamp: string;
  /** Whether something else may have altered the volume's snapshots, as it can where they are files. Default `false`. */
  hasTouchedSnapshots?: boolean;
}

/** A machine and its cloned volumes, in the order of `vm.disks`. */
export interface MachineRequest {
  vm: TargetVm;
  volumes: Volume[];
}

/** Asks for the machine itself. */
export interface VmRequest extends MachineRequest {
  /** Whether `startVm` follows at once. */
  start: boolean;
  /**
   * Asks for SATA disks and an Intel NIC in place of the target's usual ones, since the guest has no other drivers.
   * Set only where {@link GuestNeeds.canEmulateDevices} is.
   */
  emulatedDevices?: boolean | undefined;
}

/** A machine that was created on the target. */
export interface DeployedVm {
  /** Never used again for another machine. */
  id: string;
  /** The name that it really has, which the platform's rules may have changed. */
  name: string;
  /** What its owner needs to know, such as the paths of its files. No secrets. */
  details: JsonObject;
}

/** A machine that carries a mark of {@link ImportProvider.markVm}. */
export interface MarkedVm {
  /** With the id that `createVm` gave, and details enough to start and stop it. */
  vm: DeployedVm;
  mark: string;
}

/** What is about to be asked of a target, so that it checks no more and no less. */
export interface TargetCheckRequest {
  vm: TargetVm;
  /** The disks that have no replica volume yet. */
  newDisks: TargetDisk[];
  /** Whether data is about to be synced, as it is not in a deployment from a restore point. */
  sync: boolean;
  /** Absent if data is only to be synced. */
  deploy?: {
    morph: boolean;
    start: boolean;
    /** Set for a plain copy that is to have them; see {@link VmRequest.emulatedDevices}. */
    emulatedDevices?: boolean;
    /** Set where the guest's owner overrides what the target needs. */
    network?: GuestNeeds['network'];
  };
}

/** A target's means of adapting guests. */
export interface Morphing {
  /** The morphers to use unless the caller brings others. */
  readonly morphers: readonly OSMorpher[];
  /** What a guest needs in order to run here. */
  needs(vm: TargetVm): GuestNeeds;
  /** Attaches the volumes to a machine that morphers can work on. Tracked resources go once it is closed. */
  openWorkbench(request: MachineRequest, context: ProviderContext): Promise<Workbench>;
}

/**
 * A platform that machines are written to.
 *
 * Resources tracked during a call that creates a volume, snapshot, clone or machine belong to the result.
 * Core deletes them, newest first, when it no longer needs the result or when the call fails.
 */
export interface ImportProvider extends Provider {
  /** The network and storage maps from the provider's options. Core applies them. */
  readonly maps?: Maps;
  /** Whether NICs get new MAC addresses. Core makes them, so that morphers know them too. Default `false`. */
  readonly replacesMacs?: boolean;
  /** Whether it honours the `volumeName` and `deviceName` of disks and NICs. Default `false`. */
  readonly takesNames?: boolean;
  /** Whether it honours a machine's `size`. Default `false`. */
  readonly takesSize?: boolean;
  /** Whether it honours `shareable`. The volume of such a disk may be another machine's. Default `false`. */
  readonly sharesVolumes?: boolean;
  /** The most restore points that a replica can keep here, while a sync adds one more. Default: no limit. */
  readonly maxRestorePoints?: number;
  /** The name that a machine which is to be called `name` will have. Default: that name. */
  machineName?(name: string): string;
  /** Reports every problem that it can foresee. It creates nothing. */
  check(request: TargetCheckRequest, context: CheckContext): Promise<Concern[]>;
  /** Creates a replica volume at least as large as the disk. */
  createVolume(request: VolumeRequest, context: ProviderContext): Promise<NewVolume>;
  /** Gives access to replica volumes, by volume id. Resources tracked here go once it is closed. */
  connect(volumes: Volume[], context: ProviderContext): Promise<ChunkTransport>;
  /** Preserves a replica volume as it is now. No transport is open on it. */
  snapshotVolume(volume: Volume, context: ProviderContext): Promise<VolumeSnapshot>;
  cloneSnapshot(request: CloneRequest, context: ProviderContext): Promise<Volume>;
  /**
   * Creates the machine, powered off. Where the platform boots whatever it creates, the machine must be cut off from
   * every network until `startVm`, and be stopped again unless `start` is set.
   */
  createVm(request: VmRequest, context: ProviderContext): Promise<DeployedVm>;
  deleteResource(resource: Resource, context: CallContext): Promise<void>;
  /** Whether a replica volume still exists. Core replaces one that does not. Rejects if its storage is only away. */
  hasVolume?(volume: Volume, context: CallContext): Promise<boolean>;
  /**
   * Ties a replica volume to its ledger. Core stores the stamp after it has written, and reads the volume back if the
   * stamp then differs. No transport is open on the volume. Without this method, only a cutover reads it back.
   */
  stampOf?(volume: Volume, context: CallContext): Promise<VolumeStamp>;
  /**
   * For a platform that cannot tell when a volume was written: stores `mark`, a UUID, on it in place of any earlier
   * one, for `stampOf` to give back. Core calls it before it connects to write. A mark shows that the state has gone
   * back in time, but not another writer, so a cutover reads such a volume back before it shuts the source down.
   */
  markVolume?(volume: Volume, mark: string, context: CallContext): Promise<void>;
  /**
   * Copies a replica volume into a new one, which whoever has the old one open cannot reach. Core asks for it when a
   * run that lost its lease may still write, even during this call, and when a disk has grown. The copy must outlive
   * the old volume. Without this method, or where it resolves to `undefined` or to a volume smaller than the disk, the
   * disk is copied from the source again.
   */
  forkVolume?(request: ForkRequest, context: ProviderContext): Promise<Volume | undefined>;
  /** Powers a machine on; success if it runs already. If this rejects, the machine must not be running. */
  startVm?(vm: DeployedVm, context: CallContext): Promise<void>;
  /** Cuts a machine's power, and resolves once it is off. Core calls it only when a cutover is undone. */
  stopVm?(vm: DeployedVm, context: CallContext): Promise<void>;
  /** Whether a machine runs. Resolves to `undefined` if it has been deleted. */
  powerStateOf?(vm: DeployedVm, context: CallContext): Promise<PowerState | undefined>;
  /**
   * Stores `mark`, a UUID, on a machine that is about to pass to its owner, as a tag or the like. Core never deletes
   * a marked machine that its state does not know, since that state has gone back in time. Safe to repeat.
   */
  markVm?(vm: DeployedVm, mark: string, context: CallContext): Promise<void>;
  /** The machines that carry any of `marks`, even if they were renamed. Needed with `markVm`. */
  findMarkedVms?(marks: readonly string[], context: CallContext): Promise<MarkedVm[]>;
  /**
   * Present where volumes are filled in one go, and cannot be written again. Each sync then calls it for every disk in
   * place of `createVolume`, and `connect` is only read from.
   */
  uploadVolume?(request: UploadRequest, context: ProviderContext): Promise<Volume & { bytesSent: number }>;
  /** Present where it can take a machine over while that runs. */
  readonly live?: LiveTarget;
  /** Absent where guests cannot be adapted. */
  readonly morphing?: Morphing;
}
