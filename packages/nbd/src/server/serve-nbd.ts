import { once, setMaxListeners } from 'node:events';
import { createServer, isIPv6, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { DroverError } from '@drover/core';
import { toDroverError } from '@drover/core/toolkit';
import { negotiateExport, type Offer } from './negotiate-export.js';
import { serveCommands } from './serve-commands.js';
import { prepareDisk, type ServedDisk } from './served-disk.js';
import type { NbdServerOptions } from './server-options.js';

/** A server that is listening. */
export interface NbdServer {
  /** The address of an export, for `openNbd`, QEMU and libnbd. */
  uri(exportName?: string): string;
  /** Hangs up on all clients, and resolves once the disks are no longer in use. Safe to repeat. */
  close(): Promise<void>;
}

const negotiationTimeoutMs = 60_000;
const maxClients = 256;

function tlsStarter({ cert, key, ca }: NonNullable<NbdServerOptions['tls']>): Offer['startTls'] {
  const settings = { cert, key, ca, requestCert: ca !== undefined, rejectUnauthorized: true };
  try {
    createTlsServer(settings);
  } catch (cause) {
    throw new DroverError(
      'INVALID_INPUT',
      'The TLS certificate and key cannot be used. Give a matching pair in PEM.',
      { cause },
    );
  }
  // A TLS server checks the client's certificate, which a bare TLS socket does not.
  return (socket) =>
    new Promise((resolve, reject) => {
      socket.once('close', () => reject(new Error('The client left.')));
      createTlsServer(settings)
        .on('secureConnection', resolve)
        .on('tlsClientError', reject)
        .emit('connection', socket);
    });
}

function uriOf(server: Server, isSecure: boolean): NbdServer['uri'] {
  const place = server.address() ?? '';
  const scheme = isSecure ? 'nbds' : 'nbd';
  return (name = '') => {
    const path = encodeURIComponent(name);
    if (typeof place === 'string') return `${scheme}+unix:///${path}?socket=${encodeURIComponent(place)}`;
    return `${scheme}://${isIPv6(place.address) ? `[${place.address}]` : place.address}:${place.port}/${path}`;
  };
}

/**
 * Serves disks, with structured replies, allocation, dirty bitmaps and any number of connections to each.
 *
 * @throws `INVALID_INPUT`, or the system's error if the address is taken.
 */
export async function serveNbd(options: NbdServerOptions): Promise<NbdServer> {
  const { listen = {}, tls, signal } = options;
  const disks = new Map<string, ServedDisk>();
  for (const [name, source] of Object.entries(options.exports))
    disks.set(name, await prepareDisk(name, source, { signal }));
  const offer = { disks, startTls: tls && tlsStarter(tls) };
  const stopped = new AbortController();
  setMaxListeners(0, stopped.signal);
  const context = { signal: stopped.signal, emit: options.onEvent ?? (() => undefined) };
  const clients = new Map<Socket, Promise<unknown>>();

  const serve = async (socket: Socket): Promise<void> => {
    const timer = setTimeout(() => socket.destroy(), negotiationTimeoutMs);
    const client = await negotiateExport(socket, offer).finally(() => clearTimeout(timer));
    if (client) await serveCommands(client, context);
  };
  const server = createServer({ noDelay: true, keepAlive: true }, (socket) => {
    const leave = (): void => {
      socket.destroy();
      clients.delete(socket);
    };
    // However a client goes, it is no trouble of the server's.
    clients.set(socket, serve(socket).then(leave, leave));
  });
  server.maxConnections = maxClients;
  server.listen(
    'socketPath' in listen
      ? { path: listen.socketPath }
      : { host: listen.host ?? '127.0.0.1', port: listen.port ?? 0 },
  );
  await once(server, 'listening').catch((error: unknown) =>
    Promise.reject(toDroverError(error, 'Listening for NBD')),
  );
  server.on('error', ({ message }) => context.emit({ type: 'notice', severity: 'warning', message }));

  return {
    uri: uriOf(server, tls !== undefined),
    async close() {
      stopped.abort();
      const closed = new Promise((resolve) => server.close(resolve));
      for (const socket of clients.keys()) socket.destroy();
      await Promise.all([closed, ...clients.values()]);
    },
  };
}
