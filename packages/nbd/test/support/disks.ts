import { openNbd, serveNbd } from '@drover/nbd';
import { onTestFinished } from 'vitest';

export async function opened(address, options?) {
  const disk = await openNbd(address, options);
  onTestFinished(() => disk.close());
  return disk;
}

export async function serving(exports, options = {}) {
  const server = await serveNbd({ exports, ...options });
  onTestFinished(() => server.close());
  return server;
}

/** Neighbours are joined, since a reader may split a range anywhere. */
export async function listOf(ranges) {
  const all = [];
  for await (const { offset, length } of await ranges) {
    const last = all.at(-1);
    if (last && last[0] + last[1] === offset) last[1] += length;
    else all.push([offset, length]);
  }
  return all;
}
