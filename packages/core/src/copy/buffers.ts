import { blockBytes, chunkBlocks } from './blocks.js';

// Node has this global, but its typings leave it to the DOM's.
declare const WebAssembly: {
  Memory: new (pages: { initial: number; maximum: number; shared: true }) => { buffer: SharedArrayBuffer };
};

const chunkBytes = chunkBlocks * blockBytes;
const wasmPageBytes = 64 * 1024;

/**
 * Shared memory that starts on a page, as direct I/O needs. WebAssembly's is the only such in JavaScript.
 *
 * @param sizeBytes A multiple of 64 KiB.
 */
export function alignedMemory(sizeBytes: number): SharedArrayBuffer {
  try {
    const pages = sizeBytes / wasmPageBytes;
    return new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true }).buffer;
  } catch {
    // It reserves gigabytes of address space, which a process may not be allowed.
    return new SharedArrayBuffer(sizeBytes);
  }
}

/** One buffer of a chunk's size for each lane, in memory that threads can share. */
export function chunkBuffers(lanes: number): (lane: number) => Buffer {
  const memory = alignedMemory(lanes * chunkBytes);
  return (lane) => Buffer.from(memory, lane * chunkBytes, chunkBytes);
}
