import type { Concern } from '../model/concern.js';
import type { JsonObject } from '../model/json.js';
import type { Vm } from '../model/vm.js';
import type { CallOptions } from './call.js';
import type { ChunkSource } from './disk.js';
import type { LiveSource } from './live.js';
import type { CallContext, CheckContext, Provider, ProviderContext, Resource } from './provider.js';

/** All the disks of a machine at one point in time. It is stored, so it holds no secrets. */
export interface SourceSnapshot {
  /** The machine at that time, with the exact size of each disk. */
  vm: Vm;
  /** `offline` if the machine was stopped, `quiesced` if its filesystems were frozen, otherwise `crash`. */
  consistency: 'offline' | 'quiesced' | 'crash';
  /** By disk id: the token that a later reader's `changesSince` takes to list changes after this snapshot. */
  changeTokens?: Record<string, string>;
  /** Ids of tracked resources that change tracking needs. They stay until the next complete sync. */
  retainedResources?: string[];
  /** The provider's own notes. */
  details: JsonObject;
}

/** Asks for a {@link SourceSnapshot}. */
export interface SnapshotRequest {
  vm: Vm;
  /** The snapshot behind the last complete sync, if there is one. */
  previous?: SourceSnapshot;
  /** The ids of disks that will not be read. They are missing from `vm`, and need not be captured. */
  excludedDisks?: readonly string[];
}

/** Power control. Core uses it in a cutover and nowhere else. */
export interface PowerControl {
  /** Shuts the guest down, and resolves once the machine is off. */
  shutdown(vmId: string, context: CallContext): Promise<void>;
  /** Powers the machine on; success if it runs already. */
  start(vmId: string, context: CallContext): Promise<void>;
}

/** A platform that machines are read from. */
export interface ExportProvider extends Provider {
  /** Yields every machine. Trouble with one machine is a concern on it, not an error. */
  listVms(options?: CallOptions): AsyncIterable<Vm>;
  /**
   * Finds one machine by id or exact name.
   *
   * @throws `NOT_FOUND`, or `INVALID_INPUT` if several machines have that name.
   */
  getVm(idOrName: string, options?: CallOptions): Promise<Vm>;
  /** Fixes a point in time. Resources tracked here are deleted when the run ends, unless retained. */
  createSnapshot(request: SnapshotRequest, context: ProviderContext): Promise<SourceSnapshot>;
  /** Gives access to a snapshot's disks, by disk id. Resources tracked here go once it is closed. */
  connect(snapshot: SourceSnapshot, context: ProviderContext): Promise<ChunkSource>;
  /** Looks for trouble beyond the machine's own `concerns`. It creates nothing. */
  check?(vm: Vm, context: CheckContext): Promise<Concern[]>;
  /**
   * Finds, without any state, what runs that have surely ended left on a machine. `cleanup` passes each to
   * `deleteResource`. It never lists what a run under way, or another replica's change tracking, may need.
   */
  findLeftovers?(vm: Vm, context: CallContext): Promise<Resource[]>;
  /** Absent where the source cannot run, as with files. */
  readonly power?: PowerControl;
  /** Present where it can move a machine while that runs. */
  readonly live?: LiveSource;
}
