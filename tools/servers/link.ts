import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { Transform } from 'node:stream';

/** A network between two loopback ports, which can be slow, and can fail. */
export interface Link {
  port: number;
  /** What has crossed it, both ways. */
  bytes: number;
  /** How many it has taken, and how many of them are still open. */
  connections: number;
  readonly open: number;
  /** Calls `action` once that many more bytes have crossed. */
  after(bytes: number, action: () => void): void;
  /** Drops every connection, and goes on taking new ones. */
  cut(): void;
  /** Makes every connection go silent without ending it, and goes on taking new ones. */
  blackhole(): void;
  close(): Promise<void>;
}

/** What TCP on Linux lets one connection have in flight by default. */
const windowBytes = 4 * 1024 * 1024;

/** Holds everything back for half a round trip, and frees its share of the window after a whole one. */
function delayLine(roundTripMs: number): Transform {
  let inFlight = 0;
  let resume: (() => void) | undefined;
  return new Transform({
    transform(chunk: Buffer, _, next) {
      inFlight += chunk.length;
      setTimeout(() => this.push(chunk), roundTripMs / 2);
      setTimeout(() => {
        inFlight -= chunk.length;
        const waiting = resume;
        resume = undefined;
        waiting?.();
      }, roundTripMs);
      if (inFlight < windowBytes) next();
      else resume = next;
    },
    flush: (done) => void setTimeout(done, roundTripMs / 2 + 1),
  });
}

export async function startLink(toPort: number, roundTripMs = 0): Promise<Link> {
  const sockets = new Set<Socket>();
  let trigger: { at: number; action(): void } | undefined;
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: toPort, noDelay: true, allowHalfOpen: true });
    link.connections++;
    for (const [from, to] of [
      [near, far],
      [far, near],
    ] as const) {
      sockets.add(from);
      from.on('close', () => sockets.delete(from)).on('error', () => to.destroy());
      (roundTripMs > 0 ? from.pipe(delayLine(roundTripMs)) : from).pipe(to);
      from.on('data', ({ length }) => {
        link.bytes += length;
        const due = trigger && link.bytes >= trigger.at ? trigger : undefined;
        if (due) trigger = undefined;
        due?.action();
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const link: Link = {
    port: (server.address() as AddressInfo).port,
    bytes: 0,
    connections: 0,
    get open() {
      return Math.ceil(sockets.size / 2);
    },
    after(bytes, action) {
      trigger = { at: link.bytes + bytes, action };
    },
    cut() {
      for (const socket of sockets) socket.destroy();
    },
    blackhole() {
      for (const socket of sockets)
        socket
          .unpipe()
          .removeAllListeners('error')
          .on('error', () => undefined)
          .pause();
    },
    async close() {
      link.cut();
      if (server.listening) await once(server.close(), 'close');
    },
  };
  return link;
}
