import {
  type CallOptions,
  type ChunkSource,
  DroverError,
  type ProviderContext,
  type SourceSnapshot,
} from '@drover/core';
import { urlPath } from '@drover/core/http';
import type { Engine } from '../api/engine.js';
import { idOf } from '../api/xml.js';
import type { Routes } from '../imageio/ticket.js';
import { type TransferRequest, Transfers } from '../imageio/transfers.js';
import { snapshotDisks } from '../resources/snapshots.js';
import { detailsSchema } from './capture.js';

export async function connect(
  engine: Engine,
  routes: Routes,
  { vm, details }: SourceSnapshot,
  context: ProviderContext,
): Promise<ChunkSource> {
  const { backup, snapshot, held, since, stoppedAt } = detailsSchema.parse(details);
  const transfers = new Transfers(engine, routes, context);
  const originOf = async (diskId: string, call: CallOptions): Promise<TransferRequest['from']> => {
    if (!held.includes(diskId)) return undefined;
    if (backup) return { backup };
    const disks = await snapshotDisks(engine, vm.id, snapshot ?? '', call);
    const image = disks.find((disk) => idOf(disk) === diskId)?.text('image_id');
    if (image) return { image };
    throw new DroverError(
      'SOURCE_CHANGED',
      `Drover's snapshot of ${vm.name} has lost disk ${diskId}. Run it again.`,
    );
  };
  return {
    async openReader(diskId, call = {}) {
      const disk = vm.disks.find(({ id }) => id === diskId);
      if (!disk) throw new DroverError('NOT_FOUND', `${vm.name} has no disk ${diskId}.`);
      const from = await originOf(diskId, call);
      return transfers.openReader(
        { diskId, from, sizeBytes: disk.sizeBytes, since: since[diskId] },
        call.signal,
      );
    },
    async confirm(call = {}) {
      if (vm.disks.every(({ id }) => held.includes(id))) return;
      const now = await engine.get(urlPath`/vms/${vm.id}`, call);
      if (now.text('status') === 'down' && now.text('stop_time') === stoppedAt) return;
      throw new DroverError(
        'SOURCE_CHANGED',
        `${vm.name} was started while its disks were read. Keep it off, and run it again.`,
      );
    },
    close: async () => undefined,
  };
}
