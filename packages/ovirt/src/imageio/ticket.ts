import { type CallOptions, DroverError, type EventListener, isDroverError } from '@drover/core';
import {
  collect,
  HttpClient,
  type HttpReply,
  type HttpRequest,
  type HttpSettings,
  hasStatus,
  httpSettingsOf,
  pollIntervalMs,
  refusal,
  summaryOf,
} from '@drover/core/http';
import { isPem, readPem } from '@drover/core/toolkit';
import { z } from 'zod';
import type { Engine } from '../api/engine.js';
import { authorityUrl } from '../api/sign-on.js';

/** A server that does not say allows one connection: more could corrupt the disk. */
const offerSchema = z.object({
  features: z.array(z.string()).default([]),
  max_readers: z.int().positive().default(1),
  max_writers: z.int().positive().default(1),
});

/** Half of what a ticket allows, which leaves room for connections that are still closing. */
export const maxConnections = 4;

/** The way to one disk's bytes. Its URL is the credential. */
export interface Ticket extends z.infer<typeof offerSchema> {
  url: URL;
  settings: HttpSettings;
  /** How often to show that we are there. The server drops a connection, and the engine a transfer, that is idle. */
  keepAliveMs: number;
}

/** Sends a request about the disk, and throws unless it succeeds. */
export async function ask(
  http: HttpClient,
  { url }: Pick<Ticket, 'url'>,
  suffix: string,
  request: Omit<HttpRequest, 'url'>,
): Promise<HttpReply> {
  const reply = await http.send({ ...request, url: new URL(url + suffix) });
  if (reply.status < 300) return reply;
  const reason = summaryOf(String(await collect(reply, 2 ** 20))).replaceAll(
    url.pathname.split('/').at(-1) ?? '',
    '…',
  );
  const error = refusal(`imageio at ${url.host}: ${request.method ?? 'GET'}`, reply.status, reason);
  if (reply.status !== 403) throw error;
  // The ticket is gone for good, and a new transfer is the remedy.
  throw new DroverError('PLATFORM_FAILED', `${error.message} The transfer was ended.`, { retryable: true });
}

async function offerAt(
  url: URL,
  settings: HttpSettings,
  { signal }: CallOptions,
): Promise<z.infer<typeof offerSchema>> {
  const http = new HttpClient(settings);
  try {
    const text = String(await collect(await ask(http, { url }, '', { method: 'OPTIONS', signal })));
    return offerSchema.parse(JSON.parse(text || '{}'));
  } catch (error) {
    // The oldest servers know only GET and PUT.
    if (hasStatus(error, 405)) return offerSchema.parse({});
    throw error;
  } finally {
    http.close();
  }
}

/** Finds the way to the imageio servers of one engine, and remembers it. */
export class Routes {
  private readonly unreachable = new Set<string>();
  private hostAuthority: string | undefined;

  constructor(private readonly engine: Engine) {}

  async open(
    urls: { host?: string; proxy?: string },
    call: CallOptions & { emit: EventListener },
  ): Promise<Ticket> {
    const { connection } = this.engine;
    const { imageio_route: route = 'auto' } = connection;
    const host = urls.host && route !== 'proxy' ? new URL(urls.host) : undefined;
    const proxy = urls.proxy && route !== 'host' ? new URL(urls.proxy) : undefined;
    if (host && !(proxy && this.unreachable.has(host.origin))) {
      try {
        return await this.ticketAt(host, await this.hostSettings(call), call);
      } catch (error) {
        if (!proxy || !isDroverError(error, 'CONNECTION_FAILED')) throw error;
        this.unreachable.add(host.origin);
        const message = `${error.message} Disk data goes through the engine instead, which is slower.`;
        call.emit({ type: 'notice', severity: 'warning', message });
      }
    }
    if (proxy) return this.ticketAt(proxy, httpSettingsOf(connection), call);
    throw new DroverError(
      'UNSUPPORTED',
      `The engine offers no ${route} URL for the transfer. Change imageio_route.`,
    );
  }

  private async ticketAt(url: URL, settings: HttpSettings, call: CallOptions): Promise<Ticket> {
    const { engine } = this;
    if (engine.connection.url.startsWith('https:') && url.protocol !== 'https:')
      throw new DroverError(
        'UNTRUSTED_HOST',
        `imageio at ${url.host} is offered without TLS. Turn that on there.`,
      );
    const offer = await engine.retrying(
      () => offerAt(url, settings, call),
      call,
      ({ code }) => code !== 'CONNECTION_FAILED',
    );
    return { ...offer, url, settings, keepAliveMs: Math.min(10 * pollIntervalMs(engine.connection), 20_000) };
  }

  /** Hosts are signed by the engine's own authority, even where the engine itself has a certificate from another. */
  private async hostSettings(call: CallOptions): Promise<HttpSettings> {
    const { engine } = this;
    const { url, cacert, allow_untrusted } = engine.connection;
    const fetchAuthority = async (): Promise<string> => {
      const reply = await engine.http.send({ url: authorityUrl(url), signal: call.signal });
      const text = String(await collect(reply, 2 ** 20));
      if (reply.status >= 500) throw refusal("Fetching the engine's CA", reply.status, summaryOf(text));
      return [cacert ? await readPem(cacert, 'cacert') : '', isPem(text) ? text : ''].join('\n').trim();
    };
    if (url.startsWith('https:') && !allow_untrusted)
      this.hostAuthority ??= await engine.retrying(fetchAuthority, call);
    return {
      ...httpSettingsOf(engine.connection),
      cacert: this.hostAuthority || undefined,
      connectionFix: 'This machine must resolve that host, and reach its port.',
    };
  }
}
