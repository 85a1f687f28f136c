import { z } from 'zod';
import type { SourceSnapshot } from '../../contracts/export-provider.js';
import { compareDisks } from '../../copy/compare-disks.js';
import type { Disk } from '../../model/vm.js';
import { defineStep, type Step } from '../../steps/step.js';
import { closing } from '../../toolkit/closing.js';
import { mapConcurrently } from '../../toolkit/pool.js';
import { snapshotSchema, type VerifyResult, verifyResultSchema } from '../results.js';
import { loadState, type ReplicaSetup, updateState } from '../setup.js';
import { ledgerOf, volumeOf } from '../state.js';
import { withConnections, withSourceDisk } from './connect.js';

/** The step that proves the copy. */
export interface VerifySteps {
  /** Compares every disk with its volume by content. Damage marks the restore points as suspect. */
  compareDisks: Step<{ snapshot: SourceSnapshot }, { verification: VerifyResult }>;
}

function whollyDifferent({ id, sizeBytes }: Disk): VerifyResult['disks'][number] {
  return {
    id,
    identical: false,
    differingBytes: sizeBytes,
    damagedBytes: 0,
    differences: [{ offset: 0, length: sizeBytes }],
  };
}

export function verifySteps(setup: ReplicaSetup): VerifySteps {
  return {
    compareDisks: defineStep({
      name: 'compare-disks',
      input: z.object({ snapshot: snapshotSchema }),
      output: z.object({ verification: verifyResultSchema }),
      async run({ snapshot }, context) {
        const state = await loadState(setup, context.records);
        const volumes = snapshot.vm.disks.flatMap((disk) => volumeOf(state, disk) ?? []);
        const compared = await withConnections(setup, { snapshot, volumes }, context, ({ from, to }) => {
          const compare = async (disk: Disk, signal: AbortSignal) => {
            const replica = volumeOf(state, disk);
            if (!replica) return whollyDifferent(disk);
            const ledger = ledgerOf(context.records, replica.key);
            const options = {
              ledger,
              bandwidth: setup.bandwidth,
              subject: disk.id,
              onEvent: context.emit,
              signal,
            };
            const comparison = await withSourceDisk(from, disk, signal, async (source) =>
              closing(await to.openReader(replica.volume.id, { signal }), (copy) =>
                compareDisks(source, copy, options),
              ),
            );
            if (comparison.damagedBytes > 0) {
              await updateState(setup, context.records, ({ restorePoints }) => {
                for (const { point } of restorePoints) point.suspect = true;
              });
            }
            return { id: disk.id, ...comparison };
          };
          return mapConcurrently(snapshot.vm.disks, setup.parallelDisks, compare, context.signal);
        });
        const removed = (state.baseline?.vm.disks ?? []).filter(
          ({ id }) => !compared.some((each) => each.id === id),
        );
        const disks = [...compared, ...removed.map(whollyDifferent)];
        return { verification: { identical: disks.every(({ identical }) => identical), disks } };
      },
    }),
  };
}
