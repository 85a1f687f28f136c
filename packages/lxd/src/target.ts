import type { Choices, GuestNeeds, ImportProvider, WorkerConnector } from '@drover/core';
import { morphingFamily, openWorkerWorkbench, parseDocument } from '@drover/core/toolkit';
import { linuxMorpher } from '@drover/morph-linux';
import { windowsMorpher } from '@drover/morph-windows';
import { transferOptionsOf } from '@drover/transport';
import { Server } from './api/server.js';
import { checkTarget } from './check.js';
import { type LxdConnection, resolveConnection } from './connection.js';
import { createVm } from './machine/create-vm.js';
import { findMarkedVms, markVm } from './machine/marks.js';
import { machineName } from './machine/plan.js';
import { powerStateOf, startVm, stopVm } from './machine/power.js';
import { type LxdTargetOptions, optionsSchema } from './options.js';
import { Planner } from './planner.js';
import {
  cloneSnapshot,
  createVolume,
  forkVolume,
  hasVolume,
  markVolume,
  snapshotVolume,
  stampOf,
} from './replica.js';
import { deleteResource } from './resources/delete-resource.js';
import { connect } from './transport.js';
import { imageChoices } from './workers/images.js';
import { withWorker } from './workers/workers.js';

/** The documents of {@link lxdTarget}. */
export interface LxdTargetConfig {
  connection?: LxdConnection;
  options?: LxdTargetOptions;
}

async function listChoices(planner: Planner): Promise<Partial<Choices>> {
  const choiceOf = (name: string, description?: string) => ({ id: name, name, description });
  const networks = (await planner.all('networks')).filter(({ type }) => type !== 'loopback');
  return {
    networks: networks.map(({ name, type, managed }) =>
      choiceOf(name, managed ? type : `the host's ${type}`),
    ),
    storage: (await planner.all('storage-pools')).map(({ name, driver }) => choiceOf(name, driver)),
    images: await imageChoices(planner),
    options: { profiles: (await planner.all('profiles')).map(({ name }) => choiceOf(name)) },
  };
}

const guestNeeds = ({
  disk_bus,
  set_dhcp = true,
  retain_user_credentials,
}: LxdTargetOptions): GuestNeeds => ({
  drivers: ['virtio'],
  diskBus: disk_bus ?? 'scsi',
  network: set_dhcp ? 'dhcp' : 'keep',
  tools: ['cloud-init', 'lxd-agent'],
  cloudInit: { datasources: ['LXD', 'NoCloud', 'None'], retainUserCredentials: retain_user_credentials },
  // "lxc console" is the serial port.
  serialConsole: true,
});

/** @param connector Stands in for SSH, where there is no real worker. */
export function createTarget(
  config: { connection?: unknown; options?: unknown },
  baseFolder = '.',
  connector?: WorkerConnector,
): ImportProvider {
  const given = parseDocument(optionsSchema, config.options ?? {}, 'lxd options');
  const options = { ...given, ...transferOptionsOf(given, baseFolder) };
  const connection = resolveConnection(config.connection, baseFolder);
  const server = new Server(connection, options.project ?? 'default');
  const setup = { server, options, connect: connector };
  return {
    contractVersion: 1,
    name: 'lxd',
    machineName,
    endpoint: `${connection.socket ?? connection.url}?project=${server.project}`,
    maps: { network_map: options.network_map, storage_mappings: options.storage_mappings },
    replacesMacs: options.preserve_mac_addresses === false,
    takesNames: true,
    secrets: () => server.secrets(),
    close: async () => server.http.close(),
    listChoices: (call = {}) => listChoices(new Planner(setup, call)),
    check: (request, context) => checkTarget(setup, request, context),
    createVolume: (request, context) => createVolume(setup, request, context),
    hasVolume: (volume, context) => hasVolume(setup, volume, context),
    stampOf: (volume, context) => stampOf(setup, volume, context),
    markVolume: (volume, mark, context) => markVolume(setup, volume, mark, context),
    forkVolume: (request, context) => forkVolume(setup, request, context),
    connect: (volumes, context) => connect(setup, volumes, context),
    snapshotVolume: (volume, context) => snapshotVolume(setup, volume, context),
    cloneSnapshot: (request, context) => cloneSnapshot(setup, request, context),
    createVm: (request, context) => createVm(setup, request, context),
    startVm: (vm, context) => startVm(server, vm, context),
    stopVm: (vm, context) => stopVm(server, vm, context),
    powerStateOf: (vm, context) => powerStateOf(server, vm, context),
    markVm: (vm, mark, context) => markVm(server, vm, mark, context),
    findMarkedVms: (marks, context) => findMarkedVms(server, marks, context),
    deleteResource: (resource, context) => deleteResource(server, resource, context),
    morphing: {
      morphers: [linuxMorpher(), windowsMorpher(options, baseFolder)],
      needs: () => guestNeeds(options),
      openWorkbench: (request, context) =>
        withWorker(
          setup,
          morphingFamily(options.migr_image_map, request.vm),
          (platform) => openWorkerWorkbench(platform, request, context),
          context,
        ),
    },
  };
}

/**
 * Writes machines to one project of an LXD, MicroCloud or Incus server. A deployed machine's `details` hold its `project`,
 * and the `pool` and `volume` of each of its `volumes`.
 *
 * @throws `INVALID_INPUT` for a wrong document. It contacts nothing.
 */
export function lxdTarget(config: LxdTargetConfig = {}): ImportProvider {
  return createTarget(config);
}
