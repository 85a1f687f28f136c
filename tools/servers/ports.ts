import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/** A loopback port that nothing listens on. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** Waits for a server that was just started on loopback or on a Unix socket. */
export async function untilListening(place: { port: number } | { path: string }): Promise<void> {
  for (let tries = 0; ; tries++) {
    const socket = connect({ host: '127.0.0.1', ...place });
    try {
      await once(socket, 'connect');
      return void socket.destroy();
    } catch (error) {
      if (tries > 1200) throw error;
      await sleep(25);
    }
  }
}
