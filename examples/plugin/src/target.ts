import type { CallOptions, Choice, ImportProvider, ProviderContext, TargetNic, Volume } from '@drover/core';
import { urlPath } from '@drover/core/http';
import { Findings, findNamed, parseDocument } from '@drover/core/toolkit';
import { z } from 'zod';
import { Api } from './api.js';
import { volumeTransport } from './disks.js';
import { type AcmeConnection, type AcmeTargetOptions, targetOptionsSchema } from './options.js';
import { setPower } from './power.js';
import { providerOn } from './provider.js';
import { type Machine, machineSchema, thingsSchema, volumeSchema } from './replies.js';

/** What {@link acmeTarget} takes. */
export interface AcmeTargetConfig {
  connection: AcmeConnection;
  options?: AcmeTargetOptions;
}

const listNetworks = (api: Api, call?: CallOptions): Promise<Choice[]> =>
  api.get('/networks', z.array(z.object({ id: z.string(), name: z.string() })), call);

const listMachines = (api: Api, call: CallOptions): Promise<Machine[]> =>
  api.get('/machines', z.array(machineSchema), call);

/** The check and the deployment share it, so that they cannot disagree. */
async function planNic(
  api: Api,
  nic: TargetNic,
  call: CallOptions,
): Promise<{ network: string; mac: string }> {
  const naming = { noun: 'network', where: api.endpoint, option: 'network_map' };
  const { id } = findNamed(await listNetworks(api, call), nic.targetNetwork ?? nic.network ?? '', naming);
  return { network: id, mac: nic.mac };
}

async function addVolume(
  api: Api,
  content: { sizeBytes?: number; copyOf?: string },
  context: ProviderContext,
): Promise<Volume> {
  const { id: tag } = await context.resources.track('volume');
  const { id, sizeBytes } = await api.post('/volumes', { ...content, tag }, volumeSchema, context);
  return { id, sizeBytes, details: {} };
}

export function createTarget(
  documents: { connection: unknown; options?: unknown },
  baseFolder = '.',
): ImportProvider {
  const api = new Api(documents.connection, baseFolder);
  const options = parseDocument(targetOptionsSchema, documents.options ?? {}, 'acme options');

  return {
    ...providerOn(api),
    maps: options,
    listChoices: async (call) => ({ networks: await listNetworks(api, call) }),

    async check({ vm, deploy }, context) {
      const findings = new Findings();
      if (options.storage_mappings)
        findings.noEffect('storage_mappings', 'on Acme, which has one kind of storage');
      const isReachable = await findings.attempt(listNetworks(api, context));
      if (isReachable && deploy)
        for (const nic of vm.nics) await findings.attempt(planNic(api, nic, context));
      return findings.concerns;
    },

    // Claim "zeroed" only where the platform guarantees it.
    createVolume: async ({ disk }, context) => ({
      ...(await addVolume(api, { sizeBytes: disk.sizeBytes }, context)),
      zeroed: true,
    }),
    connect: async () => volumeTransport(api),
    snapshotVolume: (volume, context) => addVolume(api, { copyOf: volume.id }, context),
    cloneSnapshot: ({ snapshot }, context) => addVolume(api, { copyOf: snapshot.id }, context),
    // The disk may have grown.
    forkVolume: ({ volume, disk }, context) =>
      addVolume(api, { copyOf: volume.id, sizeBytes: Math.max(volume.sizeBytes, disk.sizeBytes) }, context),
    // Only a list that succeeds shows that a thing is gone. A 404 may come from a proxy.
    hasVolume: async ({ id }, context) =>
      (await api.get('/volumes', thingsSchema, context)).some((each) => each.id === id),
    // Where your platform does not count writes, supply markVolume too, and give the mark back here.
    stampOf: async ({ id }, context) => ({
      stamp: String((await api.get(urlPath`/volumes/${id}`, volumeSchema, context)).version),
    }),

    async createVm({ vm, volumes }, context) {
      const machine = {
        name: vm.name,
        cpus: vm.cpuCount,
        memoryBytes: vm.memoryBytes,
        uefi: vm.firmware === 'uefi',
        volumes: volumes.map(({ id }) => id),
        nics: await Promise.all(vm.nics.map((nic) => planNic(api, nic, context))),
      };
      const { id: tag } = await context.resources.track('machine');
      const { id, name } = await api.post('/machines', { ...machine, tag }, machineSchema, context);
      return { id, name, details: {} };
    },
    async startVm({ id }, context) {
      try {
        await setPower(api, id, 'start', context);
      } catch (error) {
        // It may have started though we never heard so. The run's signal may be aborted, so it is left out.
        await setPower(api, id, 'stop', {});
        throw error;
      }
    },
    stopVm: ({ id }, context) => setPower(api, id, 'stop', context),
    async powerStateOf({ id }, context) {
      const machine = (await listMachines(api, context)).find((each) => each.id === id);
      return machine && (machine.running ? 'running' : 'stopped');
    },
    async markVm({ id }, mark, context) {
      await api.post(urlPath`/machines/${id}/note`, { note: mark }, machineSchema, context);
    },
    findMarkedVms: async (marks, context) =>
      (await listMachines(api, context)).flatMap(({ id, name, note }) =>
        note && marks.includes(note) ? [{ vm: { id, name, details: {} }, mark: note }] : [],
      ),
  };
}

/**
 * Writes machines to Acme. Creating it contacts nothing.
 *
 * @throws `INVALID_INPUT`
 */
export function acmeTarget(config: AcmeTargetConfig): ImportProvider {
  return createTarget(config);
}
