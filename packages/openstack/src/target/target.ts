import type { CallOptions, Choices, ImportProvider } from '@drover/core';
import { openWorkerTransport, parseDocument } from '@drover/core/toolkit';
import { openCloud } from '../api/cloud.js';
import { Directory } from '../api/directory.js';
import { resolveConnection } from '../connection/resolve.js';
import type { OpenstackConnection } from '../connection/schema.js';
import { deleteResource } from '../resources/delete-resource.js';
import { cleanName } from '../resources/marker.js';
import { workerSettings } from '../worker/options.js';
import { workerPlatform } from '../worker/platform.js';
import { checkTarget } from './check.js';
import { createVm } from './create-server.js';
import { findMarkedVms, markVm, markVolume, stampOf } from './marks.js';
import { morphing } from './morphing.js';
import { type OpenstackTargetOptions, targetOptionsSchema } from './options.js';
import type { TargetSetup } from './setup.js';
import { deployedPowerState, startVm, stopVm } from './start-server.js';
import { cloneSnapshot, createVolume, forkVolume, hasVolume, snapshotVolume } from './volumes.js';

/** The documents of {@link openstackTarget}. */
export interface OpenstackTargetConfig {
  /** Default: from `OS_*` variables. */
  connection?: OpenstackConnection;
  options?: OpenstackTargetOptions;
}

async function listChoices({ cloud, options }: TargetSetup, call: CallOptions = {}): Promise<Choices> {
  const directory = new Directory(cloud, call);
  const { pools, ...common } = await directory.commonChoices(options.list_all_destination_networks ?? false);
  return {
    ...common,
    options: {
      availability_zone: await directory.choices('availability zone'),
      floating_ip_pool: pools,
      keypair_name: await directory.choices('key pair'),
      migr_fip_pool_name: pools,
      security_groups: await directory.choices('security group'),
      server_group: await directory.choices('server group'),
    },
  };
}

export function createTarget(
  config: { connection?: unknown; options?: unknown },
  baseFolder = '.',
): ImportProvider {
  const options = parseDocument(targetOptionsSchema, config.options ?? {}, 'openstack options');
  const cloud = openCloud(resolveConnection(config.connection, baseFolder));
  const worker = workerSettings('migr', options, baseFolder);
  if (!options.migr_image && options.migr_image_map?.linux)
    worker.image = { name: options.migr_image_map.linux, option: 'migr_image_map.linux' };
  const setup = { cloud, options, worker };
  const workers = workerPlatform(cloud, worker);
  return {
    contractVersion: 1,
    name: 'openstack',
    takesSize: true,
    machineName: (name) => cleanName(name),
    endpoint: cloud.endpoint,
    maps: { network_map: options.network_map, storage_mappings: options.storage_mappings },
    replacesMacs: options.port_reuse_policy === 'replace_mac',
    workers,
    secrets: cloud.secrets,
    close: cloud.close,
    listChoices: (call) => listChoices(setup, call),
    check: (request, context) => checkTarget(setup, request, context),
    createVolume: (request, context) => createVolume(setup, request, context),
    hasVolume: (volume, context) => hasVolume(setup, volume, context),
    stampOf: (volume, context) => stampOf(cloud, volume, context),
    markVolume: (volume, mark, context) => markVolume(cloud, volume, mark, context),
    forkVolume: (request, context) => forkVolume(setup, request, context),
    connect: (volumes, context) => openWorkerTransport(workers, volumes, context),
    snapshotVolume: (volume, context) => snapshotVolume(setup, volume, context),
    cloneSnapshot: (request, context) => cloneSnapshot(setup, request, context),
    createVm: (request, context) => createVm(setup, request, context),
    startVm: (vm, context) => startVm(cloud, vm, context),
    stopVm: (vm, context) => stopVm(cloud, vm, context),
    powerStateOf: (vm, context) => deployedPowerState(cloud, vm, context),
    markVm: (vm, mark, context) => markVm(cloud, vm, mark, context),
    findMarkedVms: (marks, context) => findMarkedVms(cloud, marks, context),
    deleteResource: (resource, context) => deleteResource(cloud, resource, context),
    morphing: morphing(setup, workers, baseFolder),
  };
}

/**
 * Writes machines to one OpenStack project, as servers that boot from volumes. A deployed machine's `details`
 * hold its `flavor`, the ids of its `volumes`, and its `ports` with `id`, `mac`, `addresses` and `floatingIp`.
 *
 * @throws `INVALID_INPUT` for a wrong document, or `NOT_FOUND` for a missing `clouds.yaml`. It contacts nothing.
 */
export function openstackTarget(config: OpenstackTargetConfig = {}): ImportProvider {
  return createTarget(config);
}
