import { chown, mkdir } from 'node:fs/promises';
import {
  type ChunkSource,
  type DiskReader,
  DroverError,
  type ProviderContext,
  type SnapshotRequest,
  type SourceSnapshot,
} from '@drover/core';
import { toDroverError } from '@drover/core/toolkit';
import { openNbd } from '@drover/nbd';
import { withEarlierFacts, withGuestFacts } from './guest-facts.js';
import type { DiskExport, Hypervisor, Moment } from './hypervisor.js';
import type { SourceSettings } from './options.js';
import { momentFolder, spaceGuard } from './scratch.js';

type Details = { moment: Moment; exports: DiskExport[] };

export const noAgent = (name: string): string =>
  `quiesce is "required", and the guest agent of ${name} does not answer. Install qemu-guest-agent, and give it a channel.`;

/** Says whether the guest was frozen. The freeze is journalled, so that the next run thaws what a killed one froze. */
async function whileFrozen(
  hypervisor: Hypervisor,
  { vmId, isRequired }: { vmId: string; isRequired: boolean },
  fix: () => Promise<unknown>,
  { resources, emit }: ProviderContext,
): Promise<boolean> {
  const freeze = await resources.track('freeze', { vmId });
  try {
    const failure = await hypervisor
      .agent(vmId)
      .freeze()
      .then(() => undefined, toDroverError);
    if (failure && isRequired) throw failure;
    if (failure)
      emit({ type: 'notice', severity: 'warning', message: `The guest was not frozen: ${failure.message}` });
    await fix();
    return !failure;
  } finally {
    await resources.release(freeze);
  }
}

export async function createSnapshot(
  hypervisor: Hypervisor,
  { scratch_folder: scratch, quiesce }: SourceSettings,
  { vm: { id: vmId }, previous }: SnapshotRequest,
  context: ProviderContext,
): Promise<SourceSnapshot> {
  const vm = await hypervisor.describe(vmId);
  const isOff = vm.powerState === 'stopped';
  const facts = vm.powerState === 'running' ? await hypervisor.agent(vmId).describe() : undefined;
  const isRequired = quiesce === 'required';
  if (isRequired && !isOff && !facts)
    throw new DroverError('PLATFORM_FAILED', noAgent(vm.name), { retryable: true });

  const { id } = await context.resources.track('snapshot', { vmId, scratch });
  const moment = { id, vmId, folder: momentFolder(scratch, id) };
  const owner = await hypervisor.ownerOf(vmId);
  const grant = async (path: string): Promise<void> => {
    if (!owner || owner.uid === process.getuid?.()) return;
    await chown(path, owner.uid, owner.gid).catch((cause: unknown) => {
      const message = `${vm.name} runs as user ${owner.uid}, who must write to ${path}. Run Drover as that user, or as root.`;
      throw new DroverError('IO_FAILED', message, { cause });
    });
  };
  await mkdir(moment.folder, { mode: 0o700 });
  let consistency: SourceSnapshot['consistency'] = isOff ? 'offline' : 'crash';
  const whileQuiet = async (fix: () => Promise<unknown>): Promise<void> => {
    context.signal.throwIfAborted();
    if (!facts || quiesce === 'never') await fix();
    else
      consistency = (await whileFrozen(hypervisor, { vmId, isRequired }, fix, context))
        ? 'quiesced'
        : 'crash';
  };
  const { exports, ...tracking } = await hypervisor.capture(
    { vm, moment, previous, grant, whileQuiet },
    context,
  );
  const details: Details = { moment, exports };
  return { vm: withEarlierFacts(withGuestFacts(vm, facts), previous?.vm), consistency, ...tracking, details };
}

async function openExport(
  { socketPath, exportName, since }: DiskExport,
  beforeRead: () => Promise<void>,
  signal: AbortSignal | undefined,
): Promise<DiskReader> {
  signal?.throwIfAborted();
  // One handshake, always seen through: QEMU can hang if its server is stopped during one.
  const disk = await openNbd(
    { socketPath, exportName },
    { dirtyBitmaps: since ? [since.bitmap] : [], connections: 1 },
  );
  return {
    sizeBytes: disk.sizeBytes,
    pipelined: true,
    extents: (range, options) => disk.extents(range, options),
    read: (buffer, offset, options) => beforeRead().then(() => disk.read(buffer, offset, options)),
    changesSince: async (token, options) =>
      token === since?.token ? disk.changesSince?.(since.bitmap, options) : undefined,
    close: () => disk.close(),
  };
}

export function connectSnapshot(
  hypervisor: Hypervisor,
  { vm, consistency, details }: SourceSnapshot,
): ChunkSource {
  const { moment, exports } = details as Details;
  const beforeRead = consistency === 'offline' ? async () => undefined : spaceGuard(moment.folder);
  return {
    async openReader(diskId, { signal } = {}) {
      const found = exports.find((each) => each.diskId === diskId);
      if (found) return openExport(found, beforeRead, signal);
      throw new DroverError('NOT_FOUND', `${vm.name} has no disk ${diskId}. Look at its description.`);
    },
    async confirm() {
      const hasStarted =
        consistency === 'offline' && (await hypervisor.describe(vm.id)).powerState !== 'stopped';
      if (!hasStarted && (await hypervisor.isIntact(moment, exports))) return;
      const what = hasStarted ? 'was started' : 'lost its point in time';
      throw new DroverError('SOURCE_CHANGED', `${vm.name} ${what} while it was read. Run this again.`);
    },
    close: async () => undefined,
  };
}
