import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { createWebSocketStream, WebSocket } from 'ws';
import type { Cluster } from './cluster.js';

/** A port on loopback that leads to a port of an instance. */
export interface Forward {
  port: number;
  /** Why the API server last refused or broke a connection, which the one who connects cannot see. */
  failure: Error | undefined;
  close(): void;
}

/** Carries connections through the API server, as `virtctl port-forward` does. */
export async function forwardPort(cluster: Cluster, instance: string, port: number): Promise<Forward> {
  const url =
    cluster.session.access.cluster.server +
    cluster.actionPath('instance', instance, `portforward/${port}/tcp`);
  const clients = new Set<Socket>();
  const carry = async (client: Socket): Promise<void> => {
    const { socket, headers } = await cluster.session.open();
    const options = {
      headers,
      createConnection: () => socket,
      perMessageDeflate: false,
      handshakeTimeout: (cluster.session.connection.request_timeout_seconds ?? 180) * 1000,
    };
    const webSocket = new WebSocket(url.replace(/^http/, 'ws'), 'plain.kubevirt.io', options);
    try {
      await once(webSocket, 'open');
      await pipeline(client, createWebSocketStream(webSocket), client).catch(() => undefined);
    } finally {
      webSocket.on('error', () => undefined).terminate();
    }
  };
  const server = createServer({ noDelay: true }, (client) => {
    clients.add(client.on('error', () => undefined).once('close', () => clients.delete(client)));
    carry(client).catch((error: Error) => {
      forward.failure = error;
      client.destroy();
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const forward: Forward = {
    port: (server.address() as AddressInfo).port,
    failure: undefined,
    close() {
      server.close();
      for (const client of clients) client.destroy();
    },
  };
  return forward;
}
