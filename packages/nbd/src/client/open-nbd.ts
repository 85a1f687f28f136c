import { type CallOptions, type DiskReader, type DiskWriter, DroverError } from '@drover/core';
import { allocationContext, bitmapContext, exportFlag } from '../protocol.js';
import { describeAddress, type NbdAddress, parseAddress } from './address.js';
import { Connection } from './connection.js';
import { negotiate, protocolError } from './handshake.js';
import { RemoteExport } from './remote-export.js';

/** Options of {@link openNbd}. */
export interface NbdOptions extends CallOptions {
  /** Used only where the server promises that they all see one disk; otherwise there is one. Default 4, at most 16. */
  connections?: number;
  /** The QEMU dirty bitmaps to ask for. Each name is then a token for `changesSince`. */
  dirtyBitmaps?: readonly string[];
  /** A server that owes a reply and is silent for this long counts as lost. Default 10 minutes. */
  silenceTimeoutMs?: number;
}

/** An export, to read and to write. After a lost connection every call fails: it never reconnects silently. */
export interface NbdDisk extends DiskReader, DiskWriter {
  readonly readOnly: boolean;
}

/**
 * Connects to an export.
 *
 * @param address `nbd://HOST:PORT/EXPORT` or `nbd+unix:///EXPORT?socket=PATH`. `nbds` and `nbds+unix` require
 * TLS, and take the parameters `tls-certificates` (a folder), `tls-hostname` and `tls-verify-peer`.
 * @throws `INVALID_INPUT`, `CONNECTION_FAILED`, `NOT_FOUND`, `UNTRUSTED_HOST` or `AUTH_FAILED`.
 */
export async function openNbd(address: string | NbdAddress, options: NbdOptions = {}): Promise<NbdDisk> {
  const { connections = 4, dirtyBitmaps = [], silenceTimeoutMs = 10 * 60_000, signal } = options;
  if (!Number.isInteger(connections) || connections < 1 || connections > 16)
    throw new DroverError(
      'INVALID_INPUT',
      `connections must be a whole number from 1 to 16, not ${connections}.`,
    );
  const place = typeof address === 'string' ? await parseAddress(address) : address;
  const peer = describeAddress(place);
  const contexts = [allocationContext, ...dirtyBitmaps.map(bitmapContext)];
  const connect = async (): Promise<Connection> =>
    new Connection(await negotiate(place, contexts, signal), peer, silenceTimeoutMs);
  const first = await connect();
  const disk = new RemoteExport(first, { peer, remote: !('socketPath' in place) });
  // A server at its limit leaves further clients waiting, so these join whenever they are ready.
  const more = first.link.flags & exportFlag.multiConn && !('socket' in place) ? connections - 1 : 0;
  const joined = (extraSignal: AbortSignal): Promise<Connection> =>
    negotiate(place, contexts, extraSignal).then((link) => {
      if (link.sizeBytes === first.link.sizeBytes && link.flags === first.link.flags)
        return new Connection(link, peer, silenceTimeoutMs);
      link.socket.destroy();
      throw protocolError(peer, 'its connections show different disks');
    });
  for (let count = 0; count < more; count++) disk.addConnection(joined);
  return disk;
}
