import type { Concern, ExportProvider, GuestScript, ImportProvider, Maps } from '@drover/core';
import type { Hook, HookStep } from './hooks/hook.js';

/** What a plan says for all its machines, and each of them may override. The names are Forklift's. */
export interface MachineSettings {
  /** The system to adapt and to boot, where there are several: a disk's id, `/dev/sdb`, or as in `GuestOptions`. */
  rootDisk?: string | undefined;
  /** The target's instance type, flavor, size or shape. Default: as the target's options say. */
  instanceType?: string | undefined;
  /** Default `auto`: as the source was before its migration. */
  targetPowerState?: 'on' | 'off' | 'auto' | undefined;
  /** LUKS passphrases, and BitLocker passwords or recovery keys. */
  luks?: string[] | undefined;
  /** Whether LUKS is unlocked by its Clevis binding. Default `false`. */
  nbdeClevis?: boolean | undefined;
  /**
   * Whether a new machine that does not start, or whose post hook fails, is deleted with all that it has written, and
   * the source is powered on again. The plan's `true` wins over a machine's `false`. Default `false`.
   */
  deleteVmOnFailMigration?: boolean | undefined;
  /** A machine's own hooks of a step replace the plan's of that step. */
  hooks?: { step: HookStep; hook: Hook }[] | undefined;
  /** A raw copy: the guest is not adapted. Default `false`. */
  skipGuestConversion?: boolean | undefined;
  /** Whether a raw copy gets SATA disks and an Intel NIC, where the target has them. Default `true`. */
  useCompatibilityMode?: boolean | undefined;
  /** `true` keeps the guest's static addresses, and `false` sets it to DHCP. Default: as the target's options say. */
  preserveStaticIPs?: boolean | undefined;
  /** Whether it may copy a disk that several machines have. One that none of them copies is left out. Default `true`. */
  migrateSharedDisks?: boolean | undefined;
  /** Run in the guest, while it is adapted or at its first boot. */
  scripts?: GuestScript[] | undefined;
  /** Names what holds each disk's data. Like the next two, it is in Go's syntax. Default: the target's own names. */
  pvcNameTemplate?: string | undefined;
  /** Names each disk in the machine's definition. */
  volumeNameTemplate?: string | undefined;
  /** Names each NIC there. */
  networkNameTemplate?: string | undefined;
  /** Whether a name from `pvcNameTemplate` gets a suffix that makes it unique. Default `false`. */
  pvcNameTemplateUseGenerateName?: boolean | undefined;
  /** When a warm plan cuts over. Default: when it is told to. */
  cutover?: Date | undefined;
}

/** One machine of a plan. It needs an `id` or a `name`. */
export interface PlanVm extends MachineSettings {
  /** Its id at the source, which wins over `name`. */
  id?: string | undefined;
  /** Its exact name at the source. */
  name?: string | undefined;
  /** It is an error if the target would change it. Default: the source's name, as the target allows it. */
  targetName?: string | undefined;
  /** The ids of disks to leave out. */
  excludeDisks?: string[] | undefined;
  /** The names or ids of the plan's machines that must have been migrated before this one is cut over. */
  dependsOn?: string[] | undefined;
  /** Keeps it out of every run, as a Forklift Migration's `cancel` does. Default `false`. */
  cancelled?: boolean | undefined;
}

/** How much may be in flight. A machine that waits for its next sync is not. */
export interface PlanLimits {
  /** Default 20. */
  vms?: number | undefined;
  /** Disks being copied. Default: 4 of each machine. */
  disks?: number | undefined;
  /** Machines of one source host. Default: no limit. */
  vmsPerHost?: number | undefined;
  /** Default: no limit. */
  disksPerHost?: number | undefined;
  /** Of all copies together. Default: no limit. */
  bytesPerSecond?: number | undefined;
}

/** Leads to a part of a {@link PlanDefinition}, such as `['vms', 3, 'targetName']`. */
export type PlanPath = readonly (string | number)[];

/** A place in a file. */
export interface Origin {
  file: string;
  /** Counts from 1. */
  line: number;
}

/** A concern, and where its cause is written. */
export interface PlanConcern extends Concern {
  origin?: Origin | undefined;
}

/** What is to be moved, from where to where, and how. */
export interface PlanDefinition extends MachineSettings {
  /** With the endpoints, it is what a later run finds this one's state by. */
  name: string;
  /**
   * `cold`, the default, shuts each machine down and then copies it. `warm` syncs it while it runs, until its
   * cutover. `live` has the platform move it while it runs. `replica` only syncs, on a schedule, and never ends.
   */
  type?: 'cold' | 'warm' | 'live' | 'replica' | undefined;
  source: ExportProvider;
  target: ImportProvider;
  vms: PlanVm[];
  /** Each replaces that in the target's options. A source network or backend may also be given by its id. */
  maps?: Maps | undefined;
  /** For `warm`: from the start of one sync to that of the next. Default one hour. */
  intervalMs?: number | undefined;
  /** For `replica`, which needs it: a cron expression, such as `0 2 * * *`. */
  schedule?: string | undefined;
  /** The schedule's, such as `Europe/Paris`. Default: this host's. */
  timeZone?: string | undefined;
  /** When the copy is compared with the stopped source. Default `after-start`, which adds nothing to the downtime. */
  verify?: 'before-start' | 'after-start' | 'never' | undefined;
  limits?: PlanLimits | undefined;
  /** The `plan.yml` of hooks starts from this, such as the Forklift Plan that was read. It holds no secrets. */
  manifest?: Record<string, unknown> | undefined;
  /** What reading the plan's files found, such as fields that have no effect. A check lists them too. */
  concerns?: PlanConcern[] | undefined;
  /** Says where a part is written, or the nearest part around it that is. */
  locate?: ((path: PlanPath) => Origin | undefined) | undefined;
}
