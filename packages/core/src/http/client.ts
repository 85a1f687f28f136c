import { Agent, type ClientRequest, type ClientRequestArgs, type IncomingMessage, request } from 'node:http';
import type { Socket } from 'node:net';
import { type Duplex, Readable } from 'node:stream';
import type { CallOptions } from '../contracts/call.js';
import { DroverError, isDroverError } from '../errors.js';
import { abortError } from '../steps/deadline.js';
import { abortable } from '../toolkit/abortable.js';
import { Slots } from '../toolkit/slots.js';
import { DirectConnection, headOf } from './direct-read.js';
import { credentialsIn, withoutSecrets } from './quoted-secrets.js';
import type { HttpReply } from './reply.js';
import { placeOf, type SocketSettings, Sockets } from './sockets.js';

/** Options of an {@link HttpClient}. */
export interface HttpSettings extends SocketSettings {
  /** How long a server may stay silent while it owes something. Default 180,000. */
  silenceMs?: number | undefined;
  /** To one server; further requests wait. Default: no limit. */
  maxConnections?: number | undefined;
  /** How long an unused connection is kept. Default 4,000, which is less than servers allow. */
  idleMs?: number | undefined;
  /** What to do about a server that cannot be reached, as a sentence. */
  connectionFix?: string | undefined;
  /** Blanked in the body of a reply whose status is 300 or more, as the credentials in a request's headers always are. */
  secrets?: (() => Iterable<string>) | undefined;
}

/** The methods that platforms use. */
export type HttpMethod = 'GET' | 'HEAD' | 'OPTIONS' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';

/** One request. */
export interface HttpRequest extends CallOptions {
  /** Default `GET`. */
  method?: HttpMethod;
  url: URL;
  headers?: Record<string, string> | undefined;
  /** It must not change until the call has settled. An error of one that is streamed is thrown as it is. */
  body?: string | Uint8Array | AsyncIterable<Uint8Array> | undefined;
  /** For a GET or a HEAD: a successful reply goes straight into this buffer, which is much quicker. */
  into?: Uint8Array | undefined;
}

class SocketAgent extends Agent {
  readonly defaultPort: number;

  constructor(
    readonly protocol: string,
    private readonly opener: Sockets,
    idleMs: number,
  ) {
    super({ keepAlive: true, timeout: idleMs });
    this.defaultPort = protocol === 'https:' ? 443 : 80;
  }

  override createConnection(
    { host, port }: ClientRequestArgs,
    done: (error: Error | null, socket?: Duplex) => void,
  ): undefined {
    const place = { isSecure: this.protocol === 'https:', host: host ?? '', port: Number(port) };
    this.opener.open(place).then((socket) => done(null, socket), done);
  }
}

/** A reply that its reader holds back is no silence of the server's. */
function watchSilence(outgoing: ClientRequest, silenceMs: number): void {
  let incoming: IncomingMessage | undefined;
  outgoing.once('response', (reply) => {
    incoming = reply;
  });
  outgoing.once('socket', (socket) => {
    const onSilence = (): void => {
      if (incoming?.readableLength) socket.setTimeout(silenceMs);
      else (incoming ?? outgoing).destroy(new Error(`it was silent for ${silenceMs} ms`));
    };
    socket.setTimeout(silenceMs).on('timeout', onSilence);
    outgoing.once('close', () => socket.off('timeout', onSilence));
  });
}

function sendBody(outgoing: ClientRequest, body: HttpRequest['body']): void {
  if (typeof body !== 'object' || body instanceof Uint8Array) {
    // Node would not say the length for a DELETE.
    if (body !== undefined) outgoing.setHeader('content-length', Buffer.byteLength(body));
    outgoing.end(body);
    return;
  }
  const stream = Readable.from(body, { objectMode: false });
  // Without its last chunk, a server cannot take a body that failed for a whole one.
  stream.on('error', (error) => outgoing.destroy(error)).pipe(outgoing);
  outgoing.once('close', () => stream.destroy());
  outgoing.once('response', (incoming) => {
    incoming.once('close', () => outgoing.writableEnded || outgoing.destroy());
  });
}

/** Sends requests over connections that it keeps. It follows no redirect, uses no proxy and repeats nothing. */
export class HttpClient {
  private readonly sockets: Sockets;
  private readonly agents: Record<string, Agent>;
  /** By origin. */
  private readonly idle = new Map<string, DirectConnection[]>();
  private readonly silenceMs: number;
  private readonly idleMs: number;
  /** An agent does not count the connections that are still being checked. */
  private readonly slots: Slots;

  constructor(private readonly settings: HttpSettings = {}) {
    const { silenceMs = 180_000, maxConnections = Number.POSITIVE_INFINITY, idleMs = 4000 } = settings;
    this.slots = new Slots(maxConnections);
    this.silenceMs = silenceMs;
    this.idleMs = idleMs;
    this.sockets = new Sockets(settings, Math.min(silenceMs, 30_000));
    this.agents = Object.fromEntries(
      ['http:', 'https:'].map((protocol) => [protocol, new SocketAgent(protocol, this.sockets, idleMs)]),
    );
  }

  /**
   * Resolves to a reply of any status. Errors name the server alone, since a path may be a secret.
   *
   * @throws `UNTRUSTED_HOST`, `ABORTED`, or a retryable `CONNECTION_FAILED`, as reading the reply also does.
   */
  async send(wanted: HttpRequest): Promise<HttpReply> {
    // A signal of its own keeps many calls from piling listeners on a shared one.
    const signal = wanted.signal && AbortSignal.any([wanted.signal]);
    const call = { ...wanted, signal, headers: { 'user-agent': 'drover', ...wanted.headers } };
    const release = await this.slots.take({ signal });
    try {
      signal?.throwIfAborted();
      const reply = await (call.into
        ? this.readDirectly(call, call.into).finally(release)
        : this.stream(call, release));
      if (reply.status < 300) return reply;
      const secrets = [...(this.settings.secrets?.() ?? []), ...credentialsIn(wanted.headers)];
      return { ...reply, body: withoutSecrets(reply.body, secrets) };
    } catch (error) {
      release();
      throw this.explain(error, call);
    }
  }

  /** Opens a trusted connection for another protocol, such as WebSocket. Its errors are those of `send`. */
  async connect(url: URL, { signal }: CallOptions = {}): Promise<Socket> {
    const opening = this.sockets.open(placeOf(url));
    try {
      return await abortable(opening, signal);
    } catch (error) {
      opening.then((socket) => socket.destroy()).catch(() => undefined);
      throw this.explain(error, { url, signal });
    }
  }

  /** Drops every connection. A later request makes a new one. */
  close(): void {
    for (const agent of Object.values(this.agents)) agent.destroy();
    this.sockets.destroy();
  }

  private explain(error: unknown, { url, signal }: HttpRequest): DroverError {
    if (signal?.aborted) return abortError(signal);
    if (isDroverError(error)) return error;
    const reason = error instanceof Error ? error.message || error.name : String(error);
    const { connectionFix = 'Check the network and the URL.', socketPath = url.origin } = this.settings;
    const message = `The connection to ${socketPath} failed: ${reason}. ${connectionFix}`;
    return new DroverError('CONNECTION_FAILED', message, { retryable: true });
  }

  private async stream(call: HttpRequest, release: () => void): Promise<HttpReply> {
    const { method = 'GET', url, headers, body, signal } = call;
    const explain = (error: unknown): DroverError => this.explain(error, call);
    // The limit is on both kinds of connection together.
    if (this.settings.maxConnections) this.idle.get(url.origin)?.pop()?.socket.destroy();
    const outgoing = request(url, { method, agent: this.agents[url.protocol], headers });
    const abort = (): void => void outgoing.destroy(new Error('cancelled'));
    signal?.addEventListener('abort', abort, { once: true });
    outgoing.once('close', () => signal?.removeEventListener('abort', abort)).once('close', release);
    watchSilence(outgoing, this.silenceMs);
    const replied = new Promise<IncomingMessage>((resolve, reject) => {
      sendBody(outgoing.on('error', reject).once('response', resolve), body);
    });
    // A request whose connection is still being made hears of its end only once it has one.
    const incoming = await abortable(replied, signal);
    incoming.on('error', () => undefined);
    async function* chunks(): AsyncGenerator<Buffer> {
      try {
        yield* incoming;
      } catch (error) {
        throw explain(error);
      }
    }
    return {
      status: incoming.statusCode ?? 0,
      headers: incoming.headers,
      certificate: this.sockets.certificates.get(incoming.socket),
      isReused: outgoing.reusedSocket,
      body: chunks(),
      discard: () => void incoming.destroy(),
    };
  }

  private async readDirectly(call: HttpRequest, into: Uint8Array): Promise<HttpReply> {
    const { url, signal } = call;
    const head = headOf(call.method ?? 'GET', url, call.headers ?? {});
    const idle = this.idle.get(url.origin)?.filter(({ socket }) => socket.writable) ?? [];
    const kept = idle.pop();
    this.idle.set(url.origin, idle);
    const open = (): Promise<DirectConnection> =>
      DirectConnection.open(async (onread) => (await this.sockets.open(placeOf(url), onread)).unref());
    if (!kept && this.settings.maxConnections)
      for (const free of Object.values(this.agents[url.protocol]?.freeSockets ?? {}).flat()) free?.destroy();
    const connection = kept ?? (await abortable(open(), signal));
    const socket = connection.socket.ref().setTimeout(this.silenceMs);
    const abort = (): void => void socket.destroy(new Error('cancelled'));
    signal?.addEventListener('abort', abort, { once: true });
    const { status, headers, bodyBytes, text } = await connection
      .get(head, into)
      .finally(() => signal?.removeEventListener('abort', abort));
    socket.unref().setTimeout(this.idleMs);
    this.idle.get(url.origin)?.push(connection);
    return {
      status,
      headers,
      certificate: this.sockets.certificates.get(socket),
      isReused: kept !== undefined,
      body: (async function* () {
        yield text;
      })(),
      filledBytes: status < 300 ? bodyBytes : undefined,
      discard: () => undefined,
    };
  }
}
