import { Decompress } from 'fzstd';
import type { CompressedUnit } from '../mapping/layer.js';
import { createInflater } from './inflate-into.js';

const grainMarkerBytes = 12;
const maxZstdWindowBytes = 8 * 1024 * 1024;

const [inflateZlib, inflateRaw] = [createInflater('zlib'), createInflater('raw')];

function inflateGrain(stored: Buffer, output: Uint8Array, address: number): number {
  if (stored.length < grainMarkerBytes || Number(stored.readBigUInt64LE(0)) * 512 !== address) {
    throw new Error('its marker names another address');
  }
  const end = grainMarkerBytes + stored.readUInt32LE(8);
  if (end > stored.length) throw new Error('it is cut short');
  return inflateZlib(stored.subarray(grainMarkerBytes, end), output);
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

function decompressZstd(stored: Buffer, output: Uint8Array): number {
  let length = 0;
  new Decompress((chunk) => {
    if (length + chunk.length > output.length) throw new Error('it is too large');
    output.set(chunk, length);
    length += chunk.length;
  }).push(new Uint8Array(zstdFrame(stored)), true);
  return length;
}

const codecs: Record<
  CompressedUnit['codec'],
  (stored: Buffer, output: Uint8Array, address: number) => number
> = {
  'vmdk-grain': inflateGrain,
  deflate: inflateRaw,
  zstd: decompressZstd,
};

/** Fills `output`, of the unit's `maxBytes`, or throws an error that completes "…does not decompress:". */
export function decompressUnit(stored: Buffer, unit: CompressedUnit, output: Uint8Array): void {
  const length = codecs[unit.codec](stored, output, unit.address);
  if (length < unit.minBytes) throw new Error(`it holds ${length} bytes and not ${unit.minBytes}`);
}
