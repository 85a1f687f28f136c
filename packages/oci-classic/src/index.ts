/**
 * Oracle Cloud Infrastructure Classic, as a source and as a target.
 *
 * @module @drover/oci-classic
 */
import type { Plugin } from '@drover/core';
import { connectionSchema } from './connection.js';
import { sourceOptionsSchema } from './source/options.js';
import { createSource } from './source/source.js';
import { targetOptionsSchema } from './target/options.js';
import { createTarget } from './target/target.js';

export type { OciClassicConnection } from './connection.js';
export type { OciClassicSourceOptions } from './source/options.js';
export { type OciClassicSourceConfig, ociClassicSource } from './source/source.js';
export type { OciClassicTargetOptions } from './target/options.js';
export { type OciClassicTargetConfig, ociClassicTarget } from './target/target.js';
export type { OciClassicWorkerOptions } from './worker/options.js';

/** Lets tools load this provider by its package name. */
export const plugin: Plugin = {
  contractVersion: 1,
  source: { connection: connectionSchema, options: sourceOptionsSchema, create: createSource },
  target: { connection: connectionSchema, options: targetOptionsSchema, create: createTarget },
};
