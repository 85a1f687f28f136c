import { z } from 'zod';
import type { CallOptions } from '../contracts/call.js';
import type { ExportProvider } from '../contracts/export-provider.js';
import type { ImportProvider, Volume } from '../contracts/import-provider.js';
import type { GuestOptions, OSMorpher } from '../contracts/morpher.js';
import type { WorkerLender } from '../contracts/worker.js';
import type { BandwidthLimit } from '../copy/bandwidth.js';
import type { EventListener } from '../events.js';
import { type Maps, mapsShape } from '../model/maps.js';
import { type PartNames, partNamesSchema } from '../model/names.js';
import type { TargetDisk } from '../model/vm.js';
import { targetDiskSchema } from '../model/vm-schema.js';
import type { StateStore } from '../store/state-store.js';
import type { RetryPolicy } from '../toolkit/retry.js';
import type { SyncSchedule } from './repeat-syncs.js';
import { volumeSchema } from './results.js';

/** Options of {@link createReplica}. */
export interface ReplicaOptions {
  source: ExportProvider;
  target: ImportProvider;
  /** The machine's id or exact name at the source. */
  vm: string;
  store: StateStore;
  /** The state key. Default: derived from both endpoints and `vm`. Set it if the source may move. */
  id?: string;
  /** Errors that it throws are ignored. */
  onEvent?: EventListener;
  /** Each map given here replaces that in the target's options. */
  maps?: Maps;
  /** The ids of disks to leave out. An id that the machine lacks is an error. */
  excludeDisks?: readonly string[];
  /** Default: the target's own. */
  morphers?: readonly OSMorpher[];
  /** Passphrases, the choice of root, and scripts, for morphing. */
  guest?: GuestOptions;
  /** How many restore points to keep. A sync stores it with the replica. Default: as stored, or else 2. */
  keepRestorePoints?: number;
  /** How many disks to work on at once. Default 4. */
  parallelDisks?: number;
  /** Shared by all disks, and by every replica that is given the same one. Default: no limit. */
  bandwidth?: BandwidthLimit;
  /** A pool to borrow the source's workers from. Default: each run boots its own, where the source needs any. */
  sourceWorkers?: WorkerLender;
  /** The same for the target. */
  targetWorkers?: WorkerLender;
  /** For steps that fail with a retryable error. Default: 3 attempts. */
  retry?: RetryPolicy;
  /** The deadline of each attempt, by step name. Default: none, so that the providers' own timeouts apply. */
  stepTimeoutsMs?: Readonly<Record<string, number>>;
  /**
   * How long a failed cutover waits for a guest that is still shutting down, in order to start it again. Default: as
   * long as it has waited already, from 2 seconds to 5 minutes; and at least a minute if the wait was cut short.
   */
  slowGuestWaitMs?: number;
}

/** A disk that was copied with another machine, whose deployment has its volume among its `sharedVolumes`. */
export interface AttachedDisk {
  disk: TargetDisk;
  volume: Volume;
}

/** What machine to make. */
export interface MachineOptions {
  /** Default: the source's name. */
  name?: string;
  /** Whether to adapt the guest to the target. Default `true`; `false` gives a plain copy. */
  morph?: boolean;
  /** Whether to power it on. Default `true` where the target can. */
  start?: boolean;
  /** Replaces maps for this machine alone, such as to put a test copy on an isolated network. */
  maps?: Maps;
  /** Default: the target's own. */
  names?: PartNames;
  /** An instance type, flavor, size or shape of the target. Default: as its options say. */
  size?: string;
  /** The id of the disk to boot from, unless morphing finds the boot loader on another. Default: the source's. */
  bootDisk?: string;
  /** Gives a plain copy SATA disks and an Intel NIC, on a target that has them. Default `false`. */
  emulatedDevices?: boolean;
  /** The ids of disks that other machines are going to attach. */
  sharedDisks?: string[];
  /** They come after the machine's own disks, and are neither morphed nor ever deleted. */
  attachedDisks?: AttachedDisk[];
}

/** What machine to make, and from which restore point. */
export interface DeployRequest extends MachineOptions {
  /** The id of a restore point. Default: the newest. */
  restorePoint?: number;
  /** Makes it safe to repeat: if a machine was made under this id, that one is started if need be, and returned. */
  requestId?: string;
}

/** Options of {@link Replica.cutover}. */
export interface CutoverOptions extends MachineOptions, CallOptions {
  /** Syncs on this schedule while the source still runs, so that little is left once it is off. Default: none. */
  warm?: SyncSchedule;
}

/** Options of {@link Replica.check}. */
export interface CheckOptions extends CallOptions {
  /** The machine that will be made, or `false` to check only what a sync needs. Default `{}`. */
  deploy?: MachineOptions | false;
  /** Whether the source will be shut down before it is read, as by a cutover that is not warm. Default `false`. */
  shutsDown?: boolean;
  /**
   * Also rehearses morphing on a clone of the newest restore point, and deletes the clone. That takes the lease and
   * as long as a morph, and runs the `morph` scripts. Default `false`.
   */
  inspectGuest?: boolean;
}

const count = z.int().positive();
const maps = z.strictObject(mapsShape).optional();
// A longer delay overflows Node's timers, which then fire at once.
const milliseconds = z
  .number()
  .nonnegative()
  .max(2 ** 31 - 1);
const given = z.custom((value) => typeof value === 'object' && value !== null, 'must be an object');

const guest = z.strictObject({
  rootDisk: z.string().optional(),
  passphrases: z.array(z.string().min(1).max(8192)).max(256).optional(),
  clevis: z.boolean().optional(),
  network: z.enum(['keep', 'dhcp']).optional(),
  scripts: z
    .array(
      z
        .strictObject({
          name: z.string().min(1).max(255),
          content: z.string().max(16 * 2 ** 20),
          family: z.enum(['linux', 'windows']).optional(),
          when: z.enum(['morph', 'first-boot']).optional(),
        })
        .refine(
          ({ family, when }) => family !== 'windows' || when !== 'morph',
          'Windows runs nothing before its first boot, so "when" must be "first-boot"',
        ),
    )
    .max(256)
    .optional(),
});

export const replicaOptionsSchema: z.ZodType = z.strictObject({
  source: given,
  target: given,
  vm: z.string().min(1),
  store: given,
  id: z.string().optional(),
  onEvent: z.custom((value) => typeof value === 'function', 'must be a function').optional(),
  maps,
  excludeDisks: z.array(z.string()).optional(),
  morphers: z.array(given).optional(),
  guest: guest.optional(),
  keepRestorePoints: count.optional(),
  parallelDisks: count.optional(),
  bandwidth: given.optional(),
  sourceWorkers: given.optional(),
  targetWorkers: given.optional(),
  retry: z.strictObject({ attempts: count, delayMs: milliseconds.optional() }).optional(),
  stepTimeoutsMs: z.record(z.string(), milliseconds).optional(),
  slowGuestWaitMs: milliseconds.optional(),
});

export const attachedDisksSchema: z.ZodType<AttachedDisk[]> = z.array(
  z.object({ disk: targetDiskSchema, volume: volumeSchema }),
);

const machine = z.strictObject({
  name: z.string().min(1).optional(),
  morph: z.boolean().optional(),
  start: z.boolean().optional(),
  maps,
  names: partNamesSchema.optional(),
  size: z.string().min(1).optional(),
  bootDisk: z.string().optional(),
  emulatedDevices: z.boolean().optional(),
  sharedDisks: z.array(z.string()).optional(),
  attachedDisks: attachedDisksSchema.optional(),
});

export const machineOptionsSchema: z.ZodType<MachineOptions> = machine;
export const deployRequestSchema: z.ZodType<DeployRequest> = machine.extend({
  restorePoint: count.optional(),
  requestId: z.string().min(1).max(255).optional(),
});
