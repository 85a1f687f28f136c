import {
  type ByteRange,
  type ChunkSource,
  DroverError,
  isDroverError,
  type SourceSnapshot,
} from '@drover/core';
import { createMutex } from '@drover/core/toolkit';
import type { DiskExport, Hypervisor } from './hypervisor.js';
import { type OpenExport, openExport } from './open-export.js';
import { requireSpace } from './scratch.js';
import type { SnapshotDetails } from './snapshot.js';

/** Gives a function whose calls are each answered by a run of `work` that began after them. Runs never overlap. */
function coalescing(work: () => Promise<void>): () => Promise<void> {
  const inTurn = createMutex();
  let next: Promise<void> | undefined;
  return () => {
    next ??= inTurn(async () => {
      await Promise.resolve();
      next = undefined;
      await work();
    });
    return next;
  };
}

export function connectSnapshot(
  hypervisor: Hypervisor,
  { vm, consistency, details }: SourceSnapshot,
): ChunkSource {
  const { moment, exports } = details as SnapshotDetails;
  const kept = new Map<string, Promise<OpenExport>>();
  const openOnce = (found: DiskExport, signal?: AbortSignal): Promise<OpenExport> => {
    const opening = kept.get(found.exportName) ?? openExport(moment, found, signal);
    kept.set(found.exportName, opening);
    return opening;
  };
  /** A full folder is the likeliest reason for any failure, since the guard then ends the exports. */
  const explain = async (error: unknown): Promise<never> => {
    if (consistency !== 'offline' && !isDroverError(error, 'ABORTED')) await requireSpace(moment.folder);
    throw error;
  };
  async function* explained(ranges: AsyncIterable<ByteRange>): AsyncGenerator<ByteRange> {
    try {
      yield* ranges;
    } catch (error) {
      await explain(error);
    }
  }
  // QEMU marks a snapshot as broken before it lets the guest's write through, so a probe vouches for all earlier reads.
  const probe = async ({ probeName, ...found }: DiskExport): Promise<void> => {
    if (probeName === undefined) return;
    const disk = await openOnce({ ...found, exportName: probeName, since: undefined });
    await disk.read(Buffer.alloc(Math.min(512, disk.sizeBytes)), 0).catch((cause: unknown) => {
      if (!isDroverError(cause, 'PLATFORM_FAILED')) throw cause;
      const message = `QEMU gave up the snapshot of ${vm.name} to keep the guest running: ${moment.folder} was full, failed or was too slow. Check it or set scratch_folder, and run this again.`;
      throw new DroverError('SOURCE_CHANGED', message, { cause });
    });
  };
  // Some releases of QEMU abort on reads of a probe that overlap.
  const disks = exports.map((found) => ({ found, vouch: coalescing(() => probe(found)) }));
  const confirm = async (): Promise<void> => {
    const hasStarted =
      consistency === 'offline' && (await hypervisor.describe(vm.id)).powerState !== 'stopped';
    if (hasStarted || !(await hypervisor.isIntact(moment, exports))) {
      const what = hasStarted ? 'was started' : 'lost its point in time';
      throw new DroverError('SOURCE_CHANGED', `${vm.name} ${what} while it was read. Run this again.`);
    }
    for (const { vouch } of disks) await vouch();
  };
  return {
    async openReader(diskId, { signal } = {}) {
      const { found, vouch } = disks.find((each) => each.found.diskId === diskId) ?? {};
      if (!found || !vouch)
        throw new DroverError('NOT_FOUND', `${vm.name} has no disk ${diskId}. Look at its description.`);
      const { since, hasIoThreads } = found;
      // A connection that only QEMU may end is used again, since it takes only so many.
      const disk = await (hasIoThreads ? openOnce(found, signal) : openExport(moment, found, signal)).catch(
        explain,
      );
      return {
        sizeBytes: disk.sizeBytes,
        pipelined: true,
        extents: (range, options) => explained(disk.extents(range, options)),
        read: (buffer, offset, options) => disk.read(buffer, offset, options).then(vouch).catch(explain),
        async changesSince(token, options) {
          const changes =
            token === since?.token ? await disk.changesSince?.(since.bitmap, options) : undefined;
          return changes && explained(changes);
        },
        close: async () => (hasIoThreads ? undefined : disk.close()),
      };
    },
    confirm: () => confirm().catch(explain),
    async close() {
      await Promise.allSettled([...kept.values()].map(async (opening) => (await opening).close()));
    },
  };
}
