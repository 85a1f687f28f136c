import type { ImportProvider } from '@drover/core';
import {
  morphingFamily,
  openWorkerTransport,
  openWorkerWorkbench,
  parseDocument,
} from '@drover/core/toolkit';
import { linuxMorpher } from '@drover/morph-linux';
import { windowsMorpher } from '@drover/morph-windows';
import { Manager } from '../api/manager.js';
import { type OracleVmConnection, resolveConnection } from '../connection.js';
import { type OracleVmTargetOptions, optionsSchema } from '../options.js';
import { guestNeeds } from '../placement/domain-types.js';
import { Site } from '../placement/site.js';
import { deleteResource } from '../resources/delete-resource.js';
import { powerStateOf, startMachine, stopMachine } from '../resources/machines.js';
import { workerPlatform } from '../worker/platform.js';
import { checkTarget } from './check.js';
import { listChoices } from './choices.js';
import { createVm } from './create-vm.js';
import { findMarkedVms, setMark, stampOf } from './marks.js';
import { cloneSnapshot, createVolume, forkVolume, hasVolume, snapshotVolume } from './volumes.js';

/** The documents of {@link oracleVmTarget}. */
export interface OracleVmTargetConfig {
  connection: OracleVmConnection;
  options?: OracleVmTargetOptions;
}

export function createTarget(
  config: { connection: unknown; options?: unknown },
  baseFolder = '.',
): ImportProvider {
  const options = parseDocument(optionsSchema, config.options ?? {}, 'oracle-vm options');
  const manager = new Manager(resolveConnection(config.connection, baseFolder));
  const setup = { manager, options };
  const workers = {
    linux: workerPlatform(setup, 'linux', baseFolder),
    windows: workerPlatform(setup, 'windows', baseFolder),
  };
  return {
    contractVersion: 1,
    name: 'oracle-vm',
    endpoint: manager.connection.url,
    maps: { network_map: options.network_map, storage_mappings: options.storage_mappings },
    replacesMacs: options.preserve_mac_addresses === false,
    takesNames: true,
    workers: workers.linux,
    secrets: () =>
      [...manager.secrets(), ...Object.values(options.migr_template_password_map ?? {})].filter(Boolean),
    close: () => manager.close(),
    listChoices: async (call) => listChoices(await Site.open(setup, call)),
    check: (request, context) => checkTarget(setup, request, context),
    createVolume: (request, context) => createVolume(setup, request, context),
    hasVolume: (volume, context) => hasVolume(setup, volume, context),
    stampOf: (volume, context) => stampOf(manager, volume, context),
    markVolume: ({ id }, mark, context) => setMark(manager, { kind: 'VirtualDisk', id }, mark, context),
    forkVolume: (request, context) => forkVolume(setup, request, context),
    connect: (volumes, context) => openWorkerTransport(workers.linux, volumes, context),
    snapshotVolume: (volume, context) => snapshotVolume(setup, volume, context),
    cloneSnapshot: (request, context) => cloneSnapshot(setup, request, context),
    createVm: (request, context) => createVm(setup, request, context),
    ...(!options.leave_migrated_vm_off && {
      startVm: ({ id }, context) => startMachine(manager, id, context),
    }),
    stopVm: ({ id }, context) => stopMachine(manager, id, context),
    powerStateOf: ({ id }, context) => powerStateOf(manager, id, context),
    markVm: ({ id }, mark, context) => setMark(manager, { kind: 'Vm', id }, mark, context),
    findMarkedVms: (marks, context) => findMarkedVms(manager, marks, context),
    deleteResource: (resource, context) => deleteResource(manager, resource, context),
    morphing: {
      morphers: [linuxMorpher(), windowsMorpher(options, baseFolder)],
      needs: (vm) => guestNeeds(vm, options),
      openWorkbench: (request, context) =>
        openWorkerWorkbench(
          workers[morphingFamily(options.migr_template_name_map, request.vm)],
          request,
          context,
        ),
    },
  };
}

/**
 * Writes machines to a server pool of an Oracle VM Manager. A deployed machine's `details` hold the ids of its `disks`,
 * by slot.
 *
 * @throws `INVALID_INPUT` for a wrong document. It contacts nothing.
 */
export function oracleVmTarget(config: OracleVmTargetConfig): ImportProvider {
  return createTarget(config);
}
