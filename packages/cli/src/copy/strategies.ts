import { createHash } from 'node:crypto';
import { basename, dirname, join } from 'node:path';
import { type CopyOptions, type CopyStats, type DiskWriter, fileStore, type Records } from '@drover/core';
import { closing } from '@drover/core/toolkit';
import type { Files } from './files.js';

export type Copy = (
  writer: DiskWriter,
  options: Pick<CopyOptions, 'ledger' | 'zeroed'>,
) => Promise<CopyStats>;

/** What a destination looks like. */
export interface Stamps {
  /** Says which disk it is. Absent where nothing does. */
  writing?: string;
  /** Also changes when something writes to it. */
  resting: string;
}

/** A disk that is written in place. */
export interface Destination {
  /** Names its state. */
  key: string;
  /** Gives nothing if it is missing or has to be resized. */
  stamps(): Promise<Stamps | undefined>;
  /** Creates or resizes it if need be, and starts the ledger afresh. */
  prepare(ledger: Records, wasCopiedTo: boolean): Promise<void>;
  openWriter(): Promise<DiskWriter>;
}

const stampRecord = 'x-target';

/** Without state, a file is replaced only by a finished copy, so that a failure loses nothing. */
export async function copyAndReplace(
  files: Files,
  path: string,
  sizeBytes: number,
  copy: Copy,
): Promise<CopyStats> {
  const partial = join(dirname(path), `.${basename(path).slice(0, 100)}.drover-partial`);
  await files.remove(partial);
  try {
    await files.create(partial, sizeBytes);
    const stats = await closing(await files.openWriter(partial), (writer) => copy(writer, { zeroed: true }));
    await files.replace(partial, path);
    return stats;
  } catch (error) {
    await files.remove(partial).catch(() => undefined);
    throw error;
  }
}

/** With state, the destination is updated in place, and an interrupted copy goes on where it was. */
export async function copyIncrementally(
  destination: Destination,
  stateFolder: string,
  copy: Copy,
): Promise<CopyStats> {
  const key = `copy-${createHash('sha256').update(destination.key).digest('hex').slice(0, 16)}`;
  const ledger = await fileStore(stateFolder).acquire(key);
  const save = (stamp = 'unknown'): Promise<void> => ledger.put([[stampRecord, Buffer.from(stamp)]]);
  try {
    const stored = Buffer.from((await ledger.get(stampRecord)) ?? []).toString();
    let stamps = await destination.stamps();
    if (stored !== stamps?.writing && stored !== stamps?.resting) {
      await ledger.delete([stampRecord]);
      await destination.prepare(ledger, stored !== '');
      stamps = await destination.stamps();
    }
    await save(stamps?.writing);
    const writer = await destination.openWriter();
    const close = async (): Promise<void> => {
      await writer.close();
      await save((await destination.stamps())?.resting);
    };
    return await closing({ close }, () => copy(writer, { ledger }));
  } finally {
    await ledger.release();
  }
}
