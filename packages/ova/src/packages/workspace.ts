import { stat } from 'node:fs/promises';
import { type CallOptions, type DiskReader, DroverError } from '@drover/core';
import { unlessMissing } from '@drover/core/toolkit';
import { fingerprintFile, isImageBeingWritten } from '@drover/formats';
import type { Framing } from '../bytes/inflate-cursor.js';
import type { InflateIndex } from '../bytes/inflated.js';

const maxIndexes = 4;

/** Changes whenever the file's content may have. */
export async function fingerprint(path: string): Promise<string> {
  return `${path} ${await fingerprintFile(path)}`;
}

/** The form that release 1.0 stored with its snapshots. */
async function olderFingerprint(path: string): Promise<string> {
  const found = await unlessMissing(stat(path, { bigint: true }));
  return [path, found?.dev, found?.ino, found?.size, found?.mtimeNs].join(' ');
}

export async function assertFingerprint(path: string, expected: string): Promise<void> {
  const isSame = (await fingerprint(path)) === expected || (await olderFingerprint(path)) === expected;
  // A writer that has stalled halfway changes nothing, and the file is torn all the same.
  if (isSame && !(await isImageBeingWritten(path))) return;
  throw new DroverError(
    'SOURCE_CHANGED',
    `${path} changed while it was being read. Stop whatever writes to it, and run again.`,
  );
}

/** What one provider's packages share: scratch space, and the indexes that took a whole pass to build. */
export class Workspace {
  private readonly indexes = new Map<string, InflateIndex>();

  constructor(readonly scratchFolder: string) {}

  /** @param identity Changes whenever `stored` does. */
  async inflate(
    { name, identity, framing }: { name: string; identity: string; framing: Framing },
    stored: DiskReader,
    options: CallOptions,
  ): Promise<DiskReader> {
    const { indexStream, inflated } = await import('../bytes/inflated.js');
    const key = JSON.stringify([name, identity, framing]);
    const index = this.indexes.get(key) ?? (await indexStream(name, stored, framing, options));
    this.indexes.set(key, index);
    for (const oldest of this.indexes.keys()) if (this.indexes.size > maxIndexes) this.indexes.delete(oldest);
    return inflated(name, stored, framing, index);
  }
}
