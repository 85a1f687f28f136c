import { type CallOptions, DroverError } from '@drover/core';
import {
  collect,
  HttpClient,
  type HttpReply,
  type HttpRequest,
  hasStatus,
  httpSettingsOf,
  pollIntervalMs,
  summaryOf,
  unlessRefused,
  urlPath,
  type Wait,
  waitAtMost,
} from '@drover/core/http';
import { type Renewable, renewable, retry } from '@drover/core/toolkit';
import type { Connection } from '../connection.js';
import { ensureIdentity, trustRequest } from './identity.js';
import { type Facts, type Operation, statusCodes } from './objects.js';
import { type Envelope, parseEnvelope, refusalOf } from './replies.js';

export interface Call extends Omit<HttpRequest, 'url'> {
  query?: Record<string, string | undefined>;
  json?: object;
}

export interface Change extends Call {
  /** Names it in errors, such as `Creating the volume`. */
  action: string;
  /** Whether it may copy a disk's data. */
  copiesData?: boolean;
}

/** One project of one server. */
export class Server {
  readonly http: HttpClient;
  private readonly known: Renewable<Facts>;

  constructor(
    readonly connection: Connection,
    readonly project: string,
  ) {
    const { socket: socketPath, client_cert: cert, client_key: key, thumbprint } = connection;
    this.http = new HttpClient({
      ...{ ...httpSettingsOf(connection), socketPath, cert, key, thumbprint },
      secrets: () => this.secrets(),
      trustFix: 'If "lxc info" shows the same, give it as thumbprint.',
      connectionFix: socketPath && 'Check that the server runs, and that this user is in its group.',
    });
    this.known = renewable(async () => ({ value: await this.introduce(), lifetimeMs: 60 * 60_000 }));
  }

  secrets(): string[] {
    const { trust_token, trust_password, bearer_token } = this.connection;
    return [trust_token, trust_password, bearer_token].filter((each) => each !== undefined);
  }

  /** What the server says of itself. The first call makes it trust us, if it has to and can. */
  facts(call: CallOptions): Promise<Facts> {
    return this.known.get(call);
  }

  async has(extension: string, call: CallOptions): Promise<boolean> {
    return (await this.facts(call)).api_extensions.includes(extension);
  }

  async isIncus(call: CallOptions): Promise<boolean> {
    return (await this.facts(call)).environment?.server === 'incus';
  }

  urlOf(path: string, query: Call['query'] = {}): URL {
    const url = new URL(`${this.connection.url}/1.0${path}`);
    for (const [name, value] of Object.entries({ project: this.project, ...query }))
      if (value) url.searchParams.set(name, value);
    return url;
  }

  get headers(): Record<string, string> {
    return this.connection.bearer_token ? { authorization: `Bearer ${this.connection.bearer_token}` } : {};
  }

  retrying<T>(
    work: () => Promise<T>,
    { signal }: CallOptions,
    mayRepeat?: (error: DroverError) => boolean,
  ): Promise<T> {
    return retry(work, { attempts: 4, delayMs: pollIntervalMs(this.connection), signal, mayRepeat });
  }

  until<T>(look: () => Promise<T | undefined | false>, wait: Wait): Promise<T> {
    return waitAtMost(this.connection, 'LXD', look, wait);
  }

  async get<T>(path: string, { signal, query }: Call): Promise<T> {
    await this.facts({ signal });
    return (await this.retrying(() => this.exchange<T>(path, { signal, query }), { signal })).metadata;
  }

  /** Resolves to `undefined` if there is no such thing. */
  find<T>(path: string, call: Call): Promise<T | undefined> {
    return unlessRefused(this.get<T>(path, call), 404);
  }

  /** Rejects unless the project can be seen. Without it, everything in it gives 404 as if it had been deleted. */
  async requireProject({ signal }: CallOptions): Promise<void> {
    if (await this.find(urlPath`/projects/${this.project}`, { signal })) return;
    throw new DroverError(
      'NOT_FOUND',
      `The server shows no project ${this.project}. Check the address, and that this identity still has access to it.`,
    );
  }

  async list<T>(path: string, { signal, query }: Call): Promise<T[]> {
    return (await this.get<T[] | null>(path, { signal, query: { ...query, recursion: '1' } })) ?? [];
  }

  /** Makes a change, and waits for it where the server makes an operation of it. Releases differ in which they do. */
  async change(path: string, change: Change): Promise<void> {
    const { method = 'POST', signal, body } = change;
    await this.facts({ signal });
    // Cut short, a change could still land after the cleanup. An upload that is cut short does not.
    const send = (): Promise<Envelope<Operation>> =>
      this.exchange(path, { ...change, method, signal: body ? signal : undefined });
    // What a POST creates may exist although it failed, and only a cleanup can tell.
    const { type, metadata } = await this.retrying(
      send,
      change,
      (error) => !body && (method !== 'POST' || hasStatus(error, 429, 500, 503)),
    );
    const failure = type === 'async' && (await this.failureOf(metadata, change));
    if (failure === undefined)
      throw new DroverError(
        'PLATFORM_FAILED',
        `${change.action} has ended, and the server has forgotten how.`,
        { retryable: true },
      );
    if (failure)
      throw new DroverError(
        /no space/i.test(failure) ? 'NO_SPACE' : 'PLATFORM_FAILED',
        `${change.action} failed: ${summaryOf(failure)}.`,
      );
  }

  /** Success if it is gone already. */
  async delete(path: string, change: Omit<Change, 'method'>): Promise<void> {
    await unlessRefused(this.change(path, { ...change, method: 'DELETE' }), 404);
  }

  /**
   * Waits for whatever a run that was cancelled or killed had begun on a thing of that name.
   *
   * @param wait `copiesData: false` gives it the shorter time limit.
   * @param unnamed The description of operations that may concern it although they name nothing.
   */
  async settle(name: string, wait: Omit<Wait, 'explain'>, unnamed?: RegExp): Promise<void> {
    const { signal, copiesData = true } = wait;
    const byState = await this.get<Record<string, Operation[]>>('/operations', {
      signal,
      query: { recursion: '1' },
    });
    for (const operation of [...(byState.pending ?? []), ...(byState.running ?? [])]) {
      const { resources, metadata, description = 'An operation' } = operation;
      const subjects = [
        ...Object.values(resources ?? {}),
        metadata?.entity_url,
        metadata?.original_entity_url,
      ]
        .flat()
        .flatMap((url) => url?.split(/[/?]|%2F/) ?? []);
      const concerns =
        subjects.length > 0 ? subjects.includes(encodeURIComponent(name)) : unnamed?.test(description);
      if (concerns && operation.class === 'task')
        await this.failureOf(operation, { action: description, copiesData, signal });
    }
  }

  /** Resolves to a reply that is no error. */
  async send(path: string, { query, json, headers, method = 'GET', body, signal }: Call): Promise<HttpReply> {
    const url = this.urlOf(path, query);
    const type = json && { 'content-type': 'application/json' };
    const reply = await this.http.send({
      method,
      url,
      headers: { ...this.headers, ...type, ...headers },
      body: json ? JSON.stringify(json) : body,
      signal,
    });
    if (reply.status < 300) return reply;
    throw refusalOf(`${method} ${url.pathname}`, reply.status, await collect(reply, 2 ** 20));
  }

  private async exchange<T>(path: string, call: Call): Promise<Envelope<T>> {
    const envelope = parseEnvelope<T>(await collect(await this.send(path, call)));
    if (envelope?.type) return envelope;
    throw new DroverError(
      'PLATFORM_FAILED',
      `${this.connection.socket ?? this.connection.url} does not answer as LXD does. Check the address.`,
    );
  }

  /** Gives an empty text for a success, and `undefined` if the operation is no longer known. */
  private async failureOf(
    { id }: Operation,
    { action, copiesData, signal }: Change,
  ): Promise<string | undefined> {
    const timeout = String(Math.ceil(Math.min((this.connection.request_timeout_seconds ?? 180) / 2, 10)));
    const look = async (): Promise<{ failure?: string } | false> => {
      // Some releases answer the wait for an operation that failed or goes on with an error, so it is looked at then.
      const waited = await unlessRefused(
        this.get<Operation>(urlPath`/operations/${id}/wait`, { signal, query: { timeout } }),
        400,
        404,
        409,
        500,
        504,
      );
      const operation = waited ?? (await this.find<Operation>(urlPath`/operations/${id}`, { signal }));
      if (!operation) return {};
      const { status_code: code, err } = operation;
      return (
        code >= statusCodes.success && {
          failure: code === statusCodes.success ? '' : err || 'it was cancelled',
        }
      );
    };
    return (await this.until(look, { signal, copiesData, explain: () => `${action} has not ended` })).failure;
  }

  private async introduce(): Promise<Facts> {
    const { trust_token: token, trust_password: password } = this.connection;
    await ensureIdentity(this.connection);
    const query = { project: undefined };
    const ask = async (): Promise<Facts> =>
      (await this.retrying(() => this.exchange<Facts>('', { query }), {})).metadata;
    let facts = await ask();
    if (facts.auth !== 'trusted' && (token ?? password)) {
      const [path, json] = trustRequest(this.connection, facts);
      // An identity's token that is used or expired gets a 500.
      const isSpent = (error: unknown): boolean =>
        hasStatus(error, 400, 403, 409) ||
        (hasStatus(error, 500) && /pending TLS identity/.test(String(error)));
      await this.exchange(path, { method: 'POST', query, json }).catch(
        (error: unknown) => isSpent(error) || Promise.reject(error),
      );
      facts = await ask();
    }
    if (facts.auth === 'trusted') return facts;
    const cause = token ? 'The token may be used or expired.' : password ? 'The password may be wrong.' : '';
    throw new DroverError(
      'AUTH_FAILED',
      `${this.connection.url} does not trust us. ${cause} Give a new trust_token from "lxc config trust add".`,
    );
  }
}
