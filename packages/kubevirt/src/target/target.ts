import type { GuestNeeds, ImportProvider } from '@drover/core';
import { pemOrPath } from '@drover/core/http';
import {
  dnsLabel,
  morphingFamily,
  openWorkerTransport,
  openWorkerWorkbench,
  parseDocument,
} from '@drover/core/toolkit';
import { linuxMorpher } from '@drover/morph-linux';
import { windowsMorpher } from '@drover/morph-windows';
import { transferOptionsOf } from '@drover/transport';
import { Cluster } from '../api/cluster.js';
import type { KubevirtConnection } from '../connection.js';
import { jobRunner } from '../jobs/runner.js';
import { liveTarget } from '../live/receiver.js';
import { deleteResource } from '../resources.js';
import { checkTarget, isUpload } from './check.js';
import { listChoices } from './choices.js';
import { createVm, deployedPowerState, startVm, stopVm } from './machines.js';
import { findMarkedVms, markVm, markVolume, stampOf } from './marks.js';
import { networkMapOf } from './networks.js';
import { type KubevirtTargetOptions, targetOptionsSchema } from './options.js';
import { Planner } from './planner.js';
import { cloneSnapshot, snapshotVolume } from './points.js';
import { throughExports, uploadVolume } from './upload.js';
import { createVolume, forkVolume, hasVolume } from './volumes.js';
import { workerPlatform } from './workers.js';

/** The documents of {@link kubevirtTarget}. */
export interface KubevirtTargetConfig {
  connection?: KubevirtConnection;
  options?: KubevirtTargetOptions;
}

function guestNeeds({
  disk_bus = 'virtio',
  set_dhcp = true,
  retain_user_credentials,
}: KubevirtTargetOptions): GuestNeeds {
  return {
    drivers: disk_bus === 'sata' ? ['virtio', 'sata'] : ['virtio'],
    diskBus: disk_bus,
    network: set_dhcp ? 'dhcp' : 'keep',
    tools: ['cloud-init', 'qemu-agent'],
    cloudInit: {
      datasources: ['NoCloud', 'ConfigDrive', 'None'],
      retainUserCredentials: retain_user_credentials,
    },
    // "virtctl console" is the serial port.
    serialConsole: true,
    canEmulateDevices: true,
  };
}

function resolveOptions(document: unknown, baseFolder: string): KubevirtTargetOptions {
  const options = parseDocument(targetOptionsSchema, document ?? {}, 'kubevirt options');
  const ca = options.upload_proxy_cacert;
  return {
    ...options,
    ...transferOptionsOf(options, baseFolder),
    ...(ca && { upload_proxy_cacert: pemOrPath(ca, baseFolder) }),
  };
}

export function createTarget(
  config: { connection?: unknown; options?: unknown },
  baseFolder = '.',
): ImportProvider {
  const options = resolveOptions(config.options, baseFolder);
  const cluster = new Cluster(config.connection, options.namespace, baseFolder);
  const setup = { cluster, options };
  const workers = { linux: workerPlatform(setup, 'linux'), windows: workerPlatform(setup, 'windows') };
  return {
    contractVersion: 1,
    name: 'kubevirt',
    endpoint: cluster.endpoint,
    maps: { network_map: networkMapOf(options), storage_mappings: options.storage_mappings },
    replacesMacs: options.preserve_mac_addresses === false,
    takesNames: true,
    takesSize: true,
    sharesVolumes: true,
    machineName: (name) => dnsLabel(name),
    workers: workers.linux,
    secrets: () => cluster.session.secrets(),
    close: () => cluster.session.close(),
    listChoices: (call = {}) => listChoices(new Planner(setup, call)),
    check: (request, context) => checkTarget(setup, request, context),
    createVolume: (request, context) => createVolume(setup, request, context),
    ...(isUpload(options) && { uploadVolume: (request, context) => uploadVolume(setup, request, context) }),
    hasVolume: (volume, context) => hasVolume(cluster, volume, context),
    // An uploaded volume is never written again.
    ...(!isUpload(options) && {
      stampOf: (volume, context) => stampOf(cluster, volume, context),
      markVolume: (volume, mark, context) => markVolume(cluster, volume, mark, context),
    }),
    forkVolume: (request, context) => forkVolume(setup, request, context),
    connect: async (volumes, context) =>
      isUpload(options)
        ? throughExports(cluster, context)
        : openWorkerTransport(workers.linux, volumes, context),
    snapshotVolume: (volume, context) => snapshotVolume(setup, volume, context),
    cloneSnapshot: (request, context) => cloneSnapshot(setup, request, context),
    createVm: (request, context) => createVm(setup, request, context),
    startVm: (vm, context) => startVm(setup, vm, context),
    stopVm: (vm, context) => stopVm(setup, vm, context),
    powerStateOf: (vm, context) => deployedPowerState(setup, vm, context),
    markVm: (vm, mark, context) => markVm(cluster, vm, mark, context),
    findMarkedVms: (marks, context) => findMarkedVms(cluster, marks, context),
    deleteResource: (resource, context) => deleteResource(cluster, resource, context),
    jobs: jobRunner(cluster),
    live: liveTarget(setup),
    morphing: {
      morphers: [linuxMorpher(), windowsMorpher(options, baseFolder)],
      needs: () => guestNeeds(options),
      openWorkbench: (request, context) =>
        openWorkerWorkbench(workers[morphingFamily(options.migr_image_map, request.vm)], request, context),
    },
  };
}

/**
 * Writes machines to one namespace. A deployed machine's id is its uid, and its `details` hold its `namespace` and `claims`.
 *
 * @throws `INVALID_INPUT` or `NOT_FOUND` for a wrong document or kubeconfig. It contacts nothing.
 */
export function kubevirtTarget(config: KubevirtTargetConfig = {}): ImportProvider {
  return createTarget(config);
}
