import { once } from 'node:events';
import { connect } from 'node:net';
import { Duplex } from 'node:stream';
import { DroverError } from '@drover/core';
import { abortable, dropWhenSilent, systemErrorCode, toDroverError } from '@drover/core/toolkit';
import type { CipherAlgorithm, ClientChannel } from 'ssh2';
import { authMethods } from './credentials.js';
import { loadHostTrust } from './host-trust.js';
import { loadSsh2 } from './load-ssh2.js';
import { hostName, type SshLogin } from './ssh-login.js';

const loginTimeoutMs = 60_000;
const keepaliveMs = 15_000;
const silenceTimeoutMs = 2 * 60_000;
/** Without its optional native part, ssh2 runs ChaCha20-Poly1305 at a fraction of the speed of AES. */
const ciphers: CipherAlgorithm[] = [
  'aes128-gcm@openssh.com',
  'aes256-gcm@openssh.com',
  'aes128-ctr',
  'aes256-ctr',
  'chacha20-poly1305@openssh.com',
];

export function connectionFailed(message: string, cause?: unknown): DroverError {
  return new DroverError('CONNECTION_FAILED', message, { cause, retryable: true });
}

/** A channel cannot be destroyed as a socket can. This stream can, and ends the connection that carries it. */
function asSocket(channel: ClientChannel, hop: SshConnection): Duplex {
  const socket = new Duplex({
    read: () => void channel.resume(),
    write: (chunk, _, done) => void channel.write(chunk, done),
    final: (done) => void channel.end(done),
    destroy(error, done) {
      hop.close();
      done(error);
    },
  });
  channel.on('data', (chunk: Buffer) => socket.push(chunk) || channel.pause());
  channel.on('end', () => socket.push(null)).on('error', (error: Error) => socket.destroy(error));
  return socket.on('error', () => undefined);
}

/** Opens a TCP connection, from here or from a jump host. */
export async function dial(
  host: string,
  port: number,
  jump: SshLogin | undefined,
  signal?: AbortSignal,
): Promise<Duplex> {
  if (jump) {
    const hop = await SshConnection.open(jump, signal);
    try {
      return asSocket(await abortable(hop.forward(host, port), signal), hop);
    } catch (error) {
      hop.close();
      throw error;
    }
  }
  const socket = connect({ host, port, noDelay: true });
  try {
    await abortable(once(socket, 'connect'), signal);
    return socket;
  } catch (error) {
    socket.destroy();
    if (signal?.aborted) throw toDroverError(error);
    const reason = systemErrorCode(error) ?? String(error);
    throw connectionFailed(
      `${host} cannot be reached on port ${port} (${reason}). Check the address and any firewall.`,
      error,
    );
  }
}

/** ssh2 writes each packet in three pieces, and each would be a system call and a TCP segment of its own. */
function gatherWrites(socket: Duplex): Duplex {
  const write = socket.write.bind(socket);
  socket.write = (chunk: Uint8Array): boolean => {
    if (!socket.writableCorked) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    return write(chunk);
  };
  return socket;
}

function loginError(login: SshLogin, cause: Error & { level?: string }): DroverError {
  const name = hostName(login);
  if (cause.level === 'client-authentication') {
    const message = `${name} did not let ${login.username} in. Check the user's name, and the key or password.`;
    return new DroverError('AUTH_FAILED', message, { cause });
  }
  if (/no matching/.test(cause.message))
    return new DroverError(
      'UNSUPPORTED',
      `${name}: ${cause.message}. Allow current algorithms in its sshd.`,
      { cause },
    );
  return connectionFailed(
    `Logging in to ${name} failed: ${cause.message}. Check that sshd answers there.`,
    cause,
  );
}

/** One logged-in SSH connection. When it ends, so does every channel on it. */
export class SshConnection {
  private readonly client = new (loadSsh2().Client)();
  private readonly channels = new Set<ClientChannel>();
  private readonly waiting = new Set<(error: Error) => void>();
  private failure: DroverError | undefined;

  private constructor(
    private readonly socket: Duplex,
    readonly name: string,
  ) {}

  static async open(login: SshLogin, signal?: AbortSignal): Promise<SshConnection> {
    const [trust, authHandler] = [await loadHostTrust(login), authMethods(login)];
    const socket = await dial(login.host, login.port ?? 22, login.jump, signal);
    const connection = new SshConnection(socket, hostName(login));
    const { client } = connection;
    let objection: DroverError | undefined;
    const ready = new Promise<void>((resolve, reject) => {
      const fail = (error: Error & { level?: string }): void => {
        // An agent that does not answer only rules out its own keys.
        if (error.level === 'agent') return;
        reject(objection ?? loginError(login, error));
        connection.close();
      };
      client.on('ready', resolve).on('error', fail);
      client.on('close', () => fail(new Error('it hung up')));
      client.connect({
        sock: gatherWrites(socket),
        username: login.username,
        authHandler,
        algorithms: { cipher: ciphers, serverHostKey: trust.algorithms, compress: ['none'] },
        hostVerifier(key: Buffer) {
          objection = trust.objection(key);
          return !objection;
        },
        readyTimeout: loginTimeoutMs,
        // Answers may queue behind data on a slow link, so only total silence counts.
        keepaliveInterval: keepaliveMs,
        keepaliveCountMax: Number.MAX_SAFE_INTEGER,
      });
    });
    await abortable(ready, signal).catch((error: unknown) => {
      connection.close();
      throw toDroverError(error);
    });
    dropWhenSilent(socket, { peer: connection.name, timeoutMs: silenceTimeoutMs });
    return connection;
  }

  get isOpen(): boolean {
    return this.failure === undefined;
  }

  exec(commandLine: string): Promise<ClientChannel> {
    return this.openChannel('run a command', (done) => this.client.exec(commandLine, done));
  }

  /** Connects to a port as seen from the host. */
  forward(host: string, port: number): Promise<ClientChannel> {
    return this.openChannel(`connect to port ${port} of ${host}`, (done) =>
      this.client.forwardOut('127.0.0.1', 0, host, port, done),
    );
  }

  close(): void {
    if (this.failure) return;
    this.failure = connectionFailed(`The connection to ${this.name} was lost.`);
    for (const reject of this.waiting) reject(this.failure);
    for (const channel of this.channels) channel.emit('error', this.failure);
    this.client.end();
    this.socket.destroy();
  }

  private openChannel(
    purpose: string,
    open: (done: (error: Error | undefined, channel: ClientChannel) => void) => void,
  ): Promise<ClientChannel> {
    return new Promise((resolve, reject) => {
      if (this.failure) return reject(this.failure);
      this.waiting.add(reject);
      const done = (cause: Error | undefined, channel?: ClientChannel): void => {
        this.waiting.delete(reject);
        if (!channel || cause) {
          reject(
            connectionFailed(
              `${this.name} would not ${purpose}: ${cause?.message}. Check what its sshd allows.`,
              cause,
            ),
          );
          return;
        }
        this.channels.add(channel);
        resolve(channel.on('error', () => undefined).once('close', () => this.channels.delete(channel)));
      };
      try {
        open(done);
      } catch (error) {
        done(toDroverError(error));
      }
    });
  }
}
