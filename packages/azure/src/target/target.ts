import type { CallOptions, Choices, GuestNeeds, ImportProvider, TargetVm } from '@drover/core';
import { unlessRefused } from '@drover/core/http';
import { openWorkerWorkbench, parseDocument } from '@drover/core/toolkit';
import { linuxMorpher } from '@drover/morph-linux';
import { windowsMorpher } from '@drover/morph-windows';
import { openAzure, providerOn } from '../api/azure.js';
import { placeOf, subnetsIn } from '../api/directory.js';
import { locationOf } from '../api/ids.js';
import type { AzureConfig, Documents } from '../connection.js';
import { type SiteOf, workerPlatform } from '../worker/platform.js';
import { checkTarget, morphingWorker, workerSiteOf } from './check.js';
import { connect } from './connect.js';
import { createVm } from './create-vm.js';
import { diskTypes, layoutOf } from './layout.js';
import { machineName } from './machine-plan.js';
import { findMarkedVms, markVm } from './marks.js';
import {
  type AzureTargetOptions,
  type TargetSetup,
  targetOptionsSchema,
  workerSettingsOf,
} from './options.js';
import { powerStateOfVm, startVm, stopVm } from './power.js';
import { replicaMembers } from './stamps.js';
import {
  cloneSnapshot,
  createVolume,
  forkVolume,
  hasVolume,
  snapshotVolume,
  uploadVolume,
} from './volumes.js';

async function listChoices(
  { cloud, sizes, accounts, options }: TargetSetup,
  call: CallOptions = {},
): Promise<Partial<Choices>> {
  const place = await placeOf(cloud, options, call);
  const subnets = await subnetsIn(cloud, place, call);
  const usable = (await sizes.in(place.location, call)).filter(({ obstacle }) => !obstacle);
  const stores = (await unlessRefused(accounts.list(call), 403)) ?? [];
  return {
    networks: subnets.map(({ id, name, prefixes }) => ({ id, name, description: prefixes.join(', ') })),
    storage: diskTypes,
    sizes: usable.map(({ id, name, cpuCount, memoryBytes }) => ({ id, name, cpuCount, memoryBytes })),
    options: {
      storage_account_name: stores
        .filter(({ location }) => locationOf(location) === place.location)
        .map(({ name = '' }) => ({ id: name, name })),
    },
  };
}

/** Azure picks each MAC itself, at the first boot, so addresses can come only by DHCP. */
function guestNeeds({ os }: TargetVm): GuestNeeds {
  const common = {
    drivers: ['hyperv'],
    diskBus: 'scsi',
    network: 'dhcp',
    macsAreUnknown: true,
    cloudInit: { datasources: ['Azure'] },
  } satisfies GuestNeeds;
  if (os.family === 'windows') return { ...common, tools: ['cloud-init', 'hyperv'] };
  return {
    ...common,
    tools: ['cloud-init', 'azure-agent', 'hyperv'],
    kernel: 'hardware-enablement',
    serialConsole: true,
    kernelArguments: ['rootdelay=300'],
  };
}

/** What {@link azureTarget} takes. */
export interface AzureTargetConfig extends AzureConfig {
  options?: AzureTargetOptions;
}

export function createTarget(documents: Documents, baseFolder = '.'): ImportProvider {
  const options = parseDocument(targetOptionsSchema, documents.options ?? {}, 'azure options');
  const setup = {
    ...openAzure(documents, options, baseFolder),
    options,
    worker: workerSettingsOf(options, baseFolder),
  };
  const siteOf: SiteOf = async (_, call) => workerSiteOf(await layoutOf(setup, call));
  const workers = {
    linux: workerPlatform(setup, setup.worker.linux, siteOf),
    windows: workerPlatform(setup, setup.worker.windows, siteOf),
  };
  return {
    ...providerOn(setup),
    maps: { network_map: options.network_map, storage_mappings: options.storage_mappings },
    takesSize: true,
    machineName,
    workers: workers.linux,
    listChoices: (call) => listChoices(setup, call),
    check: (request, context) => checkTarget(setup, request, context),
    createVolume: (request, context) => createVolume(setup, request, context),
    ...(options.disk_transfer_method === 'upload' && {
      uploadVolume: (request, context) => uploadVolume(setup, request, context),
    }),
    ...replicaMembers(setup),
    hasVolume: (volume, context) => hasVolume(setup, volume, context),
    forkVolume: (request, context) => forkVolume(setup, request, context),
    connect: (volumes, context) => connect(setup, workers.linux, volumes, context),
    snapshotVolume: (volume, context) => snapshotVolume(setup, volume, context),
    cloneSnapshot: (request, context) => cloneSnapshot(setup, request, context),
    createVm: (request, context) => createVm(setup, request, context),
    startVm: (vm, context) => startVm(setup.cloud, vm, context),
    stopVm: (vm, context) => stopVm(setup.cloud, vm, context),
    powerStateOf: (vm, context) => powerStateOfVm(setup.cloud, vm, context),
    markVm: (vm, mark, context) => markVm(setup.cloud, vm, mark, context),
    findMarkedVms: (marks, context) => findMarkedVms(setup, marks, context),
    morphing: {
      morphers: [linuxMorpher(), windowsMorpher(options, baseFolder)],
      needs: guestNeeds,
      openWorkbench: (request, context) =>
        openWorkerWorkbench(workers[morphingWorker(options, request.vm)], request, context),
    },
  };
}

/**
 * Writes machines to an Azure subscription. A deployed machine's `details` hold its `resourceId`, `size`, `disks`,
 * `nics` and `addresses`.
 *
 * @throws `INVALID_INPUT` for a wrong document. It contacts nothing.
 */
export function azureTarget(config: AzureTargetConfig): ImportProvider {
  return createTarget(config);
}
