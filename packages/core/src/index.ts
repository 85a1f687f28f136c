/**
 * The VM model, the provider contracts, and the replica, step runner, copier and state store built on them.
 *
 * @module @drover/core
 */
export type * from './contracts/call.js';
export type * from './contracts/disk.js';
export type * from './contracts/export-provider.js';
export type * from './contracts/import-provider.js';
export type * from './contracts/jobs.js';
export type * from './contracts/live.js';
export type * from './contracts/morpher.js';
export type * from './contracts/plugin.js';
export type * from './contracts/provider.js';
export type * from './contracts/worker.js';
export { type BandwidthLimit, bandwidthLimit } from './copy/bandwidth.js';
export { type CompareOptions, type Comparison, compareDisks } from './copy/compare-disks.js';
export { type CopyOptions, type CopyStats, copyDisk } from './copy/copy-disk.js';
export { resetLedger } from './copy/ledger.js';
export { surveyTarget } from './copy/survey-target.js';
export { DroverError, type DroverErrorOptions, type ErrorCode, isDroverError } from './errors.js';
export type * from './events.js';
export { listChoices } from './list-choices.js';
export { createLiveMigration, type LiveMigration } from './live/live-migration.js';
export type { LiveMigrationOptions } from './live/options.js';
export type { LiveResult } from './live/state.js';
export { applyMaps } from './model/apply-maps.js';
export type * from './model/choices.js';
export type { Concern } from './model/concern.js';
export type { Json, JsonObject } from './model/json.js';
export type { Maps, StorageMap } from './model/maps.js';
export type { PartNames } from './model/names.js';
export type * from './model/vm.js';
export { vmSchema } from './model/vm-schema.js';
export { sourcePower } from './replica/cutover/source-power.js';
export type {
  AttachedDisk,
  CheckOptions,
  CutoverOptions,
  DeployRequest,
  MachineOptions,
  ReplicaOptions,
} from './replica/options.js';
export type { RepeatedSyncs, SyncSchedule } from './replica/repeat-syncs.js';
export { createReplica, type Replica } from './replica/replica.js';
export type { CheckReport, Deployment, RestorePoint, SyncResult, VerifyResult } from './replica/results.js';
export { deployedVmSchema, volumeSchema } from './replica/results.js';
export type { ReplicaRunOptions } from './replica/run.js';
export type { EndpointRef } from './replica/state.js';
export { type ListReplicasOptions, listReplicas, type ReplicaStatus } from './replica/status.js';
export type { CutoverSteps, CutoverTerms } from './replica/steps/cutover-steps.js';
export type { Clones, DeployPlan, DeploySteps, SourceShutdown } from './replica/steps/deploy-steps.js';
export type { ReplicaSteps, ReplicaVerbs, StepList } from './replica/steps/index.js';
export type { RemovalSteps } from './replica/steps/removal-steps.js';
export type { SourceSteps } from './replica/steps/source-steps.js';
export type { SyncSteps } from './replica/steps/sync-steps.js';
export type { VerifySteps } from './replica/steps/verify-steps.js';
export type { JournalledResource, ResourceDeleter } from './steps/journal.js';
export { type RunStepsOptions, runSteps } from './steps/run-steps.js';
export {
  defineStep,
  type InOrder,
  type RequiredKeys,
  type ResourceScope,
  type Step,
  type StepContext,
  type ValuesAfter,
} from './steps/step.js';
export { type FileStoreOptions, fileStore } from './store/file-store.js';
export { type MoveStateOptions, moveState } from './store/move-state.js';
export type { Lease, Records, StateStore } from './store/state-store.js';
export type { RetryPolicy } from './toolkit/retry.js';
export { createWorkerPool, type WorkerPool, type WorkerPoolStatus } from './workers/pool.js';
export type { WorkerPoolOptions } from './workers/pool-options.js';
