import { chown, mkdir } from 'node:fs/promises';
import { DroverError, type ProviderContext, type SnapshotRequest, type SourceSnapshot } from '@drover/core';
import { toDroverError } from '@drover/core/toolkit';
import { guardMoment } from './guard.js';
import { withEarlierFacts, withGuestFacts } from './guest-facts.js';
import type { DiskExport, Hypervisor, Moment } from './hypervisor.js';
import { labelFolder } from './leftovers.js';
import { addNote, dropNote, momentFolder } from './moment-folder.js';
import type { SourceSettings } from './options.js';

export type SnapshotDetails = { moment: Moment; exports: DiskExport[] };

export const noAgent = (name: string): string =>
  `quiesce is "required", and the guest agent of ${name} does not answer. Install qemu-guest-agent, and give it a channel.`;

/** Says whether the guest was frozen. The freeze is journalled and noted, so that a killed run's is thawed. */
async function whileFrozen(
  hypervisor: Hypervisor,
  { moment, isRequired }: { moment: Moment; isRequired: boolean },
  fix: () => Promise<unknown>,
  { resources, emit }: ProviderContext,
): Promise<boolean> {
  const { vmId } = moment;
  const freeze = await resources.track('freeze', { vmId });
  try {
    await addNote(moment, 'frozen');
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
    // First, since the journal cannot undo anything while the state's disk is full.
    await hypervisor
      .agent(vmId)
      .thaw()
      .then(
        () => dropNote(moment, 'frozen'),
        () => undefined,
      );
    await resources.release(freeze);
    await dropNote(moment, 'frozen');
  }
}

export async function createSnapshot(
  hypervisor: Hypervisor,
  { scratch_folder: scratch, quiesce }: SourceSettings,
  { vm: { id: vmId }, previous, excludedDisks = [] }: SnapshotRequest,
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
  const guard = await guardMoment(hypervisor, moment, context);
  await labelFolder(hypervisor, moment);
  let consistency: SourceSnapshot['consistency'] = isOff ? 'offline' : 'crash';
  const whileQuiet = async (fix: () => Promise<unknown>): Promise<void> => {
    context.signal.throwIfAborted();
    if (!facts || quiesce === 'never') await fix();
    else
      consistency = (await whileFrozen(hypervisor, { moment, isRequired }, fix, context))
        ? 'quiesced'
        : 'crash';
  };
  const {
    exports,
    unprotected = [],
    ...tracking
  } = await hypervisor.capture({ vm, excludedDisks, moment, previous, grant, whileQuiet }, context);
  await guard.watch(isOff ? undefined : unprotected);
  const details: SnapshotDetails = { moment, exports };
  return { vm: withEarlierFacts(withGuestFacts(vm, facts), previous?.vm), consistency, ...tracking, details };
}
