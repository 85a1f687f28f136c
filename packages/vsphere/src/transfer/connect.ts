import {
  type ByteRange,
  type CallContext,
  type CallOptions,
  type ChunkSource,
  type DiskReader,
  DroverError,
  isDroverError,
  type ProviderContext,
  type SourceSnapshot,
} from '@drover/core';
import { asyncRanges, Slots, within } from '@drover/core/toolkit';
import { isFault } from '../api/soap.js';
import type { Vim } from '../api/vim.js';
import type { VirtualDisk } from '../inventory/disks.js';
import { findMachine } from '../inventory/find.js';
import type { Setup } from '../setup.js';
import { type Details, detailsSchema, disksIn, snapshotRef, stampOf } from '../snapshots/details.js';
import { changedAreas, continues } from '../snapshots/tracking.js';
import { datastoreAccess } from './datastore.js';
import { adapted, type DiskAccess, type View } from './disk-access.js';
import { nfcAccess } from './nfc.js';
import { vddkAccess } from './vddk.js';

/** Finds the point in time again, and throws if it no longer exists. */
async function viewOf(vim: Vim, vmId: string, details: Details, options: CallOptions): Promise<View> {
  const machine = await findMachine(vim, vmId, options);
  for (const [id, stamp] of Object.entries(details.stamps)) {
    const now = machine.disks.find(({ disk }) => disk.id === id);
    if (machine.vm.powerState !== 'stopped' || !now || stampOf(machine, now) !== stamp)
      throw new DroverError(
        'SOURCE_CHANGED',
        `${machine.vm.name} was started or changed while its disks were read. Keep it off, and run it again.`,
      );
  }
  const snapshot = details.snapshot === undefined ? undefined : snapshotRef(details.snapshot);
  return {
    machine,
    snapshot,
    disks: snapshot ? await disksIn(vim, machine, snapshot, options) : machine.disks,
  };
}

const placementOf = ({ machine, disks }: View): string =>
  JSON.stringify([machine.host?.id, disks.map(({ files }) => files)]);

function trackingOf(
  vim: Vim,
  view: View,
  { disk }: VirtualDisk,
  details: Details,
  context: CallContext,
): Partial<DiskReader> {
  const [changeId, { snapshot, machine }] = [details.changeIds[disk.id], view];
  if (!changeId || !snapshot) return {};
  const areas = (
    since: string,
    { signal = context.signal }: CallOptions = {},
  ): Promise<ByteRange[] | undefined> =>
    changedAreas(vim, { machine: machine.ref, snapshot, disk, since }, { ...context, signal });
  let allocated: ReturnType<typeof areas> | undefined;
  return {
    async changesSince(token, options) {
      const changed = continues(token, changeId) ? await areas(token, options) : undefined;
      return changed && asyncRanges(changed);
    },
    // VDDK has a map of its own, which does not rest on tracking.
    ...(details.sparse.includes(disk.id) &&
      details.method !== 'vddk' && {
        async *extents(range, options) {
          allocated ??= areas('*', options);
          yield* within((await allocated) ?? [range], range);
        },
      }),
  };
}

function accessTo(setup: Setup, view: View, { method }: Details, context: ProviderContext): DiskAccess {
  if (method === 'vddk') return vddkAccess(setup, view, context);
  return method === 'nfc' ? nfcAccess(setup.vim, view, context) : datastoreAccess(setup);
}

export async function connect(
  setup: Setup,
  snapshot: SourceSnapshot,
  context: ProviderContext,
): Promise<ChunkSource> {
  const { vim, options, hostSlots } = setup;
  const { id: vmId, name } = snapshot.vm;
  const details = detailsSchema.parse(snapshot.details);
  const view = await viewOf(vim, vmId, details, context);
  const access = accessTo(setup, view, details, context);
  const host = view.machine.host?.id ?? '';
  const slots = hostSlots.get(host) ?? new Slots(options.max_transfers_per_host ?? 10);
  hostSlots.set(host, slots);

  const confirm = async (call: CallOptions = {}): Promise<void> => {
    if (placementOf(await viewOf(vim, vmId, details, call)) === placementOf(view)) return;
    const message = `${name} or its files were moved while it was read, so that is done again. Keep DRS from moving it.`;
    throw new DroverError('SOURCE_CHANGED', message, { retryable: true });
  };
  /** A read fails in many ways when its file is moved or merged, and none of them says so. */
  const withCause = async (error: unknown, call: CallOptions = {}): Promise<never> => {
    const mayBeThat =
      !call.signal?.aborted && !isDroverError(error, 'INVALID_INPUT') && !isFault(error, 'InvalidLogin');
    const cause = mayBeThat && (await confirm(call).catch((thrown: unknown) => thrown));
    throw isDroverError(cause, 'SOURCE_CHANGED') ? cause : error;
  };
  return {
    async openReader(id, call = {}) {
      const disk = view.disks.find((each) => each.disk.id === id);
      if (!disk) throw new DroverError('NOT_FOUND', `${name} has no disk ${id}.`);
      const release = await slots.take(call);
      const reader = await access.open(disk, call).catch((error: unknown) => {
        release();
        return withCause(error, call);
      });
      return adapted(reader, {
        ...trackingOf(vim, view, disk, details, context),
        read: (buffer, offset, each) =>
          reader.read(buffer, offset, each).catch((error: unknown) => withCause(error, each)),
        close: () => reader.close().finally(release),
      });
    },
    confirm,
    close: () => access.close(),
  };
}
