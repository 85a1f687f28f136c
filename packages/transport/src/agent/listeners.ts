import { timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { DroverError } from '@drover/core';
import { ByteReader, systemErrorCode, waitFor } from '@drover/core/toolkit';
import { protocolName, type Secrets, tlsSettings, tokenBytes } from '../wire/secrets.js';

/** Takes a stream whose other end has proved itself. */
export type Accept = (stream: Duplex, reader?: ByteReader) => void;

const greetingTimeoutMs = 30_000;
const portWaitMs = 5000;

async function listen(server: Server, port: number, host: string | undefined): Promise<number> {
  await once(server.listen({ port, host }), 'listening');
  server.on('error', () => undefined);
  return (server.address() as AddressInfo).port;
}

/** For lanes that sshd forwards. */
export function listenOnLoopback({ clientToken, agentToken }: Secrets, accept: Accept): Promise<number> {
  const greet = async (socket: Socket): Promise<void> => {
    const timer = setTimeout(() => socket.destroy(), greetingTimeoutMs);
    const reader = new ByteReader(socket, 'the controller');
    const token = await reader.read(tokenBytes).catch(() => undefined);
    clearTimeout(timer);
    if (!token || !timingSafeEqual(token, clientToken)) return void socket.destroy();
    socket.write(agentToken);
    accept(socket, reader);
  };
  return listen(createServer({ noDelay: true }, greet), 0, '127.0.0.1');
}

/** Listens only on the address that SSH was reached by. */
export async function listenForHttps(port: number, secrets: Secrets, accept: Accept): Promise<number> {
  const https = await import('node:https');
  const server = https.createServer(
    {
      ...tlsSettings,
      ca: [],
      noDelay: true,
      handshakeTimeout: greetingTimeoutMs,
      pskCallback: () => secrets.tls,
    },
    (_, response) => response.writeHead(426, { upgrade: protocolName, connection: 'close' }).end(),
  );
  server.on('upgrade', (_, socket: Duplex) => {
    socket.write(
      `HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: ${protocolName}\r\n\r\n`,
    );
    accept(socket);
  });
  const host = process.env.SSH_CONNECTION?.split(' ')[2] ?? '127.0.0.1';
  const taken = `Port ${port} is in use, perhaps by another transfer. Choose another port, or SSH.`;
  // An agent that is just ending may still have it.
  const tryOnce = (): Promise<number | undefined> =>
    listen(server, port, host).catch((error: unknown) => {
      if (systemErrorCode(error) !== 'EADDRINUSE') throw error;
      return undefined;
    });
  return waitFor(tryOnce, { timeoutMs: portWaitMs, intervalMs: 200, explain: () => taken }).catch(
    (error: unknown) => {
      throw error instanceof DroverError
        ? new DroverError('CONNECTION_FAILED', taken, { retryable: true })
        : error;
    },
  );
}
