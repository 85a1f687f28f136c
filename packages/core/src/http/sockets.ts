import type { X509Certificate } from 'node:crypto';
import { connect, type OnReadOpts, type Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import { connectTls, requireTrust, secureContextOf, type TrustSettings } from './trust.js';

/** How a client reaches its servers. */
export interface SocketSettings extends TrustSettings {
  /** A Unix socket to use in place of each URL's host and port. */
  socketPath?: string | undefined;
}

export interface Place {
  isSecure: boolean;
  host: string;
  port: number;
}

export function placeOf({ protocol, hostname, port }: URL): Place {
  const isSecure = protocol === 'https:';
  return { isSecure, host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || (isSecure ? 443 : 80)) };
}

/** Opens a client's sockets, and can drop them all, also those that are still connecting. */
export class Sockets {
  readonly certificates: WeakMap<object, X509Certificate | undefined> = new WeakMap();
  private readonly all = new Set<Socket>();
  private context: SecureContext | undefined;

  constructor(
    private readonly settings: SocketSettings,
    private readonly timeoutMs: number,
  ) {}

  /** Resolves only once the server is trusted, so that no byte of a request reaches an impostor. */
  async open(place: Place, onread?: OnReadOpts): Promise<Socket> {
    const { settings, timeoutMs } = this;
    const { host, port, isSecure } = place;
    if (isSecure) this.context ??= await secureContextOf(settings);
    const address = { ...(settings.socketPath ? { path: settings.socketPath } : { host, port }), onread };
    const secure = isSecure ? connectTls(address, this.context, settings) : undefined;
    const socket = secure ?? connect(address);
    this.all.add(socket.once('close', () => this.all.delete(socket)));
    const timer = setTimeout(() => socket.destroy(new Error(`no answer in ${timeoutMs} ms`)), timeoutMs);
    try {
      await new Promise((resolve, reject) => {
        socket.on('error', reject).once('close', () => reject(new Error('it was closed')));
        socket.once(secure ? 'secureConnect' : 'connect', resolve);
      });
      if (secure) this.certificates.set(socket, requireTrust(secure, place, settings));
      return socket.setNoDelay(true);
    } catch (error) {
      socket.destroy();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  destroy(): void {
    for (const socket of this.all) socket.destroy();
  }
}
