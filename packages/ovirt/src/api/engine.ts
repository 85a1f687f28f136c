import { randomUUID } from 'node:crypto';
import { type CallOptions, DroverError } from '@drover/core';
import {
  collect,
  HttpClient,
  type HttpMethod,
  type HttpReply,
  hasStatus,
  httpSettingsOf,
  pollIntervalMs,
  unlessRefused,
  type Wait,
  waitAtMost,
} from '@drover/core/http';
import { type Renewable, renewable, retry } from '@drover/core/toolkit';
import { parseXml, type XmlElement } from '@drover/core/xml';
import type { OvirtConnection } from '../connection.js';
import { isLocked, refusalOf } from './refusals.js';
import { authorityUrl, logIn, logOut } from './sign-on.js';
import { type Body, idOf, toXml } from './xml.js';

export interface Call extends CallOptions {
  query?: Record<string, string | undefined>;
}

export interface Change extends Call {
  method?: 'POST' | 'PUT' | 'DELETE';
  /** The root element and its content. Default: an empty `action`, or nothing for a deletion. */
  body?: [name: string, content: Body];
  /** Names it in errors, such as `Deleting the disk`. */
  action: string;
  /** Whether it may copy or merge a disk's data. */
  copiesData?: boolean;
  /** For its jobs, which every attempt then shares. Default: a new one for each attempt. */
  correlationId?: string;
}

const pageSize = 100;

/** The API says that a thing is absent with a fault, or with nothing. A page is its web server's. */
const isAbsentPage = ({ status, headers }: HttpReply): boolean =>
  status === 404 && /html/.test(headers['content-type'] ?? '');

const notUp = (url: URL): DroverError =>
  new DroverError('PLATFORM_FAILED', `No API answers at ${url}. Wait until the engine has started.`, {
    retryable: true,
  });

/** One engine. It logs in when first needed, and again whenever its token is refused. */
export class Engine {
  readonly http: HttpClient;
  private readonly tokens: Renewable<string>;
  private token: string | undefined;

  constructor(readonly connection: OvirtConnection) {
    this.http = new HttpClient({
      ...httpSettingsOf(connection),
      secrets: () => this.secrets(),
      trustFix: `Give the engine's CA as cacert, or set allow_untrusted. It is at ${authorityUrl(connection.url)}`,
    });
    this.tokens = renewable(async () => {
      this.token = await logIn(this.http, connection);
      return { value: this.token, lifetimeMs: Number.POSITIVE_INFINITY };
    });
  }

  secrets(): string[] {
    return [this.connection.password, this.token ?? []].flat();
  }

  async close(): Promise<void> {
    const { token } = this;
    this.token = undefined;
    if (token) {
      this.tokens.invalidate(token);
      await logOut(this.http, this.connection, token).catch(() => undefined);
    }
    this.http.close();
  }

  until<T>(look: () => Promise<T | undefined | false>, wait: Wait): Promise<T> {
    return waitAtMost(this.connection, 'oVirt', look, wait);
  }

  retrying<T>(
    work: () => Promise<T>,
    { signal }: CallOptions,
    mayRepeat?: (error: DroverError) => boolean,
  ): Promise<T> {
    return retry(work, { attempts: 4, delayMs: pollIntervalMs(this.connection), signal, mayRepeat });
  }

  async get(path: string, call: Call): Promise<XmlElement> {
    const reply = await this.request('GET', path, call);
    if (reply) return reply;
    throw new DroverError('PLATFORM_FAILED', `GET ${this.connection.url}${path} gave no XML. Check the URL.`);
  }

  /** Resolves to `undefined` if there is no such thing. */
  find(path: string, call: Call): Promise<XmlElement | undefined> {
    return unlessRefused(this.get(path, call), 404);
  }

  async list(path: string, call: Call): Promise<XmlElement[]> {
    return (await this.get(path, call)).children;
  }

  /** For a collection that can be searched, and may be long. A thing that moves to the next page is given once. */
  async *pages(path: string, call: Call): AsyncGenerator<XmlElement[]> {
    const seen = new Set<string>();
    for (let page = 1; ; page++) {
      const query = { ...call.query, search: `sortby name asc page ${page}`, max: String(pageSize) };
      const things = await this.list(path, { signal: call.signal, query });
      const fresh = things.filter((thing) => !seen.has(idOf(thing)));
      for (const thing of fresh) seen.add(idOf(thing));
      yield fresh;
      if (things.length < pageSize || fresh.length === 0) return;
    }
  }

  /** The things whose `field` is exactly `value`. A search has no way to quote, and takes `_` and `*` for any text. */
  async search(path: string, field: string, value: string, call: Call): Promise<XmlElement[]> {
    if (!/^[\p{L}\p{N}\p{M}._-]+$/u.test(value)) return [];
    const found = await this.list(path, {
      signal: call.signal,
      query: { ...call.query, search: `${field}="${value}"` },
    });
    return found.filter((thing) => thing.text(field) === value);
  }

  /** The machines that have a NIC with this MAC, given with colons. */
  holdersOf(mac: string, { signal }: CallOptions): Promise<XmlElement[]> {
    return this.list('/vms', { signal, query: { search: `vnic.mac="${mac}"`, case_sensitive: 'false' } });
  }

  /** Whether the engine is still working on a change. */
  async isUnderWay(correlationId: string, { signal }: CallOptions): Promise<boolean> {
    const jobs = await this.list('/jobs', { signal, query: { search: `correlation_id=${correlationId}` } });
    return jobs.some((job) => job.text('status') === 'started');
  }

  /** Asks for a change, again and again while something is locked, and does not wait for the engine to carry it out. */
  async begin(
    path: string,
    change: Change,
  ): Promise<{ reply: XmlElement | undefined; correlationId: string }> {
    const { method = 'POST', action, copiesData, signal } = change;
    const { body = method === 'DELETE' ? undefined : ['action', {}] } = change;
    let reason = '';
    const attempt = async () => {
      // A refused attempt leaves a failed job under its id.
      const { correlationId = randomUUID() } = change;
      const query = { ...change.query, correlation_id: correlationId };
      try {
        return { reply: await this.request(method, path, { signal, query }, body), correlationId };
      } catch (error) {
        if (!isLocked(error)) throw error;
        reason = error.message;
        return undefined;
      }
    };
    return this.until(attempt, { signal, copiesData, explain: () => `${reason} ${action} is still refused` });
  }

  /** Makes a change and follows its jobs to their end, since a reply comes early and a status can lead the lock. */
  async change(path: string, change: Change): Promise<XmlElement | undefined> {
    const { action, copiesData, signal } = change;
    const { reply, correlationId } = await this.begin(path, change);
    const call = { signal, query: { search: `correlation_id=${correlationId}` } };
    const statesOnceEnded = async (): Promise<(string | undefined)[] | false> => {
      const states = (await this.list('/jobs', call)).map((job) => job.text('status'));
      return !states.includes('started') && states;
    };
    const states = await this.until(statesOnceEnded, {
      signal,
      copiesData,
      explain: () => `${action} has not ended`,
    });
    if (states.every((state) => state === 'finished')) return reply;
    const events = (await this.list('/events', call)).filter((event) =>
      /error|alert/.test(event.text('severity') ?? ''),
    );
    const reasons = events.map((event) => event.text('description')).join(' ');
    throw new DroverError(
      'PLATFORM_FAILED',
      `${action} failed. ${reasons || "Look at the engine's events."}`,
    );
  }

  /** Success if it is gone already. */
  async delete(path: string, change: Omit<Change, 'method' | 'body'>): Promise<void> {
    await unlessRefused(this.change(path, { ...change, method: 'DELETE' }), 404);
  }

  private async request(
    method: HttpMethod,
    path: string,
    call: Call,
    body?: Change['body'],
  ): Promise<XmlElement | undefined> {
    const url = new URL(this.connection.url + path);
    for (const [name, value] of Object.entries(call.query ?? {}))
      if (value !== undefined) url.searchParams.set(name, value);
    const send = async (isApiUp = false): Promise<XmlElement | undefined> => {
      const token = await this.tokens.get(call);
      const reply = await this.http.send({
        method,
        url,
        // A user's view, which "Filter" would give, ignores the search for a job.
        headers: {
          ...{ authorization: `Bearer ${token}`, version: '4', filter: 'false', accept: 'application/xml' },
          ...(body && { 'content-type': 'application/xml' }),
        },
        body: body && toXml(...body).join('\n'),
        // Cut short, a change could still land after the cleanup.
        signal: method === 'GET' ? call.signal : undefined,
      });
      const bytes = await collect(reply);
      const isXml = bytes.length > 0 && /xml/.test(reply.headers['content-type'] ?? '');
      const xml = isXml ? parseXml(bytes, "The engine's reply", { maxElements: 2_000_000 }) : undefined;
      if (reply.status < 300) return xml;
      if (isAbsentPage(reply) && !isApiUp) {
        if (!path) throw notUp(url);
        // An engine that is starting answers so for every path, which says nothing about the thing.
        await this.get('', { signal: call.signal });
        return send(true);
      }
      if (reply.status === 401) this.tokens.invalidate(token);
      throw refusalOf(`${method} ${url.origin}${url.pathname}`, reply.status, xml, bytes);
    };
    await this.retrying(() => this.tokens.get(call), call);
    return this.retrying(
      () => send().catch((error: unknown) => (hasStatus(error, 401) ? send() : Promise.reject(error))),
      call,
      // What a POST creates may exist although it failed, and only a cleanup can tell.
      (error) => method !== 'POST' || hasStatus(error, 429, 503),
    );
  }
}
