import { readFile, stat } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { syncPath, toDroverError, unlessMissing } from '@drover/core/toolkit';

/** Linux takes file times from a clock that moves in steps of up to 10 ms. */
const clockStepMs = 11;

/** A device's own times say nothing, but Linux counts the sectors that it writes and discards. */
async function sectorsChanged(path: string, device: bigint): Promise<string> {
  const major = (device >> 8n) & 0xfffn;
  const minor = (device & 0xffn) | ((device >> 12n) & 0xffffff00n);
  // What waits in the page cache is not counted yet.
  await syncPath(path).catch(() => undefined);
  const counts = await readFile(`/sys/dev/block/${major}:${minor}/stat`, 'utf8').catch(() => '');
  const fields = counts.trim().split(/\s+/);
  return `${fields[6]} ${fields[13]}`;
}

/**
 * Gives text that differs once a file has been written to, resized, replaced or deleted, even if its time of
 * modification was put back. For a block device it covers the writes of this host, through that very device.
 *
 * @throws `IO_FAILED`
 */
export async function fingerprintFile(path: string): Promise<string> {
  const found = await unlessMissing(stat(path, { bigint: true })).catch((error: unknown) =>
    Promise.reject(toDroverError(error, `Looking at ${path}`)),
  );
  if (!found) return 'missing';
  if (found.isBlockDevice()) return `device ${found.rdev} ${await sectorsChanged(path, found.rdev)}`;
  // A second write within the same step would leave the same times, so the caller's reads wait for the next.
  const ageMs = Date.now() - Number(found.ctimeMs);
  if (ageMs >= 0 && ageMs < clockStepMs) await sleep(clockStepMs - ageMs);
  return [found.ino, found.size, found.mtimeNs, found.ctimeNs].join(' ');
}
