import type { CallOptions, DiskReader } from '@drover/core';
import zlib, { type Stream } from 'pako/lib/zlib/inflate.js';
import { damaged, readBytes } from './views.js';

export type Framing = 'gzip' | 'raw';

/** A place in a deflate stream from which inflating can go on. It takes about 40 KiB. */
export interface Bookmark {
  stream: Stream;
  inputOffset: number;
  outputOffset: number;
  ended: boolean;
}

const status = { ok: 0, streamEnd: 1, needsInput: -5 };
const inputBytes = 256 * 1024;

export function startOfStream(framing: Framing): Bookmark {
  const counters = { next_in: 0, avail_in: 0, total_in: 0, next_out: 0, avail_out: 0, total_out: 0 };
  const stream = { ...counters, input: null, output: null, msg: '', state: null };
  zlib.inflateInit2(stream, framing === 'gzip' ? 31 : -15);
  return { stream, inputOffset: 0, outputOffset: 0, ended: false };
}

/** Inflates forwards from a bookmark. It uses pako because Node's zlib cannot copy its state. */
export class InflateCursor {
  private readonly place: Bookmark;

  constructor(
    private readonly name: string,
    private readonly source: DiskReader,
    private readonly framing: Framing,
    from: Bookmark,
  ) {
    this.place = structuredClone(from);
  }

  get outputOffset(): number {
    return this.place.outputOffset;
  }

  bookmark(): Bookmark {
    const { stream } = this.place;
    const { input, avail_in } = stream;
    Object.assign(stream, { input: null, avail_in: 0, output: null });
    const copy = structuredClone(this.place);
    Object.assign(stream, { input, avail_in });
    return copy;
  }

  /** Fills `output`, and gives the number of bytes, which is less only at the end. */
  async next(output: Uint8Array, options: CallOptions): Promise<number> {
    const { place } = this;
    const { stream } = place;
    Object.assign(stream, { output, next_out: 0, avail_out: output.length });
    while (stream.avail_out > 0 && !place.ended) {
      if (stream.avail_in === 0) {
        const input = await readBytes(this.source, place.inputOffset, inputBytes, options);
        Object.assign(stream, { input, next_in: 0, avail_in: input.length });
      }
      const offered = stream.avail_in;
      const result = zlib.inflate(stream, 0);
      place.inputOffset += offered - stream.avail_in;
      if (result === status.streamEnd) await this.endMember(options);
      else if (result === status.needsInput && offered === 0)
        throw damaged(this.name, 'its compressed data ends early');
      else if (result !== status.ok) throw damaged(this.name, `it does not decompress (${stream.msg})`);
    }
    place.outputOffset += stream.next_out;
    return stream.next_out;
  }

  /** Parallel compressors write several gzip streams in a row. */
  private async endMember(options: CallOptions): Promise<void> {
    const following = await readBytes(this.source, this.place.inputOffset, 2, options);
    if (this.framing === 'gzip' && following.toString('hex') === '1f8b') zlib.inflateReset(this.place.stream);
    else if (following.some(Boolean)) throw damaged(this.name, 'other data follows its compressed data');
    else this.place.ended = true;
  }
}
