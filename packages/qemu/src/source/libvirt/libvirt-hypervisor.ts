import { type Concern, DroverError } from '@drover/core';
import { waitFor } from '@drover/core/toolkit';
import { unlessRefused } from '../../control/qmp.js';
import { virsh, virshUntil } from '../../control/virsh.js';
import { missingPrograms } from '../../host.js';
import { busyHint, ioThreadConcerns, unprotectedConcern } from '../hazards.js';
import type { GuestAgent, GuestFacts, Hypervisor, Moment } from '../hypervisor.js';
import { untrackable } from '../tracking.js';
import { deleteCheckpoint } from './delete-checkpoint.js';
import { type Domain, fieldsOf, findDomain, readDomain } from './domain.js';
import { beginBackup, isBackupOurs, momentOfBackup, trackableImages } from './live-backup.js';
import {
  areImagesUnchanged,
  serveImages,
  servesDomain,
  stopServing,
  unreadableOffline,
} from './offline-exports.js';

const isTransient = (name: string): string =>
  `${name} is transient, so it would vanish at shutdown and cannot be cut over. Define it with "virsh define".`;

function guestFactsOf(fields: Map<string, string>): GuestFacts {
  /** The keys of a numbered list, which the guest chooses the length of. */
  const listed = (prefix: string, key: string): string[] =>
    [...fields.keys()].flatMap((name) => new RegExp(`^(${prefix}\\.\\d+)\\.${key}$`).exec(name)?.[1] ?? []);
  return {
    osId: fields.get('os.id'),
    osName: fields.get('os.pretty-name'),
    interfaces: listed('if', 'name')
      .slice(0, 256)
      .map((nic) => ({
        name: fields.get(`${nic}.name`) ?? '',
        mac: fields.get(`${nic}.hwaddr`),
        addresses: listed(`${nic}.addr`, 'addr').map((ip) => ({
          address: fields.get(`${ip}.addr`) ?? '',
          prefixLength: Number(fields.get(`${ip}.prefix`)) || 0,
        })),
      })),
  };
}

function agentOf(uri: string, vmId: string): GuestAgent {
  const domain = `--domain=${vmId}`;
  return {
    async describe() {
      const os = await virsh(uri, 'guestinfo', domain, '--os').catch(() => undefined);
      const interfaces = os && (await virsh(uri, 'guestinfo', domain, '--interface').catch(() => ''));
      return os === undefined ? undefined : guestFactsOf(fieldsOf(`${os}\n${interfaces}`));
    },
    freeze: async () => void (await virsh(uri, 'domfsfreeze', domain)),
    async thaw() {
      await virsh(uri, 'domfsthaw', domain).catch(async (error: unknown) => {
        if ((await findDomain(uri, vmId))?.isActive) throw error;
      });
    },
  };
}

async function domainConcerns(uri: string, domain: Domain, ended: Moment[]): Promise<Concern[]> {
  const { vm, files, isActive, isPersistent } = domain;
  const missing = await missingPrograms(['qemu-img', 'qemu-nbd'], 'read libvirt domains');
  if (missing.length > 0) return missing;
  const job = isActive
    ? fieldsOf(await virsh(uri, 'domjobinfo', `--domain=${vm.id}`)).get('Operation')
    : undefined;
  const message = `${vm.name} has a job under way: ${job}. ${busyHint}`;
  const backup = job ? await momentOfBackup(uri, vm.id) : undefined;
  if (job && ended.every(({ id }) => id !== backup?.id))
    return [{ severity: 'error', code: 'source-busy', message }];
  const images = await trackableImages(domain);
  const concerns = vm.disks.flatMap(({ id }): Concern[] => {
    if (!files.has(id))
      return [
        { severity: isActive ? 'warning' : 'error', code: 'unsupported', message: unreadableOffline(id) },
      ];
    return images.has(id)
      ? []
      : [untrackable(id, 'is not a readable qcow2 of version 3, or has internal snapshots')];
  });
  if (isActive) concerns.push(unprotectedConcern(vm, 'libvirt cannot have QEMU give up a snapshot', 'info'));
  if (isActive && domain.hasIoThreads) {
    const [, major = 0] = /hypervisor: QEMU (\d+)/.exec(await virsh(uri, 'version')) ?? [];
    concerns.push(...ioThreadConcerns(vm, Number(major)));
  }
  return isPersistent
    ? concerns
    : [...concerns, { severity: 'warning', code: 'transient', message: isTransient(vm.name) }];
}

async function start(uri: string, vmId: string, signal: AbortSignal | undefined): Promise<void> {
  const domain = `--domain=${vmId}`;
  // In this state the guest is off, and libvirt is about to end its process.
  const settled = async (): Promise<string | false> => {
    const { state } = await readDomain(uri, vmId);
    return state !== 'in shutdown' && state;
  };
  const explain = (): string => 'libvirt does not finish the shutdown. Look at it with "virsh domstate".';
  const state = await waitFor(settled, { timeoutMs: 600_000, intervalMs: 500, signal, explain });
  if (state === 'paused') await virsh(uri, 'resume', domain);
  if (state === 'pmsuspended') await virsh(uri, 'dompmwakeup', domain);
  if (state === 'crashed') await virsh(uri, 'destroy', domain);
  if (state === 'crashed' || state === 'shut off') await virshUntil(signal, uri, 'start', domain);
}

/** The domains of a libvirt on this host, through its own backup and checkpoint calls. */
export function libvirtHypervisor(uri: string): Hypervisor {
  return {
    endpoint: uri,
    connection: { libvirt_uri: uri },
    async listMachines() {
      const listing = await virsh(uri, 'list', '--all', '--uuid', '--name');
      return [...listing.matchAll(/^([0-9a-f-]{36}) +(.*?) *$/gm)].map(([, id = '', name = '']) => ({
        id,
        name,
      }));
    },
    describe: async (vmId) => (await readDomain(uri, vmId)).vm,
    check: async ({ id }, ended = []) => domainConcerns(uri, await readDomain(uri, id), ended),
    findMoments: async (vmId) => [(await momentOfBackup(uri, vmId)) ?? []].flat(),
    recognises: async (moment) => servesDomain(await readDomain(uri, moment.vmId), moment),
    agent: (vmId) => agentOf(uri, vmId),
    ownerOf: async (vmId) => (await readDomain(uri, vmId)).owner,
    async capture(request, context) {
      if (request.vm.disks.length === 0) return { exports: [] };
      const domain = await readDomain(uri, request.vm.id);
      return domain.isActive ? beginBackup(uri, domain, request, context) : serveImages(domain, request);
    },
    isIntact: async (moment, exports) =>
      exports.length === 0 ||
      ((await areImagesUnchanged(await readDomain(uri, moment.vmId), moment)) ?? isBackupOurs(uri, moment)),
    async release(moment, { signal }) {
      await stopServing(moment);
      if (!(await isBackupOurs(uri, moment))) return;
      await virsh(uri, 'domjobabort', `--domain=${moment.vmId}`);
      const explain = (): string => 'The backup job does not end. Look at it with "virsh domjobinfo".';
      await waitFor(async () => !(await isBackupOurs(uri, moment)), { timeoutMs: 120_000, signal, explain });
    },
    deleteTracking: (resource) => deleteCheckpoint(uri, resource),
    async askToStop(vmId) {
      const domain = `--domain=${vmId}`;
      const { vm, isPersistent } = await readDomain(uri, vmId);
      if (!isPersistent) throw new DroverError('UNSUPPORTED', isTransient(vm.name));
      // It may be saved, paused or asleep, and each call is refused in the other states.
      for (const wake of vm.powerState === 'suspended' ? ['start', 'resume', 'dompmwakeup'] : [])
        await unlessRefused(virsh(uri, wake, domain));
      await virsh(uri, 'shutdown', domain);
    },
    async cutPower(vmId) {
      await virsh(uri, 'destroy', `--domain=${vmId}`).catch(async (error: unknown) => {
        if ((await readDomain(uri, vmId)).isActive) throw error;
      });
    },
    start: (vmId, signal) => start(uri, vmId, signal),
  };
}
