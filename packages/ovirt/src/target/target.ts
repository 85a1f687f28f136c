import type { GuestNeeds, ImportProvider } from '@drover/core';
import { urlPath } from '@drover/core/http';
import { morphingFamily, openWorkerWorkbench, parseDocument } from '@drover/core/toolkit';
import { linuxMorpher } from '@drover/morph-linux';
import { windowsMorpher } from '@drover/morph-windows';
import { Engine } from '../api/engine.js';
import { powerStateOf, stopAndOutlastStart } from '../api/power.js';
import { type OvirtConnection, resolveConnection } from '../connection.js';
import { Routes } from '../imageio/ticket.js';
import { Transfers } from '../imageio/transfers.js';
import { deleteResource } from '../resources/delete-resource.js';
import { workerPlatform } from '../worker/platform.js';
import { checkTarget } from './check.js';
import { listChoices } from './choices.js';
import { throughImageio, throughWorker } from './connect.js';
import { createVm, startDeployed } from './create-vm.js';
import { machineName } from './machine-plan.js';
import { findMarkedVms, markVm, markVolume, stampOf } from './marks.js';
import { type OvirtTargetOptions, targetOptionsSchema } from './options.js';
import { usesWorker } from './placement.js';
import { cloneSnapshot, createVolume, forkVolume, hasVolume, snapshotVolume } from './volumes.js';

/** The documents of {@link ovirtTarget}. */
export interface OvirtTargetConfig {
  connection: OvirtConnection;
  options?: OvirtTargetOptions;
}

function guestNeeds({ disk_bus = 'scsi', set_dhcp }: OvirtTargetOptions): GuestNeeds {
  return {
    drivers: disk_bus === 'sata' ? ['virtio', 'sata'] : ['virtio'],
    diskBus: disk_bus,
    network: set_dhcp ? 'dhcp' : 'keep',
    tools: ['ovirt-agent'],
    canEmulateDevices: true,
  };
}

export function createTarget(
  config: { connection: unknown; options?: unknown },
  baseFolder = '.',
): ImportProvider {
  const options = parseDocument(targetOptionsSchema, config.options ?? {}, 'ovirt options');
  const engine = new Engine(resolveConnection(config.connection, baseFolder));
  const [setup, routes] = [{ engine, options }, new Routes(engine)];
  const workers = {
    linux: workerPlatform(setup, 'linux', baseFolder),
    windows: workerPlatform(setup, 'windows', baseFolder),
  };
  return {
    contractVersion: 1,
    name: 'ovirt',
    machineName,
    endpoint: engine.connection.url,
    maps: { network_map: options.network_map, storage_mappings: options.storage_mappings },
    replacesMacs: options.preserve_mac_addresses === false,
    workers: options.migr_template_map?.linux ? workers.linux : undefined,
    secrets: () => [...engine.secrets(), ...Object.values(options.migr_template_password_map ?? {})],
    close: () => engine.close(),
    listChoices: (call) => listChoices(setup, call),
    check: (request, context) => checkTarget(setup, request, context),
    createVolume: (request, context) => createVolume(setup, request, context),
    hasVolume: (volume, context) => hasVolume(engine, volume, context),
    stampOf: (volume, context) => stampOf(engine, volume, context),
    markVolume: (volume, mark, context) => markVolume(engine, volume, mark, context),
    forkVolume: (request, context) => forkVolume(setup, request, context),
    connect: async (volumes, context) =>
      usesWorker(options)
        ? throughWorker(workers.linux, volumes, context)
        : throughImageio(new Transfers(engine, routes, context), volumes),
    snapshotVolume: (volume, context) => snapshotVolume(engine, volume, context),
    cloneSnapshot: (request, context) => cloneSnapshot(engine, request, context),
    createVm: (request, context) => createVm(setup, request, context),
    ...(!options.leave_migrated_vms_off && { startVm: (vm, context) => startDeployed(engine, vm, context) }),
    stopVm: ({ id }, context) => stopAndOutlastStart(engine, id, context),
    async powerStateOf({ id }, context) {
      const vm = await engine.find(urlPath`/vms/${id}`, context);
      return vm && powerStateOf(vm);
    },
    markVm: (vm, mark, context) => markVm(engine, vm, mark, context),
    findMarkedVms: (marks, context) => findMarkedVms(engine, marks, context),
    deleteResource: (resource, context) => deleteResource(engine, resource, context),
    morphing: {
      morphers: [linuxMorpher(), windowsMorpher(options, baseFolder)],
      needs: () => guestNeeds(options),
      openWorkbench: (request, context) =>
        openWorkerWorkbench(workers[morphingFamily(options.migr_template_map, request.vm)], request, context),
    },
  };
}

/**
 * Writes machines to an oVirt, RHV or OLVM engine. A deployed machine's `details` hold the ids of its `disks`.
 *
 * @throws `INVALID_INPUT` for a wrong document. It contacts nothing.
 */
export function ovirtTarget(config: OvirtTargetConfig): ImportProvider {
  return createTarget(config);
}
