/**
 * A folder of QEMU/KVM machines as a target.
 *
 * @module @drover/qemu
 */
import type { Plugin } from '@drover/core';
import { connectionSchema, optionsSchema } from './options.js';
import { createTarget } from './target.js';

export type { QemuConnection, QemuOptions } from './options.js';
export { type QemuTargetConfig, qemuTarget } from './target.js';

/** Lets tools load this provider by its package name. */
export const plugin: Plugin = {
  contractVersion: 1,
  target: { connection: connectionSchema, options: optionsSchema, create: createTarget },
};
