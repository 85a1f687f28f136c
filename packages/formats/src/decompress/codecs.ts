import { inflateRawSync, inflateSync } from 'node:zlib';
import { Decompress } from 'fzstd';
import type { CompressedUnit } from '../mapping/layer.js';

const grainMarkerBytes = 12;
const maxZstdWindowBytes = 8 * 1024 * 1024;

/** One more byte of room lets zlib finish in a single buffer. */
const zlibLimits = (maxBytes: number) => ({ chunkSize: maxBytes + 1, maxOutputLength: maxBytes });

function inflateGrain(stored: Buffer, { address, maxBytes }: CompressedUnit): Uint8Array {
  if (stored.length < grainMarkerBytes || Number(stored.readBigUInt64LE(0)) * 512 !== address) {
    throw new Error('its marker names another address');
  }
  const end = grainMarkerBytes + stored.readUInt32LE(8);
  if (end > stored.length) throw new Error('it is cut short');
  return inflateSync(stored.subarray(grainMarkerBytes, end), zlibLimits(maxBytes));
}

/** Cuts off what follows the frame, and refuses one that would have the decoder set aside much memory. */
function zstdFrame(stored: Buffer): Buffer {
  if (stored.readUInt32LE(0) !== 0xfd2fb528) throw new Error('it is no zstd frame');
  const flags = stored.readUInt8(4);
  const singleSegment = (flags & 0x20) !== 0;
  const sizeField = flags >> 6 === 0 ? Number(singleSegment) : 1 << (flags >> 6);
  let position = 5 + (singleSegment ? 0 : 1) + ([0, 1, 2, 4][flags & 3] ?? 0);
  const contentBytes = stored
    .subarray(position, position + sizeField)
    .reduceRight((sum, byte) => sum * 256 + byte, 0);
  const windowBytes = singleSegment ? 0 : 2 ** (10 + (stored.readUInt8(5) >> 3));
  if (Math.max(contentBytes, windowBytes) > maxZstdWindowBytes) throw new Error('it is too large');
  position += sizeField;
  for (let last = false; !last; ) {
    const header = stored.readUIntLE(position, 3);
    last = (header & 1) === 1;
    position += 3 + (((header >> 1) & 3) === 1 ? 1 : header >> 3);
  }
  position += flags & 4;
  if (position > stored.length) throw new Error('it is cut short');
  return stored.subarray(0, position);
}

function decompressZstd(stored: Buffer, maxBytes: number): Uint8Array {
  const output = new Uint8Array(maxBytes);
  let length = 0;
  new Decompress((chunk) => {
    if (length + chunk.length > maxBytes) throw new Error('it is too large');
    output.set(chunk, length);
    length += chunk.length;
  }).push(new Uint8Array(zstdFrame(stored)), true);
  return output.subarray(0, length);
}

/** Throws a plain error, whose message completes "…does not decompress:". */
export function decompressUnit(stored: Buffer, unit: CompressedUnit): Uint8Array {
  const output =
    unit.codec === 'vmdk-grain'
      ? inflateGrain(stored, unit)
      : unit.codec === 'deflate'
        ? inflateRawSync(stored, zlibLimits(unit.maxBytes))
        : decompressZstd(stored, unit.maxBytes);
  if (output.length < unit.minBytes)
    throw new Error(`it holds ${output.length} bytes and not ${unit.minBytes}`);
  return output;
}
