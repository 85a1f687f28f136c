import { once } from 'node:events';
import { connect } from 'node:net';
import { toDroverError } from '@drover/core/toolkit';
import { type NbdDisk, openNbd } from '@drover/nbd';
import type { DiskExport, Moment } from './hypervisor.js';
import { addNote, dropNote, withMomentLock } from './moment-folder.js';
import { startSurvivor } from './survivor.js';

/** The part of an export that is read. */
export type OpenExport = Pick<NbdDisk, 'sizeBytes' | 'extents' | 'read' | 'changesSince' | 'close'>;

/**
 * Once we are done or dead, it discards replies until QEMU closes the connection: one that cannot be sent would hang
 * the guest's next reset. The socket does not block, so `cat` fails whenever there is nothing to read.
 */
const holderScript = `read -r _ <&3; tries=0
until cat <&4; do tries=$((tries + 1)); if [ $tries -lt 500 ]; then sleep 0.02; else sleep 1; fi; done`;

/**
 * Where a disk has an I/O thread, QEMU before 9.0 handles the end of a client in that thread, which its fix for
 * CVE-2024-7409 asserts not to happen (blockdev-nbd.c). So another process shares the connection, and only QEMU ends it.
 */
async function openHeld(
  moment: Moment,
  { socketPath, exportName }: DiskExport,
  dirtyBitmaps: string[],
): Promise<OpenExport> {
  const peer = `the NBD server at ${socketPath}`;
  const socket = connect(socketPath);
  try {
    await once(socket, 'connect');
    await addNote(moment, 'handshake');
    const lifeline = startSurvivor(holderScript, {}, socket);
    socket.on('close', () => lifeline.destroy());
    // Node stops reading from what it hands to a child.
    const opening = openNbd({ socket, peer, exportName }, { dirtyBitmaps });
    socket.resume();
    const disk = await opening;
    await dropNote(moment, 'handshake');
    return {
      sizeBytes: disk.sizeBytes,
      extents: (range, options) => disk.extents(range, options),
      read: (buffer, offset, options) => disk.read(buffer, offset, options),
      changesSince: async (bitmap, options) => disk.changesSince?.(bitmap, options),
      close: async () => void socket.destroy(),
    };
  } catch (error) {
    socket.destroy();
    throw toDroverError(error, `Connecting to ${peer}`);
  }
}

/** One handshake, always seen through and never while the moment is ended: QEMU can hang if its server stops during one. */
export function openExport(
  moment: Moment,
  found: DiskExport,
  signal: AbortSignal | undefined,
): Promise<OpenExport> {
  const { socketPath, exportName, since } = found;
  const dirtyBitmaps = since ? [since.bitmap] : [];
  signal?.throwIfAborted();
  return withMomentLock(moment, signal, () =>
    found.hasIoThreads
      ? openHeld(moment, found, dirtyBitmaps)
      : openNbd({ socketPath, exportName }, { dirtyBitmaps, connections: 1 }),
  );
}
