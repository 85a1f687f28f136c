import type { ImportProvider, TargetVm, WorkerConnector } from '@drover/core';
import {
  morphingFamily,
  openWorkerTransport,
  openWorkerWorkbench,
  parseDocument,
} from '@drover/core/toolkit';
import { linuxMorpher } from '@drover/morph-linux';
import { windowsMorpher } from '@drover/morph-windows';
import { transferOptionsOf } from '@drover/transport';
import { openCloud } from './api/cloud.js';
import { checkTarget } from './check.js';
import { listChoices } from './choices.js';
import { resolveConnection } from './connection/resolve.js';
import type { OciConnection } from './connection/schema.js';
import { createVm, instanceNameOf } from './machine/create-vm.js';
import { findMarkedVms, markVm } from './machine/marks.js';
import { powerStateOf, startVm, stopVm } from './machine/start-vm.js';
import { networksOf, type OciTargetOptions, optionsSchema } from './options.js';
import { Directory } from './plan/directory.js';
import { guestNeeds } from './plan/profile.js';
import {
  cloneSnapshot,
  createVolume,
  forkVolume,
  hasVolume,
  markVolume,
  snapshotVolume,
  stampOf,
} from './replica/volumes.js';
import { deleteResource } from './resources/delete-resource.js';
import type { Setup } from './setup.js';
import { workerPlatform } from './workers/platform.js';

/** The documents of {@link ociTarget}. */
export interface OciTargetConfig {
  /** Default: from `~/.oci/config`. */
  connection?: OciConnection;
  options?: OciTargetOptions;
}

/** @param connector Stands in for SSH and WinRM, where there is no real worker. */
export function createTarget(
  config: { connection?: unknown; options?: unknown },
  baseFolder = '.',
  connector?: WorkerConnector,
): ImportProvider {
  const given = parseDocument(optionsSchema, config.options ?? {}, 'oci options');
  const options = { ...given, ...transferOptionsOf(given, baseFolder) };
  const cloud = openCloud(resolveConnection(config.connection, baseFolder));
  const setup = { cloud, options, known: new Map<string, string>() };
  const platforms = {
    linux: workerPlatform(setup, 'linux', connector),
    windows: workerPlatform(setup, 'windows', connector),
  };
  const workers = platforms.linux;
  const sized = ({ size: shape_name = options.shape_name }: TargetVm): Setup => ({
    ...setup,
    options: { ...options, shape_name },
  });
  const subnets = [...networksOf(options)].map(([from, to]) => [from, to?.id ?? null]);
  return {
    contractVersion: 1,
    name: 'oci',
    endpoint: `oci://${cloud.connection.region}/${cloud.connection.tenancy}`,
    maps: { network_map: Object.fromEntries(subnets), storage_mappings: options.storage_mappings },
    workers,
    takesSize: true,
    machineName: instanceNameOf,
    secrets: cloud.secrets,
    close: async () => cloud.close(),
    listChoices: async (call = {}) => listChoices(await Directory.open(setup, call)),
    check: (request, context) => checkTarget(sized(request.vm), request, context),
    createVolume: (request, context) => createVolume(setup, request, context),
    hasVolume: (volume, context) => hasVolume(setup, volume, context),
    stampOf: (volume, context) => stampOf(setup, volume, context),
    markVolume: (volume, mark, context) => markVolume(setup, volume, mark, context),
    forkVolume: (request, context) => forkVolume(setup, request, context),
    connect: (volumes, context) => openWorkerTransport(workers, volumes, context),
    snapshotVolume: (volume, context) => snapshotVolume(setup, volume, context),
    cloneSnapshot: (request, context) => cloneSnapshot(sized(request.vm), request, context),
    createVm: (request, context) => createVm({ ...sized(request.vm), workers }, request, context),
    startVm: (vm, context) => startVm(setup, vm, context),
    stopVm: (vm, context) => stopVm(setup, vm, context),
    powerStateOf: (vm, context) => powerStateOf(setup, vm, context),
    markVm: (vm, mark, context) => markVm(setup, vm, mark, context),
    findMarkedVms: (marks, context) => findMarkedVms(setup, marks, context),
    deleteResource: async (resource, context) => deleteResource(await cloud.open(context), resource),
    morphing: {
      morphers: [linuxMorpher(), windowsMorpher(options, baseFolder)],
      needs: (vm) => guestNeeds(vm, sized(vm).options),
      openWorkbench: (request, context) =>
        openWorkerWorkbench(platforms[morphingFamily(options.migr_image_map, request.vm)], request, context),
    },
  };
}

/**
 * Writes machines to one compartment of OCI. A deployed machine's `id` is the instance's OCID. Its `details` hold the
 * `shape`, the `launchMode`, the `volumes` with `id`, `attachment` and any `iscsi` target, and the `vnics` with `mac`,
 * `privateIp` and any `publicIp`.
 *
 * @throws `INVALID_INPUT` for a wrong document, or `NOT_FOUND` for a missing config file. It contacts nothing.
 */
export function ociTarget(config: OciTargetConfig = {}): ImportProvider {
  return createTarget(config);
}
