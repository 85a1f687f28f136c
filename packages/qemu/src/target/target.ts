import {
  type CallContext,
  DroverError,
  type ImportProvider,
  type Morphing,
  type Resource,
  type WorkerPlatform,
} from '@drover/core';
import { openWorkerTransport, openWorkerWorkbench } from '@drover/core/toolkit';
import { findMarkedMachines, markMachine, powerStateOf } from '../machine/handed-over.js';
import { type Hardware, machineName } from '../machine/hardware.js';
import { fitsSata } from '../machine/limits.js';
import { createMachine, deleteMachineFolder } from '../machine/machine-folder.js';
import { startWithLibvirt, stopWithLibvirt } from '../machine/start-libvirt.js';
import { startWithQemu, stopWithQemu } from '../machine/start-qemu.js';
import { LayerChain, maxSnapshots } from '../storage/layer-chain.js';
import {
  cloneSnapshot,
  createVolume,
  deleteVolume,
  forkVolume,
  hasVolume,
  snapshotVolume,
  volumeTransport,
} from '../storage/volumes.js';
import { openAppliance } from '../workbench/appliance.js';
import { openNamespaces } from '../workbench/namespaces.js';
import { endWorkbench } from '../workbench/process-workbench.js';
import { detachVolume } from '../worker/attachments.js';
import { deleteWorker } from '../worker/boot-worker.js';
import { workerPlatform } from '../worker/platform.js';
import { checkTarget } from './check.js';
import { listTargetChoices } from './choices.js';
import {
  type QemuTargetConnection,
  type QemuTargetOptions,
  resolveSettings,
  type Settings,
} from './options.js';

/** The documents of {@link qemuTarget}. */
export interface QemuTargetConfig {
  connection: QemuTargetConnection;
  options?: QemuTargetOptions;
}

async function deleteResource(resource: Resource, context: CallContext): Promise<void> {
  const { id, kind, details } = resource;
  switch (kind) {
    case 'volume':
    case 'clone':
      return deleteVolume(resource, context);
    case 'snapshot':
      return LayerChain.change(String(details.volume), (chain) => chain.deleteSnapshot(id, context));
    case 'machine-folder':
      return deleteMachineFolder(resource);
    case 'workbench':
      return endWorkbench(resource);
    case 'worker':
      return deleteWorker(resource);
    case 'attachment':
      return detachVolume(resource, context);
    default:
      throw new DroverError(
        'INVALID_STATE',
        `A resource of kind "${kind}" is from a newer release. Upgrade Drover.`,
      );
  }
}

function morphing(settings: Settings, workers: WorkerPlatform | undefined): Morphing {
  return {
    morphers: settings.morphers,
    needs: (vm) => ({
      drivers: settings.disk_bus === 'sata' ? ['sata'] : ['virtio'],
      diskBus: settings.disk_bus,
      network: settings.set_dhcp ? 'dhcp' : 'keep',
      tools: settings.install_guest_agent ? ['qemu-agent'] : [],
      serialConsole: settings.serial_console,
      canEmulateDevices: fitsSata(vm),
    }),
    openWorkbench({ vm, volumes }, context) {
      if (workers && settings.morph_isolation === 'worker')
        return openWorkerWorkbench(workers, { vm, volumes }, context);
      const format = settings.disk_format;
      const disks = volumes.map(({ id }, index) => ({
        path: id,
        format,
        sectorBytes: vm.disks[index]?.sectorBytes ?? 512,
      }));
      return settings.morph_isolation === 'appliance'
        ? openAppliance(settings, disks, context)
        : openNamespaces(disks, context);
    },
  };
}

export function createTarget(
  config: { connection: unknown; options?: unknown },
  baseFolder = '.',
): ImportProvider {
  const settings = resolveSettings(config, baseFolder);
  const workers = workerPlatform(settings);
  return {
    contractVersion: 1,
    name: 'qemu',
    machineName,
    endpoint: settings.folder,
    maps: settings.maps,
    check: (request) => checkTarget(settings, request),
    listChoices: () => listTargetChoices(settings),
    createVolume: ({ disk }, context) => createVolume(settings, disk, context),
    maxRestorePoints: maxSnapshots,
    hasVolume,
    stampOf: async ({ id }) => (await LayerChain.open(id)).stamp(),
    workers,
    connect: async (volumes, context) =>
      workers ? openWorkerTransport(workers, volumes, context) : volumeTransport,
    forkVolume: (request, context) => forkVolume(settings, request, context),
    snapshotVolume,
    cloneSnapshot: (request, context) => cloneSnapshot(settings, request, context),
    createVm: (request, context) => createMachine(settings, request, context),
    startVm({ details }, context) {
      const hardware = details.hardware as Hardware;
      const { libvirtUri } = settings;
      return libvirtUri
        ? startWithLibvirt(libvirtUri, hardware, String(details.xmlPath))
        : startWithQemu(hardware, context);
    },
    stopVm({ details }) {
      const [hardware, { libvirtUri }] = [details.hardware as Hardware, settings];
      return libvirtUri ? stopWithLibvirt(libvirtUri, hardware) : stopWithQemu(hardware);
    },
    powerStateOf: (vm) => powerStateOf(settings, vm),
    markVm: markMachine,
    findMarkedVms: (marks) => findMarkedMachines(settings, marks),
    deleteResource,
    morphing: morphing(settings, workers),
  };
}

/**
 * Writes machines to a folder on this host, each as disk images with libvirt XML. A deployed machine's `details`
 * hold `folder`, `xmlPath`, and `disks` with the `path` and `format` of each.
 *
 * @throws `INVALID_INPUT` for a wrong document. Nothing is created until a method is called.
 */
export function qemuTarget(config: QemuTargetConfig): ImportProvider {
  return createTarget(config);
}
