import { createHash } from 'node:crypto';
import {
  type CopyOptions,
  type CopyStats,
  type DiskWriter,
  DroverError,
  fileStore,
  type Records,
  resetLedger,
} from '@drover/core';
import { closing } from '@drover/core/toolkit';
import { companionOf, keepMachinesOff } from './claims.js';
import type { Files } from './files.js';

export type Copy = (
  writer: DiskWriter,
  options: Pick<CopyOptions, 'ledger' | 'zeroed'>,
) => Promise<CopyStats>;

/** A disk that is written in place. */
export interface Destination {
  /** Names its state. */
  key: string;
  /** Creates or resizes it if need be, and keeps other writers off it. */
  open(): Promise<{ writer: DiskWriter; isNew: boolean }>;
  /** Says which disk it is, and changes when something writes to it. */
  stamp(): Promise<string>;
  /** Starts the ledger afresh, from what the disk holds if that is worth reading. */
  learn(ledger: Records, wasCopiedTo: boolean, writer: DiskWriter): Promise<void>;
}

const stampRecord = 'x-target';

/** Without state, a file is replaced only by a finished copy, so that a failure loses nothing. */
export async function copyAndReplace(
  files: Files,
  path: string,
  sizeBytes: number,
  copy: Copy,
): Promise<CopyStats> {
  const partial = companionOf(path, 'partial');
  const identify = async (name: string): Promise<string | undefined> =>
    (await files.look(name)).found?.identity;
  return closing(await keepMachinesOff(files, path), async () => {
    await files.remove(partial);
    let isOurs = true;
    try {
      await files.create(partial, sizeBytes);
      const identity = await identify(partial);
      const stats = await closing(await files.openWriter(partial), (writer) =>
        copy(writer, { zeroed: true }),
      );
      await (await keepMachinesOff(files, path)).close();
      // The claim on the target can be lost with a connection, and some hosts have no locks.
      isOurs = (await identify(partial)) === identity;
      if (!isOurs) {
        const message = `Something deleted or replaced ${partial} during the copy, perhaps another copy. Run this again.`;
        throw new DroverError('IO_FAILED', message);
      }
      await files.replace(partial, path);
      return stats;
    } catch (error) {
      if (isOurs) await files.remove(partial).catch(() => undefined);
      throw error;
    }
  });
}

/**
 * With state, the destination is updated in place. The ledger is believed only if the destination is as the last copy
 * left it. After a kill nothing says who has written to it since, so it is read back.
 */
export async function copyIncrementally(
  destination: Destination,
  { stateFolder, sizeBytes }: { stateFolder: string; sizeBytes: number },
  copy: Copy,
): Promise<CopyStats> {
  const key = `copy-${createHash('sha256').update(destination.key).digest('hex').slice(0, 16)}`;
  const ledger = await fileStore(stateFolder).acquire(key);
  const save = (stamp: string): Promise<void> => ledger.put([[stampRecord, Buffer.from(stamp)]]);
  try {
    const stored = Buffer.from((await ledger.get(stampRecord)) ?? []).toString();
    const { writer, isNew } = await destination.open();
    let isLedgerTrue = false;
    const close = async (): Promise<void> => {
      await writer.close();
      if (isLedgerTrue) await save(await destination.stamp());
    };
    return await closing({ close }, async () => {
      const isKnown = !isNew && stored === (await destination.stamp());
      await save('unknown');
      if (isNew) await resetLedger(ledger, { sizeBytes, zeroed: true });
      else if (!isKnown) await destination.learn(ledger, stored !== '', writer);
      isLedgerTrue = true;
      return copy(writer, { ledger });
    });
  } finally {
    await ledger.release();
  }
}
