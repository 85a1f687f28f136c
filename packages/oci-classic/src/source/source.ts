import { type CallContext, type Concern, DroverError, type ExportProvider, type Vm } from '@drover/core';
import { Findings, parseDocument } from '@drover/core/toolkit';
import { Compute } from '../api/compute.js';
import { Directory } from '../api/directory.js';
import { shortNameOf } from '../api/replies.js';
import { checkConnection, type OciClassicConnection, resolveConnection } from '../connection.js';
import { deleteResource } from '../resources/delete-resource.js';
import { getInstance, setPower } from '../resources/instances.js';
import type { WorkerSettings } from '../worker/options.js';
import { checkDiskCount, planWorker } from '../worker/plan.js';
import { workerPlatform } from '../worker/platform.js';
import { capture, connect } from './capture.js';
import { Inventory } from './inventory.js';
import { type OciClassicSourceOptions, sourceOptionsSchema } from './options.js';

/** The documents of {@link ociClassicSource}. */
export interface OciClassicSourceConfig {
  connection: OciClassicConnection;
  options?: OciClassicSourceOptions;
}

async function check(
  compute: Compute,
  settings: WorkerSettings,
  vm: Vm,
  context: CallContext,
): Promise<Concern[]> {
  const findings = new Findings();
  checkConnection(compute.connection, findings);
  checkDiskCount(settings, vm.disks.length, findings);
  await planWorker(new Directory(compute, context), settings, findings);
  if (vm.disks.length > 1 && vm.powerState === 'running')
    findings.add(
      'warning',
      'snapshots-apart',
      `The volumes of ${vm.name} are snapshotted moments apart, so data that spans them may not agree until a cutover.`,
    );
  return findings.concerns;
}

async function shutDown(
  compute: Compute,
  inventory: Inventory,
  id: string,
  context: CallContext,
): Promise<void> {
  const instance = await getInstance(compute, id, context);
  const shape = (await new Directory(compute, context).shapes()).find((each) => each.id === instance.shape);
  if (instance.boot_order.length === 0 || shape?.hasLocalSsd !== false)
    throw new DroverError(
      'UNSUPPORTED',
      `${shortNameOf(instance)} may have a local disk, which a shutdown would erase. Stop its services, then sync and deploy.`,
    );
  if (instance.state === 'running') inventory.remember(instance);
  await setPower(compute, id, 'shutdown', context);
}

export function createSource(
  config: { connection: unknown; options?: unknown },
  baseFolder = '.',
): ExportProvider {
  const options = parseDocument(sourceOptionsSchema, config.options ?? {}, 'oci-classic options');
  const compute = new Compute(resolveConnection(config.connection, baseFolder));
  const settings: WorkerSettings = {
    prefix: 'export',
    family: 'linux',
    options,
    image: options.export_image_name,
    imageOption: 'export_image_name',
    shape: options.export_shape_name,
    network: options.export_network_name,
    username: options.export_img_username,
    rootGiB: options.export_root_disk_size,
  };
  const [inventory, workers] = [new Inventory(compute), workerPlatform(compute, settings, baseFolder)];
  return {
    contractVersion: 1,
    name: 'oci-classic',
    endpoint: compute.endpoint,
    workers,
    secrets: () => compute.secrets(),
    close: () => compute.close(),
    listChoices: (call = {}) => new Directory(compute, call).choices(),
    listVms: (call) => inventory.list(call),
    getVm: (idOrName, call) => inventory.get(idOrName, call),
    check: (vm, context) => check(compute, settings, vm, context),
    createSnapshot: (request, context) => capture(compute, inventory, request, context),
    connect: (snapshot, context) => connect(compute, workers, snapshot, context),
    deleteResource: (resource, context) => deleteResource(compute, resource, context),
    power: {
      shutdown: (id, context) => shutDown(compute, inventory, id, context),
      start: (id, context) => setPower(compute, id, 'running', context),
    },
  };
}

/**
 * Reads the running instances of one identity domain at one site.
 *
 * @throws `INVALID_INPUT` for a wrong document. It contacts nothing.
 */
export function ociClassicSource(config: OciClassicSourceConfig): ExportProvider {
  return createSource(config);
}
