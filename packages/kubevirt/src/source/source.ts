import type { ExportProvider } from '@drover/core';
import { parseDocument } from '@drover/core/toolkit';
import { Cluster } from '../api/cluster.js';
import type { KubevirtConnection } from '../connection.js';
import { jobRunner } from '../jobs/runner.js';
import { liveSource } from '../live/sender.js';
import { deleteResource } from '../resources.js';
import { capture } from './capture.js';
import { checkSource } from './check.js';
import { connect } from './connect.js';
import { Inventory } from './inventory.js';
import { type KubevirtSourceOptions, sourceOptionsSchema } from './options.js';
import { powerControl } from './power.js';

/** The documents of {@link kubevirtSource}. */
export interface KubevirtSourceConfig {
  connection?: KubevirtConnection;
  options?: KubevirtSourceOptions;
}

export function createSource(
  config: { connection?: unknown; options?: unknown },
  baseFolder = '.',
): ExportProvider {
  const options = parseDocument(sourceOptionsSchema, config.options ?? {}, 'kubevirt options');
  const cluster = new Cluster(config.connection, options.namespace, baseFolder);
  const setup = { cluster, options, inventory: new Inventory(cluster) };
  return {
    contractVersion: 1,
    name: 'kubevirt',
    endpoint: cluster.endpoint,
    secrets: () => cluster.session.secrets(),
    close: () => cluster.session.close(),
    listVms: ({ signal } = {}) => setup.inventory.list({ signal }),
    getVm: async (idOrName, call = {}) => (await setup.inventory.get(idOrName, call)).vm,
    check: (vm, context) => checkSource(setup, vm, context),
    createSnapshot: (request, context) => capture(setup, request, context),
    connect: async (snapshot) => connect(setup, snapshot),
    deleteResource: (resource, context) => deleteResource(cluster, resource, context),
    power: powerControl(setup),
    jobs: jobRunner(cluster),
    live: liveSource(setup),
  };
}

/**
 * Reads the machines of one namespace. A machine's id is its uid, and a disk's is the name of its volume.
 *
 * @throws `INVALID_INPUT` or `NOT_FOUND` for a wrong document or kubeconfig. It contacts nothing.
 */
export function kubevirtSource(config: KubevirtSourceConfig = {}): ExportProvider {
  return createSource(config);
}
