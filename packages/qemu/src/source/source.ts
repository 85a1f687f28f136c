import { resolve } from 'node:path';
import {
  type CallContext,
  DroverError,
  type ExportProvider,
  isDroverError,
  type Resource,
  type Vm,
} from '@drover/core';
import { abortable, findVm, parseDocument } from '@drover/core/toolkit';
import { warning } from '../concerns.js';
import { connectSnapshot } from './connect-snapshot.js';
import { withGuestFacts } from './guest-facts.js';
import type { Hypervisor } from './hypervisor.js';
import { hypervisorAt } from './hypervisor-at.js';
import { deleteSnapshot, findLeftovers, resourceOf } from './leftovers.js';
import {
  type QemuSourceConnection,
  type QemuSourceOptions,
  type SourceSettings,
  sourceConnectionSchema,
  sourceOptionsSchema,
} from './options.js';
import { powerControl } from './power.js';
import { scratchConcerns } from './scratch.js';
import { createSnapshot, noAgent } from './snapshot.js';

/** The documents of {@link qemuSource}. */
export interface QemuSourceConfig {
  connection: QemuSourceConnection;
  options?: QemuSourceOptions;
}

async function deleteResource(
  hypervisor: Hypervisor,
  resource: Resource,
  context: CallContext,
): Promise<void> {
  const { kind, details } = resource;
  const vmId = String(details.vmId);
  if (kind === 'freeze') return hypervisor.agent(vmId).thaw();
  if (kind === 'tracking') return hypervisor.deleteTracking(resource);
  if (kind !== 'snapshot')
    throw new DroverError(
      'INVALID_STATE',
      `A resource of kind "${kind}" is from a newer release. Upgrade Drover.`,
    );
  await deleteSnapshot(hypervisor, resource, context);
}

export function createSource(
  config: { connection: unknown; options?: unknown },
  baseFolder = '.',
): ExportProvider {
  const {
    qmp_socket = '',
    guest_agent_socket,
    libvirt_uri,
  } = parseDocument(sourceConnectionSchema, config.connection, 'qemu connection');
  const options = parseDocument(sourceOptionsSchema, config.options ?? {}, 'qemu options');
  const settings: SourceSettings = {
    scratch_folder: resolve(baseFolder, options.scratch_folder ?? '/var/tmp'),
    quiesce: options.quiesce ?? 'auto',
  };
  const scratch = settings.scratch_folder;
  const hypervisor = hypervisorAt({
    libvirt_uri,
    qmp_socket: resolve(baseFolder, qmp_socket),
    guest_agent_socket: guest_agent_socket && resolve(baseFolder, guest_agent_socket),
  });
  const describe = async (vmId: string): Promise<Vm> => {
    const vm = await hypervisor.describe(vmId);
    return withGuestFacts(
      vm,
      vm.powerState === 'running' ? await hypervisor.agent(vmId).describe() : undefined,
    );
  };
  return {
    contractVersion: 1,
    name: 'qemu',
    endpoint: hypervisor.endpoint,
    async *listVms({ signal } = {}) {
      for (const { id } of await abortable(hypervisor.listMachines(), signal)) {
        const vm = await abortable(describe(id), signal).catch((error: unknown) =>
          isDroverError(error, 'NOT_FOUND') ? undefined : Promise.reject(error),
        );
        if (vm) yield vm;
      }
    },
    getVm: (idOrName, { signal } = {}) =>
      abortable(
        hypervisor.listMachines().then((all) => describe(findVm(all, idOrName, hypervisor.endpoint).id)),
        signal,
      ),
    async check(vm) {
      const ended = await findLeftovers(hypervisor, { scratch, vmId: vm.id });
      const concerns = [...(await hypervisor.check(vm, ended)), ...(await scratchConcerns(scratch, vm))];
      for (const { folder } of ended) {
        const message = `A run that was killed left a snapshot of ${vm.name}, with ${folder}. The next sync or "drover cleanup" ends it.`;
        concerns.push(warning('leftovers', message));
      }
      if (
        settings.quiesce === 'required' &&
        vm.powerState !== 'stopped' &&
        !(await hypervisor.agent(vm.id).describe())
      )
        concerns.push({
          severity: 'error',
          code: 'no-guest-agent',
          message: noAgent(vm.name),
          whileRunning: true,
        });
      if (vm.tpm || vm.firmware === 'uefi') {
        const message = `The UEFI variables and TPM state of ${vm.name} are not copied. Have any recovery key at hand.`;
        concerns.push({ severity: vm.tpm ? 'warning' : 'info', code: 'firmware-state', message });
      }
      return concerns;
    },
    findLeftovers: async ({ id: vmId }) =>
      (await findLeftovers(hypervisor, { scratch, vmId, withStrays: true })).map(resourceOf),
    async createSnapshot(request, context) {
      for (const ended of await findLeftovers(hypervisor, { scratch, vmId: request.vm.id }))
        await deleteSnapshot(hypervisor, resourceOf(ended), context);
      return createSnapshot(hypervisor, settings, request, context);
    },
    connect: async (snapshot) => connectSnapshot(hypervisor, snapshot),
    deleteResource: (resource, context) => deleteResource(hypervisor, resource, context),
    power: powerControl(hypervisor, options),
  };
}

/**
 * Reads machines on this host while they run: one QEMU through QMP, or the domains of a libvirt.
 *
 * @throws `INVALID_INPUT` for a wrong document. Nothing is contacted until a method is called.
 */
export function qemuSource(config: QemuSourceConfig): ExportProvider {
  return createSource(config);
}
