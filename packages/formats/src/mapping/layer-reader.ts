import type { ByteRange, CallOptions } from '@drover/core';
import type { CompressedPiece, Decompressor } from '../decompress/decompressor.js';
import type { Layer, Segment } from './layer.js';

export type PlacedSegment = Segment & { offset: number };

/** Stretches this long are worth asking the file about, since a preallocated image may be mostly holes. */
const minSparseBytes = 1024 * 1024;

/** Yields a layer's own segments for a range, without looking at its parent. */
export async function* ownSegments(
  layer: Layer,
  range: ByteRange,
  { signal }: CallOptions,
): AsyncGenerator<PlacedSegment[]> {
  const end = range.offset + range.length;
  for (let offset = range.offset; offset < end; ) {
    signal?.throwIfAborted();
    // A parent may be smaller than its child.
    const segments: Segment[] =
      offset < layer.sizeBytes
        ? await layer.map(offset, Math.min(end, layer.sizeBytes))
        : [{ kind: 'zero', length: end - offset }];
    yield segments.map((segment) => {
      const placed = Object.assign(segment, { offset });
      offset += segment.length;
      if (placed.kind === 'data') placed.file.require(placed.fileOffset, placed.length, 'some of its data');
      if (placed.kind === 'compressed') placed.file.require(placed.unit.fileOffset, 1, 'some of its data');
      return placed;
    });
  }
}

async function* chainSegments(
  layer: Layer,
  range: ByteRange,
  options: CallOptions,
): AsyncGenerator<PlacedSegment[]> {
  for await (const segments of ownSegments(layer, range, options)) {
    if (!layer.parent) yield segments;
    else {
      for (const segment of segments) {
        if (segment.kind === 'parent') yield* chainSegments(layer.parent, segment, options);
        else yield [segment];
      }
    }
  }
}

async function* dataRanges(
  layer: Layer,
  range: ByteRange,
  decompressor: Decompressor,
  options: CallOptions,
): AsyncGenerator<ByteRange> {
  for await (const segments of chainSegments(layer, range, options)) {
    for (const segment of segments) {
      const { offset, length } = segment;
      if (segment.kind === 'compressed') decompressor.warmUp();
      if (segment.kind === 'data' && length >= minSparseBytes) {
        for await (const found of segment.file.bytes.extents(
          { offset: segment.fileOffset, length },
          options,
        )) {
          yield { offset: offset + found.offset - segment.fileOffset, length: found.length };
        }
      } else if (segment.kind === 'data' || segment.kind === 'compressed') yield { offset, length };
    }
  }
}

export async function* layerExtents(
  layer: Layer,
  range: ByteRange,
  decompressor: Decompressor,
  options: CallOptions,
): AsyncGenerator<ByteRange> {
  let pending: ByteRange | undefined;
  for await (const next of dataRanges(layer, range, decompressor, options)) {
    if (pending && pending.offset + pending.length === next.offset) pending.length += next.length;
    else {
      if (pending) yield pending;
      pending = next;
    }
  }
  if (pending) yield pending;
}

export async function readLayer(
  layer: Layer,
  { buffer, offset }: { buffer: Uint8Array; offset: number },
  decompressor: Decompressor,
  options: CallOptions,
): Promise<void> {
  const compressed: CompressedPiece[] = [];
  for await (const segments of chainSegments(layer, { offset, length: buffer.length }, options)) {
    for (const segment of segments) {
      const at = segment.offset - offset;
      const part = buffer.subarray(at, at + segment.length);
      if (segment.kind === 'data') await segment.file.bytes.read(part, segment.fileOffset, options);
      else if (segment.kind === 'compressed') compressed.push({ ...segment, at });
      else part.fill(0);
    }
  }
  await decompressor.fill(buffer, compressed, options);
}
