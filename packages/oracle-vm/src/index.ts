/**
 * Oracle VM for x86, as a target.
 *
 * @module @drover/oracle-vm
 */
import type { Plugin } from '@drover/core';
import { connectionSchema } from './connection.js';
import { optionsSchema } from './options.js';
import { createTarget } from './target/target.js';

export type { OracleVmConnection } from './connection.js';
export type { OracleVmTargetOptions } from './options.js';
export { type OracleVmTargetConfig, oracleVmTarget } from './target/target.js';

/** Lets tools load this provider by its package name. */
export const plugin: Plugin = {
  contractVersion: 1,
  target: { connection: connectionSchema, options: optionsSchema, create: createTarget },
};
