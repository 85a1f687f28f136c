import { createHash } from 'node:crypto';
import { chmod, rename, rm, stat, truncate } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import {
  type CopyOptions,
  type CopyStats,
  type DiskWriter,
  fileStore,
  type Records,
  resetLedger,
} from '@drover/core';
import { closing, syncPath, unlessMissing } from '@drover/core/toolkit';
import { createImage, openImageWriter, type WritableFormat } from '@drover/formats';

/** The file or device to write, and the size of the disk to go in it. */
export interface Destination {
  path: string;
  format: WritableFormat;
  sizeBytes: number;
}

export type Copy = (
  writer: DiskWriter,
  options: Pick<CopyOptions, 'ledger' | 'zeroed'>,
) => Promise<CopyStats>;

const stampRecord = 'x-target';

/** Without state, a file is replaced only by a finished copy, so that a failure loses nothing. */
export async function copyOnce({ path, format, sizeBytes }: Destination, copy: Copy): Promise<CopyStats> {
  const existing = await unlessMissing(stat(path));
  if (existing && !existing.isFile())
    return closing(await openImageWriter(path, { format }), (writer) => copy(writer, {}));
  const partial = join(dirname(path), `.${basename(path).slice(0, 100)}.drover-partial`);
  await rm(partial, { force: true });
  try {
    const stats = await closing(await createImage(partial, { format, sizeBytes }), (writer) =>
      copy(writer, { zeroed: true }),
    );
    if (existing) await chmod(partial, existing.mode);
    await rename(partial, path);
    await syncPath(dirname(path));
    return stats;
  } catch (error) {
    await rm(partial, { force: true });
    throw error;
  }
}

/** Says which file it is and, while we are not writing to it, when it last changed. */
async function stampsOf({
  path,
  format,
}: Destination): Promise<{ writing: string; resting: string } | undefined> {
  const found = await unlessMissing(stat(path, { bigint: true }));
  const writing = found && [format, found.ino, found.rdev, found.birthtimeNs].join(' ');
  return writing ? { writing, resting: `${writing} ${found.size} ${found.mtimeNs}` } : undefined;
}

async function saveStamp(
  records: Records,
  destination: Destination,
  which: 'writing' | 'resting',
): Promise<void> {
  await records.put([[stampRecord, Buffer.from((await stampsOf(destination))?.[which] ?? '')]]);
}

/** Opens the destination, and starts the ledger afresh unless the destination is as we left it. */
async function openRemembered(destination: Destination, ledger: Records): Promise<DiskWriter> {
  const { path, format, sizeBytes } = destination;
  const stamps = await stampsOf(destination);
  const stored = Buffer.from((await ledger.get(stampRecord)) ?? []).toString();
  const isKnown = stored === stamps?.writing || stored === stamps?.resting;
  const found = await unlessMissing(stat(path));
  const needsResize = format === 'raw' && found?.isFile() && found.size !== sizeBytes;
  if (!isKnown || needsResize) await ledger.delete([stampRecord]);
  if (needsResize) await truncate(path, sizeBytes);
  if (!stamps) await (await createImage(path, { format, sizeBytes })).close();
  if (!isKnown || needsResize) await resetLedger(ledger, { sizeBytes, zeroed: !stamps });
  await saveStamp(ledger, destination, 'writing');
  return openImageWriter(path, { format });
}

/** With state, the destination is updated in place, and an interrupted copy goes on where it was. */
export async function copyIncrementally(
  destination: Destination,
  stateFolder: string,
  copy: Copy,
): Promise<CopyStats> {
  const key = `copy-${createHash('sha256').update(destination.path).digest('hex').slice(0, 16)}`;
  const ledger = await fileStore(stateFolder).acquire(key);
  try {
    const writer = await openRemembered(destination, ledger);
    const close = async (): Promise<void> => {
      await writer.close();
      await saveStamp(ledger, destination, 'resting');
    };
    return await closing({ close }, () => copy(writer, { ledger }));
  } finally {
    await ledger.release();
  }
}
