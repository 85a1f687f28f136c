import { type CallOptions, DroverError } from '@drover/core';
import {
  collect,
  HttpClient,
  type HttpMethod,
  hasStatus,
  httpSettingsOf,
  pollIntervalMs,
  refusal,
  summaryOf,
  unlessRefused,
  urlPath,
  type Wait,
  waitAtMost,
} from '@drover/core/http';
import { type Renewable, renewable, retry } from '@drover/core/toolkit';
import { z } from 'zod';
import type { OciClassicConnection } from '../connection.js';

const mediaType = 'application/oracle-compute-v3+json';
const cookieLifetimeMs = 30 * 60_000;
const fixes = {
  401: 'Check identity_domain, username and password.',
  403: 'The user needs the role Compute_Operations.',
};

interface Call extends CallOptions {
  body?: object | undefined;
  /** Set where a second try could make a second thing. Only a call that was turned away is then repeated. */
  once?: boolean;
}

/** Where an object of some kind is. Its name has several parts, each of which stays one segment. */
export const pathOf = (kind: string, name: string): string =>
  `/${kind}${name
    .split('/')
    .slice(1)
    .map((part) => urlPath`/${part}`.replaceAll('%40', '@'))
    .join('')}`;

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function reasonOf(text: string): string {
  const { message = text }: { message?: unknown } = Object(parseJson(text));
  return summaryOf(typeof message === 'string' ? message : JSON.stringify(message));
}

/** The Compute API of one site, as one user. */
export class Compute {
  /** The container of everyone's objects, such as `/Compute-acme`. */
  readonly domain: string;
  /** The container of the user's own. */
  readonly home: string;
  readonly endpoint: string;
  private readonly http: HttpClient;
  private readonly session: Renewable<string>;
  private cookie = '';

  constructor(readonly connection: OciClassicConnection) {
    this.domain = `/Compute-${connection.identity_domain}`;
    this.home = `${this.domain}/${connection.username}`;
    this.endpoint = connection.api_endpoint + this.domain;
    this.http = new HttpClient({
      ...httpSettingsOf(connection),
      secrets: () => this.secrets(),
      connectionFix: 'Check the network and api_endpoint.',
    });
    this.session = renewable(() => this.logIn());
  }

  secrets(): string[] {
    return [this.connection.password, this.cookie].filter(Boolean);
  }

  async close(): Promise<void> {
    this.session.invalidate(this.cookie);
    this.http.close();
  }

  /** Resolves to `undefined` if there is no such object. */
  find<T>(kind: string, name: string, schema: z.ZodType<T>, { signal }: CallOptions): Promise<T | undefined> {
    return unlessRefused(this.call('GET', pathOf(kind, name), schema, { signal }), 404);
  }

  /** Like {@link find}, but the owner's list must lack it too: whatever stands in for a service that is down gives 404 also. */
  async findSurely<T extends { name: string }>(
    kind: string,
    name: string,
    schema: z.ZodType<T>,
    call: CallOptions,
  ): Promise<T | undefined> {
    return (
      (await this.find(kind, name, schema, call)) ??
      (await this.list(kind, name.split('/', 3).join('/'), schema, call)).find((each) => each.name === name)
    );
  }

  /** Everything below a container, at any depth. */
  async list<T>(
    kind: string,
    container: string,
    schema: z.ZodType<T>,
    { signal }: CallOptions,
  ): Promise<T[]> {
    const reply = z.object({ result: z.array(schema) });
    return (await this.call('GET', `${pathOf(kind, container)}/`, reply, { signal })).result;
  }

  /** A change that is on its way is not cancelled, so that it cannot land after its own cleanup. */
  call<T>(method: HttpMethod, path: string, schema: z.ZodType<T>, call: Call): Promise<T> {
    const { body, once, signal } = call;
    const attempt = async (): Promise<T> => {
      const { text } = await this.withCookie(call, (cookie) =>
        this.send(
          method,
          path,
          { cookie: `nimbula=${cookie}` },
          { body, ...(method === 'GET' && { signal }) },
        ),
      );
      const reply = schema.safeParse(parseJson(text));
      if (reply.success) return reply.data;
      throw new DroverError(
        'PLATFORM_FAILED',
        `OCI Classic: the reply to ${method} ${path} is not what the Compute API sends. Check api_endpoint.`,
        { cause: reply.error },
      );
    };
    return retry(attempt, {
      attempts: 6,
      delayMs: pollIntervalMs(this.connection),
      mayRepeat: (error) => !once || hasStatus(error, 429),
      signal,
    });
  }

  until<T>(look: () => Promise<T | undefined | false>, wait: Wait): Promise<T> {
    return waitAtMost(this.connection, 'the Compute Classic console', look, wait);
  }

  private async withCookie<T>({ signal }: CallOptions, work: (cookie: string) => Promise<T>): Promise<T> {
    const cookie = await this.session.get({ signal });
    return work(cookie).catch(async (error: unknown) => {
      if (!hasStatus(error, 401)) throw error;
      this.session.invalidate(cookie);
      return work(await this.session.get({ signal }));
    });
  }

  private async logIn(): Promise<{ value: string; lifetimeMs: number }> {
    const body = { user: this.home, password: this.connection.password };
    const { cookies } = await this.send('POST', '/authenticate/', {}, { body });
    const [line = '', value] = cookies.map((each) => /^nimbula=([^;]+).*/.exec(each)).find(Boolean) ?? [];
    if (!value)
      throw new DroverError('AUTH_FAILED', 'OCI Classic gave no cookie for the login. Check api_endpoint.');
    this.cookie = value;
    return { value, lifetimeMs: Number(/max-age=(\d+)/i.exec(line)?.[1]) * 1000 || cookieLifetimeMs };
  }

  private async send(
    method: HttpMethod,
    path: string,
    headers: Record<string, string>,
    { body, signal }: Call,
  ): Promise<{ text: string; cookies: string[] }> {
    const reply = await this.http.send({
      method,
      url: new URL(this.connection.api_endpoint + path),
      headers: { accept: mediaType, ...(body && { 'content-type': mediaType }), ...headers },
      body: body && JSON.stringify(body),
      signal,
    });
    const text = String(await collect(reply));
    if (reply.status >= 300)
      throw refusal(`OCI Classic: ${method} ${path}`, reply.status, reasonOf(text), fixes);
    return { text, cookies: reply.headers['set-cookie'] ?? [] };
  }
}
