import { resolve } from 'node:path';
import {
  type CallOptions,
  type Choices,
  DroverError,
  type ExportProvider,
  type ProviderContext,
  type SnapshotRequest,
  type SourceSnapshot,
} from '@drover/core';
import { GiB } from '../api/cinder.js';
import { type Cloud, openCloud } from '../api/cloud.js';
import { Directory } from '../api/directory.js';
import { getServer, powerStateOf, setPower } from '../api/nova.js';
import { resolveConnection } from '../connection/resolve.js';
import type { OpenstackConnection } from '../connection/schema.js';
import { deleteResource } from '../resources/delete-resource.js';
import { workerSettings } from '../worker/options.js';
import { cephBackups, cephSnapshots } from './ceph/mechanisms.js';
import { Rbd } from './ceph/rbd.js';
import { checkSource, type SourceSetup } from './check.js';
import { cloneMechanism } from './clones.js';
import { Inventory, localRoot } from './inventory.js';
import { entryOf, type Mechanism } from './mechanism.js';
import { type OpenstackSourceOptions, parseSourceOptions } from './options.js';
import { swiftBackups } from './swift/swift-backups.js';

/** The documents of {@link openstackSource}. */
export interface OpenstackSourceConfig {
  /** Default: from `OS_*` variables. */
  connection?: OpenstackConnection;
  options?: OpenstackSourceOptions;
}

function mechanismOf(
  { cloud, options, mechanismName }: Omit<SourceSetup, 'mechanism'>,
  baseFolder: string,
): Mechanism {
  const { ceph_options: ceph = {} } = cloud.connection;
  const { max_incremental_backups: maxIncrementals = 30, rbd_path } = options;
  const rbdOn = (pool: string): Rbd =>
    new Rbd({
      ...ceph,
      program: rbd_path && resolve(baseFolder, rbd_path),
      pool: ceph.ceph_pool_name ?? pool,
      timeoutSeconds: ceph.ceph_connection_timeout ?? options.cinder_ceph_timeout ?? 30,
    });
  switch (mechanismName) {
    case 'swift_backups':
      return swiftBackups(cloud, {
        maxIncrementals,
        container: options.volume_backups_container ?? 'coriolis',
      });
    case 'ceph_backups':
      return cephBackups(cloud, rbdOn('backups'), { maxIncrementals });
    case 'ceph_snapshots':
      return cephSnapshots(cloud, rbdOn('volumes'));
    case 'coriolis_backups':
      return cloneMechanism(
        cloud,
        workerSettings('export', options, baseFolder),
        options.export_interim_volume_type,
      );
  }
}

async function createSnapshot(
  setup: SourceSetup,
  request: SnapshotRequest,
  context: ProviderContext,
): Promise<SourceSnapshot> {
  const { cloud, options, mechanism, mechanismName } = setup;
  const whole = await new Inventory(cloud, options, context).get(request.vm.id);
  const vm = { ...whole, disks: whole.disks.filter(({ id }) => !request.excludedDisks?.includes(id)) };
  if (!mechanism.workers && vm.disks.some(({ id }) => id === localRoot))
    throw new DroverError(
      'UNSUPPORTED',
      `${vm.name} was booted from an image. Set replica_export_mechanism to coriolis_backups.`,
    );
  const previous = request.previous?.details.mechanism === mechanismName ? request.previous : undefined;
  const { sizesGiB, details, ...tracking } = await mechanism.capture({ vm, previous }, context);
  const wasOff =
    vm.powerState === 'stopped' && powerStateOf(await getServer(cloud, vm.id, context)) === 'stopped';
  return {
    ...tracking,
    vm: { ...vm, disks: vm.disks.map((disk) => ({ ...disk, sizeBytes: entryOf(sizesGiB, disk.id) * GiB })) },
    consistency: wasOff ? 'offline' : 'crash',
    details: { ...details, mechanism: mechanismName },
  };
}

async function listChoices(cloud: Cloud, options: CallOptions = {}): Promise<Choices> {
  const { pools, ...common } = await new Directory(cloud, options).commonChoices(true);
  return { ...common, options: { export_fip_pool_name: pools } };
}

export function createSource(
  config: { connection?: unknown; options?: unknown },
  baseFolder = '.',
): ExportProvider {
  const options = parseSourceOptions(config.options);
  const {
    allow_untrusted_swift,
    glance_api_version,
    replica_export_mechanism: mechanismName = 'swift_backups',
  } = options;
  const cloud = openCloud({
    allow_untrusted_swift,
    glance_api_version,
    ...resolveConnection(config.connection, baseFolder),
  });
  const mechanism = mechanismOf({ cloud, options, mechanismName }, baseFolder);
  const setup = { cloud, options, mechanismName, mechanism };
  return {
    contractVersion: 1,
    name: 'openstack',
    endpoint: cloud.endpoint,
    workers: mechanism.workers,
    secrets: cloud.secrets,
    close: cloud.close,
    listChoices: (call) => listChoices(cloud, call),
    listVms: (call = {}) => new Inventory(cloud, options, call).list(),
    getVm: (idOrName, call = {}) => new Inventory(cloud, options, call).get(idOrName),
    check: (vm, context) => checkSource(setup, vm, context),
    createSnapshot: (request, context) => createSnapshot(setup, request, context),
    connect: mechanism.connect,
    deleteResource: (resource, context) => deleteResource(cloud, resource, context),
    power: {
      shutdown: (id, context) => setPower(cloud, id, 'SHUTOFF', context),
      start: (id, context) => setPower(cloud, id, 'ACTIVE', context),
    },
  };
}

/**
 * Reads the servers of one OpenStack project.
 *
 * @throws `INVALID_INPUT` for a wrong document, or `NOT_FOUND` for a missing `clouds.yaml`. It contacts nothing.
 */
export function openstackSource(config: OpenstackSourceConfig = {}): ExportProvider {
  return createSource(config);
}
