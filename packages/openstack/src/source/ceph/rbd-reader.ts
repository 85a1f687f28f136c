import type { Readable } from 'node:stream';
import { type ByteRange, type CallOptions, type DiskReader, DroverError, isDroverError } from '@drover/core';
import { checkRange, within } from '@drover/core/toolkit';
import { z } from 'zod';
import { DiffCursor } from './diff-cursor.js';
import type { Rbd } from './rbd.js';

/** An image as of one of its snapshots, or without one as it is. */
export interface RbdPlace {
  image: string;
  snapshot?: string | undefined;
}

/** Reads the JSON of `rbd diff` as it comes, since a large image has millions of entries. */
async function readExtents(output: Readable, withZeroes: boolean): Promise<ByteRange[]> {
  const ranges: ByteRange[] = [];
  let text = '';
  for await (const chunk of output) {
    text += chunk;
    const cut = text.lastIndexOf('}') + 1;
    for (const [entry] of text.slice(0, cut).matchAll(/\{[^}]*\}/g)) {
      const { offset, length, exists } = JSON.parse(entry);
      if (!withZeroes && String(exists) === 'false') continue;
      const last = ranges.at(-1);
      if (last && last.offset + last.length === offset) last.length += length;
      else if (offset >= (last ? last.offset + last.length : 0)) ranges.push({ offset, length });
      else
        throw new DroverError(
          'UNSUPPORTED',
          'rbd lists this image out of order, as it may with striping. Use coriolis_backups.',
        );
    }
    text = text.slice(cut);
  }
  return ranges;
}

/** Reads what changed from a diff of the changes, and anything else from a diff of the whole image. */
class RbdReader implements DiskReader {
  readonly remote = true;
  readonly prefersChanges = true;
  private readonly whole: DiffCursor;
  private changes: { ranges: ByteRange[]; cursor: DiffCursor } | undefined;
  private allocated: ByteRange[] | undefined;

  constructor(
    private readonly rbd: Rbd,
    private readonly place: RbdPlace,
    readonly sizeBytes: number,
    private readonly snapshotOf: (token: string) => string | undefined,
  ) {
    this.whole = this.cursor([]);
  }

  get wireBytes(): number {
    return this.whole.wireBytes + (this.changes?.cursor.wireBytes ?? 0);
  }

  async *extents(range: ByteRange, options: CallOptions = {}): AsyncGenerator<ByteRange> {
    checkRange(this.place.image, range, this.sizeBytes);
    this.allocated ??= await this.list([], false, options);
    yield* within(this.allocated, range);
  }

  async changesSince(
    token: string,
    options: CallOptions = {},
  ): Promise<AsyncIterable<ByteRange> | undefined> {
    const snapshot = this.snapshotOf(token);
    if (snapshot === undefined) return undefined;
    const since = [`--from-snap=${snapshot}`];
    const ranges = await this.list(since, true, options).catch((error: unknown) => {
      if (!isDroverError(error, 'NOT_FOUND')) throw error;
    });
    if (!ranges) return undefined;
    await this.changes?.cursor.close();
    this.changes = { ranges, cursor: this.cursor(since) };
    return (async function* () {
      yield* ranges;
    })();
  }

  async read(buffer: Uint8Array, offset: number, options: CallOptions = {}): Promise<void> {
    const range = { offset, length: buffer.length };
    checkRange(this.place.image, range, this.sizeBytes);
    const [changed] = within(this.changes?.ranges ?? [], range);
    await (changed?.length === range.length ? this.changes?.cursor : this.whole)?.read(
      buffer,
      offset,
      options,
    );
  }

  async close(): Promise<void> {
    await Promise.all([this.whole.close(), this.changes?.cursor.close()]);
  }

  private cursor(since: string[]): DiffCursor {
    const { rbd, place } = this;
    const args = [...rbd.select(place.image, place.snapshot), ...since, '--no-progress', '--path=-'];
    return new DiffCursor(() => rbd.start('export-diff', args), this.sizeBytes);
  }

  private list(since: string[], withZeroes: boolean, options: CallOptions): Promise<ByteRange[]> {
    const args = [...this.rbd.select(this.place.image, this.place.snapshot), ...since, '--format=json'];
    return this.rbd.run('diff', args, options, (output) => readExtents(output, withZeroes));
  }
}

export async function rbdSize(
  rbd: Rbd,
  { image, snapshot }: RbdPlace,
  options: CallOptions,
): Promise<number> {
  return (await rbd.json('info', rbd.select(image, snapshot), z.object({ size: z.int() }), options)).size;
}

/** @param snapshotOf Gives the earlier snapshot of the same image that a change token stands for, if there is one. */
export async function openRbd(
  rbd: Rbd,
  place: RbdPlace,
  snapshotOf: (token: string) => string | undefined,
  options: CallOptions = {},
): Promise<DiskReader> {
  return new RbdReader(rbd, place, await rbdSize(rbd, place, options), snapshotOf);
}
