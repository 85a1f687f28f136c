import type { X509Certificate } from 'node:crypto';
import { Agent, type ClientRequest, type ClientRequestArgs, type IncomingMessage, request } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { SecureContext } from 'node:tls';
import type { CallOptions } from '../contracts/call.js';
import { DroverError, isDroverError } from '../errors.js';
import { abortError } from '../steps/deadline.js';
import { abortable } from '../toolkit/abortable.js';
import { Slots } from '../toolkit/slots.js';
import type { HttpReply } from './reply.js';
import { connectTrusted, secureContextOf, type TrustSettings } from './trust.js';

/** Options of an {@link HttpClient}. */
export interface HttpSettings extends TrustSettings {
  /** How long a server may stay silent while it owes something. Default 180,000. */
  silenceMs?: number | undefined;
  /** To one server; further requests wait. Default: no limit. */
  maxConnections?: number | undefined;
  /** How long an unused connection is kept. Default 4,000, which is less than servers allow. */
  idleMs?: number | undefined;
  /** What to do about a server that cannot be reached, as a sentence. */
  connectionFix?: string | undefined;
}

/** The methods that platforms use. */
export type HttpMethod = 'GET' | 'HEAD' | 'OPTIONS' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';

/** One request. */
export interface HttpRequest extends CallOptions {
  /** Default `GET`. */
  method?: HttpMethod;
  url: URL;
  headers?: Record<string, string> | undefined;
  /** It must not change until the call has settled. */
  body?: string | Uint8Array | undefined;
}

type Connected = (error: Error | null, socket?: Duplex) => void;

const certificates = new WeakMap<object, X509Certificate | undefined>();

class TrustingAgent extends Agent {
  readonly protocol = 'https:';
  readonly defaultPort = 443;
  private readonly connecting = new Set<Socket>();
  private context: SecureContext | undefined;

  constructor(
    options: ConstructorParameters<typeof Agent>[0],
    private readonly settings: HttpSettings & { silenceMs: number },
  ) {
    super(options);
  }

  override createConnection({ host, port }: ClientRequestArgs, done: Connected): undefined {
    const { settings, connecting } = this;
    const place = { host: host ?? '', port: Number(port), timeoutMs: Math.min(settings.silenceMs, 30_000) };
    const open = async (): Promise<Socket> => {
      this.context ??= await secureContextOf(settings);
      const { socket, certificate } = await connectTrusted(place, this.context, settings, (each) => {
        connecting.add(each.once('close', () => connecting.delete(each)));
      });
      certificates.set(socket, certificate);
      return socket.setNoDelay(true);
    };
    open().then((socket) => done(null, socket), done);
  }

  override destroy(): void {
    for (const socket of this.connecting) socket.destroy();
    super.destroy();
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

function fill(incoming: IncomingMessage, buffer: Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => {
    let done = 0;
    const fail = (error?: Error): void => {
      incoming.off('data', onData).destroy();
      reject(error ?? incoming.errored ?? new Error(`it sent ${done} bytes for ${buffer.length}`));
    };
    const onData = (chunk: Buffer): void => {
      const start = done;
      done += chunk.length;
      if (done > buffer.length) fail();
      // Unlike `set` and `copy`, `fill` copies into shared memory at full speed.
      else Buffer.prototype.fill.call(buffer, chunk, start, done);
    };
    if (incoming.destroyed) return fail();
    incoming.on('data', onData).once('error', fail);
    incoming.once('close', () => (done === buffer.length ? resolve() : fail()));
  });
}

/** Sends requests over connections that it keeps. It follows no redirect, uses no proxy and repeats nothing. */
export class HttpClient {
  private readonly agents: Record<string, Agent>;
  private readonly silenceMs: number;
  /** An agent does not count the connections that are still being checked. */
  private readonly slots: Slots;

  constructor(private readonly settings: HttpSettings = {}) {
    const {
      silenceMs = 180_000,
      maxConnections = Number.POSITIVE_INFINITY,
      idleMs: timeout = 4000,
    } = settings;
    const pooling = { keepAlive: true, timeout };
    this.slots = new Slots(maxConnections);
    this.silenceMs = silenceMs;
    this.agents = {
      'http:': new Agent(pooling),
      'https:': new TrustingAgent(pooling, { ...settings, silenceMs }),
    };
  }

  /**
   * Resolves to a reply of any status. Errors name the server alone, since a path may be a secret.
   *
   * @throws `UNTRUSTED_HOST`, `ABORTED`, or a retryable `CONNECTION_FAILED`, as reading the reply also does.
   */
  async send({ method = 'GET', url, headers, body, signal }: HttpRequest): Promise<HttpReply> {
    const explain = (error: unknown): DroverError => {
      if (signal?.aborted) return abortError(signal);
      if (isDroverError(error)) return error;
      const reason = error instanceof Error ? error.message || error.name : String(error);
      const { connectionFix = 'Check the network and the URL.' } = this.settings;
      const message = `The connection to ${url.origin} failed: ${reason}. ${connectionFix}`;
      return new DroverError('CONNECTION_FAILED', message, { retryable: true });
    };
    // A signal of its own keeps many calls from piling listeners on a shared one.
    const own = signal && AbortSignal.any([signal]);
    const release = await this.slots.take({ signal: own });
    const agent = this.agents[url.protocol];
    let outgoing: ClientRequest;
    try {
      own?.throwIfAborted();
      outgoing = request(url, { method, agent, headers: { 'user-agent': 'drover', ...headers } });
    } catch (error) {
      release();
      throw explain(error);
    }
    const abort = (): void => void outgoing.destroy(new Error('cancelled'));
    own?.addEventListener('abort', abort, { once: true });
    outgoing.once('close', () => own?.removeEventListener('abort', abort)).once('close', release);
    watchSilence(outgoing, this.silenceMs);
    const replied = new Promise<IncomingMessage>((resolve, reject) => {
      outgoing.on('error', reject).once('response', resolve).end(body);
    });
    // A request whose connection is still being made hears of its end only once it has one.
    const incoming = await abortable(replied, own).catch((error: unknown) => Promise.reject(explain(error)));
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
      certificate: certificates.get(incoming.socket),
      isReused: outgoing.reusedSocket,
      body: chunks(),
      fill: (buffer) => fill(incoming, buffer).catch((error: unknown) => Promise.reject(explain(error))),
      discard: () => void incoming.destroy(),
    };
  }

  /** Drops every connection. A later request makes a new one. */
  close(): void {
    for (const agent of Object.values(this.agents)) agent.destroy();
  }
}
