/**
 * The VM model, the provider contracts, and the replica, step runner, copier and state store built on them.
 *
 * @module @drover/core
 */
export type * from './contracts/call.js';
export type * from './contracts/disk.js';
export type * from './contracts/export-provider.js';
export type * from './contracts/import-provider.js';
export type * from './contracts/morpher.js';
export type * from './contracts/plugin.js';
export type * from './contracts/provider.js';
export { DroverError, type DroverErrorOptions, type ErrorCode, isDroverError } from './errors.js';
export type * from './events.js';
export type { Concern } from './model/concern.js';
export type { Json, JsonObject } from './model/json.js';
export type { Maps, StorageMap } from './model/maps.js';
export type * from './model/vm.js';
export { targetVmSchema, vmSchema } from './model/vm-schema.js';
