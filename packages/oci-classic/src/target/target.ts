import type { CallOptions, Choices, ImportProvider } from '@drover/core';
import {
  morphingFamily,
  openWorkerTransport,
  openWorkerWorkbench,
  parseDocument,
} from '@drover/core/toolkit';
import { linuxMorpher } from '@drover/morph-linux';
import { windowsMorpher } from '@drover/morph-windows';
import { Compute } from '../api/compute.js';
import { Directory } from '../api/directory.js';
import { namedSchema } from '../api/replies.js';
import { type OciClassicConnection, resolveConnection } from '../connection.js';
import { deleteResource } from '../resources/delete-resource.js';
import { workerPlatform } from '../worker/platform.js';
import { checkTarget } from './check.js';
import { createVm } from './create-vm.js';
import { machineName, usesSharedNetwork } from './instance-plan.js';
import { findMarkedVms, markVm, markVolume, stampOf } from './marks.js';
import { Neighbours } from './neighbours.js';
import { type OciClassicTargetOptions, targetOptionsSchema, workerSettingsOf } from './options.js';
import { powerStateOfVm, startVm, stopVm } from './power.js';
import { cloneSnapshot, createReplicaVolume, forkVolume, snapshotVolume } from './volumes.js';

/** The documents of {@link ociClassicTarget}. */
export interface OciClassicTargetConfig {
  connection: OciClassicConnection;
  options?: OciClassicTargetOptions;
}

async function listChoices(compute: Compute, call: CallOptions = {}): Promise<Choices> {
  const directory = new Directory(compute, call);
  return { ...(await directory.choices()), options: { keypair_name: await directory.enabledKeys() } };
}

export function createTarget(
  config: { connection: unknown; options?: unknown },
  baseFolder = '.',
): ImportProvider {
  const options = parseDocument(targetOptionsSchema, config.options ?? {}, 'oci-classic options');
  const compute = new Compute(resolveConnection(config.connection, baseFolder));
  const setup = { compute, options, neighbours: new Neighbours(compute) };
  const workers = {
    linux: workerPlatform(compute, workerSettingsOf(options, 'linux'), baseFolder),
    windows: workerPlatform(compute, workerSettingsOf(options, 'windows'), baseFolder),
  };
  return {
    contractVersion: 1,
    name: 'oci-classic',
    endpoint: compute.endpoint,
    maps: { network_map: options.network_map, storage_mappings: options.storage_mappings },
    replacesMacs: options.preserve_mac_addresses === false,
    takesSize: true,
    machineName,
    workers: workers.linux,
    secrets: () => compute.secrets(),
    close: () => compute.close(),
    listChoices: (call) => listChoices(compute, call),
    check: (request, context) => checkTarget(setup, request, context),
    createVolume: (request, context) => createReplicaVolume(setup, request, context),
    hasVolume: async ({ id }, context) =>
      (await compute.findSurely('storage/volume', id, namedSchema, context)) !== undefined,
    stampOf: (volume, context) => stampOf(compute, volume, context),
    markVolume: (volume, mark, context) => markVolume(compute, volume, mark, context),
    forkVolume: (request, context) => forkVolume(setup, request, context),
    connect: (volumes, context) => openWorkerTransport(workers.linux, volumes, context),
    snapshotVolume: (volume, context) => snapshotVolume(setup, volume, context),
    cloneSnapshot: (request, context) => cloneSnapshot(setup, request, context),
    createVm: (request, context) => createVm(setup, request, context),
    startVm: (vm, context) => startVm(compute, vm, context),
    stopVm: (vm, context) => stopVm(compute, vm, context),
    powerStateOf: (vm, context) => powerStateOfVm(compute, vm, context),
    markVm: (vm, mark, context) => markVm(compute, vm, mark, context),
    findMarkedVms: (marks, context) => findMarkedVms(compute, marks, context),
    deleteResource: (resource, context) => deleteResource(compute, resource, context),
    morphing: {
      morphers: [linuxMorpher(), windowsMorpher(options, baseFolder)],
      needs: (vm) => ({
        drivers: ['xen'],
        diskBus: 'xen',
        network: 'dhcp',
        macsAreUnknown: usesSharedNetwork(vm),
        tools: ['cloud-init'],
        cloudInit: { datasources: ['Ec2', 'None'] },
        serialConsole: true,
      }),
      openWorkbench: (request, context) =>
        openWorkerWorkbench(workers[morphingFamily(options.migr_image_map, request.vm)], request, context),
    },
  };
}

/**
 * Writes machines to one site of OCI Classic. A deployed machine's `details` hold its `shape` and its `volumes`.
 *
 * @throws `INVALID_INPUT` for a wrong document. It contacts nothing.
 */
export function ociClassicTarget(config: OciClassicTargetConfig): ImportProvider {
  return createTarget(config);
}
