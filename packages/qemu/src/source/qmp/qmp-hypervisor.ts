import { readFile, stat } from 'node:fs/promises';
import { type Concern, DroverError, type Vm } from '@drover/core';
import { waitFor } from '@drover/core/toolkit';
import { z } from 'zod';
import { problem } from '../../concerns.js';
import { ifRunning, type Qmp, withQmp } from '../../control/qmp.js';
import { busyHint, ioThreadConcerns, unprotectedConcern } from '../hazards.js';
import type { GuestAgent, Hypervisor, Moment } from '../hypervisor.js';
import { isTrackable, removeStoredBitmaps, untrackable } from '../tracking.js';
import { askGuest, withAgent } from './guest-agent.js';
import { describeMachine, identify, listDrives, runStateOf } from './inventory.js';
import {
  areExportsIntact,
  capture,
  findMoments,
  listJobs,
  passedThrough,
  prefixOf,
  release,
  removeBitmaps,
} from './point-in-time.js';
import { hasIoThreads, obstacleToFilters, versionOf } from './write-filters.js';

const [pingMs, busyAgentMs] = [10_000, 120_000];
const nothing = (): undefined => undefined;

/** QEMU knows when no program in the guest has the channel open, which spares waiting for an answer. */
async function mayAnswer(qmp: Qmp, agentPath: string): Promise<boolean> {
  const channels = await qmp.query(
    'query-chardev',
    z.array(z.object({ filename: z.string(), 'frontend-open': z.boolean() })),
  );
  return channels.find(({ filename }) => filename.includes(`unix:${agentPath},`))?.['frontend-open'] ?? true;
}

function agentOf(
  socketPath: string,
  agentPath: string | undefined,
): GuestAgent & { shutDown(): Promise<void> } {
  const path = agentPath ?? '';
  const isThere = (): Promise<boolean> =>
    withQmp(socketPath, async (qmp) => agentPath !== undefined && (await mayAnswer(qmp, agentPath)));
  return {
    describe: async () => ((await isThere()) ? withAgent(path, pingMs, askGuest).catch(nothing) : undefined),
    freeze: async () =>
      void (await withAgent(path, pingMs, (agent) => agent.execute('guest-fsfreeze-freeze'))),
    async thaw() {
      const thaw = async (): Promise<void> => {
        // A freeze that we gave up on may still be keeping the agent busy.
        if (await isThere())
          await withAgent(path, busyAgentMs, (agent) => agent.execute('guest-fsfreeze-thaw'));
      };
      await ifRunning(thaw());
    },
    // It answers only to refuse.
    shutDown: async () =>
      void (await withAgent(path, pingMs, (agent) => agent.execute('guest-shutdown', {}, 1000))),
  };
}

async function reset(qmp: Qmp): Promise<void> {
  // With -no-reboot, a reset would be another shutdown.
  await qmp.execute('set-action', { reboot: 'reset' });
  await qmp.execute('system_reset');
  await waitFor(async () => (await runStateOf(qmp)) === 'prelaunch', {
    timeoutMs: 60_000,
    intervalMs: 100,
    explain: () => 'QEMU did not reset the machine. Look at it in its monitor.',
  });
}

async function start(qmp: Qmp): Promise<void> {
  const state = await runStateOf(qmp);
  // A guest that still runs may yet shut down, and QEMU must then stay.
  if (state === 'running') return;
  if (/migrate/.test(state)) {
    const message = `QEMU is in the state "${state}", so the machine may be running on another host. Start it yourself.`;
    throw new DroverError('PLATFORM_FAILED', message);
  }
  const hasHalted = ['shutdown', 'guest-panicked', 'internal-error'].includes(state);
  if (hasHalted) await reset(qmp);
  await qmp.execute(state === 'suspended' ? 'system_wakeup' : 'cont');
  if (hasHalted || state === 'prelaunch') await qmp.execute('set-action', { shutdown: 'poweroff' });
}

async function machineConcerns(qmp: Qmp, vm: Vm, ended: Moment[]): Promise<Concern[]> {
  const { major } = await versionOf(qmp);
  // Older ones cannot outlive their guest, and list its bitmaps elsewhere.
  if (major < 6)
    return [problem('unsupported', `${vm.name} runs on QEMU ${major}. Upgrade that to 6.0 or later.`)];
  const jobs = (await listJobs(qmp)).map(({ id }) => id);
  const busy = [...jobs, ...(await findMoments(qmp, vm.id)).map(prefixOf)].find((name) =>
    ended.every((moment) => !name.startsWith(prefixOf(moment))),
  );
  if (busy)
    return [
      problem('source-busy', `${vm.name} has a block job or a snapshot under way: ${busy}. ${busyHint}`),
    ];
  const concerns = (await listDrives(qmp)).flatMap(({ disk, image, isPassthrough }) => {
    if (isPassthrough) return [{ ...problem('unsupported', passedThrough(disk.id)), disk: disk.id }];
    return isTrackable(image) ? [] : [untrackable(disk.id, 'has internal snapshots')];
  });
  if (await hasIoThreads(qmp)) concerns.push(...ioThreadConcerns(vm, major));
  const obstacle = await obstacleToFilters(qmp);
  if (obstacle) concerns.push(unprotectedConcern(vm, obstacle, 'warning'));
  return concerns;
}

/** One QEMU process. */
export function qmpHypervisor(socketPath: string, agentPath: string | undefined): Hypervisor {
  const agent = agentOf(socketPath, agentPath);
  /** Another machine may have come to listen on the same path. */
  const withMachine = <T>(vmId: string, work: (qmp: Qmp) => Promise<T>): Promise<T> =>
    withQmp(socketPath, async (qmp) => {
      if ((await identify(qmp, socketPath)).id === vmId) return work(qmp);
      throw new DroverError(
        'NOT_FOUND',
        `${socketPath} now belongs to another machine than ${vmId}. Start that one again.`,
      );
    });
  return {
    endpoint: socketPath,
    connection: { qmp_socket: socketPath, guest_agent_socket: agentPath },
    listMachines: () => withQmp(socketPath, async (qmp) => [await identify(qmp, socketPath)]),
    describe: (vmId) => withMachine(vmId, (qmp) => describeMachine(qmp, socketPath)),
    check: (vm, ended = []) => withMachine(vm.id, (qmp) => machineConcerns(qmp, vm, ended)),
    findMoments: (vmId) => withMachine(vmId, (qmp) => findMoments(qmp, vmId)),
    recognises: async () => false,
    agent: () => agent,
    // QEMU makes the socket before it drops any privileges, so the process itself is asked where it can be.
    ownerOf: (vmId) =>
      withMachine(vmId, async (qmp) => {
        const socket = await stat(socketPath);
        if (socket.uid !== 0) return socket;
        const [cpu] = await qmp.query('query-cpus-fast', z.array(z.object({ 'thread-id': z.number() })));
        const status = await readFile(`/proc/${cpu?.['thread-id']}/status`, 'utf8').catch(() => '');
        const [, uid, gid] = /^Name:\s+(?:qemu|kvm|CPU).*^Uid:\s+(\d+).*^Gid:\s+(\d+)/ms.exec(status) ?? [];
        return uid ? { uid: Number(uid), gid: Number(gid) } : socket;
      }),
    capture: (request, context) => capture((work) => withMachine(request.vm.id, work), request, context),
    isIntact: (_, exports) => withQmp(socketPath, (qmp) => areExportsIntact(qmp, exports)),
    release: async (moment, context) =>
      void (await ifRunning(withQmp(socketPath, (qmp) => release(qmp, moment, context)))),
    async deleteTracking({ id, details }) {
      if (!(await ifRunning(withQmp(socketPath, (qmp) => removeBitmaps(qmp, id)))))
        await removeStoredBitmaps(details.paths, id);
    },
    async askToStop(vmId) {
      await withMachine(vmId, async (qmp) => {
        // QEMU has to outlive the guest, to serve the last changes and to start it again if the cutover fails.
        await qmp.execute('set-action', { shutdown: 'pause' });
        const state = await runStateOf(qmp);
        if (state === 'paused' || state === 'suspended')
          await qmp.execute(state === 'paused' ? 'cont' : 'system_wakeup');
        await qmp.execute('system_powerdown');
      });
      // For guests that ignore the power button.
      if (await agent.describe()) await agent.shutDown().catch(nothing);
    },
    // A paused machine that is reset waits as it did before its first start, and QEMU stays to serve its disks.
    cutPower: (vmId) =>
      withMachine(vmId, async (qmp) => {
        await qmp.execute('stop');
        await reset(qmp);
      }),
    start: (vmId) => withMachine(vmId, start),
  };
}
