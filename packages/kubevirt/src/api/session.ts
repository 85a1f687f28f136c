import type { RequestOptions } from 'node:https';
import type { Socket } from 'node:net';
import { type CallOptions, DroverError } from '@drover/core';
import {
  collect,
  HttpClient,
  type HttpMethod,
  type HttpReply,
  httpSettingsOf,
  pollIntervalMs,
  RefusedCall,
  refusal,
  summaryOf,
} from '@drover/core/http';
import { abortable, type RetryOptions, retry } from '@drover/core/toolkit';
import type { KubevirtConnection } from '../connection.js';
import type { Access } from './kubeconfig.js';

export interface Call extends CallOptions {
  method?: HttpMethod;
  query?: Record<string, string | undefined>;
  body?: object;
}

const fixes = {
  401: 'Check the token or the kubeconfig, and that it has not expired.',
  403: 'Grant it; the README of @drover/kubevirt has the role.',
};

function refusalOf(call: string, status: number, body: Buffer): RefusedCall {
  let reason = String(body);
  try {
    reason = String(JSON.parse(reason).message ?? reason);
  } catch {
    // A proxy's page is quoted as it is.
  }
  if (status === 403 && reason.includes('exceeded quota'))
    return new RefusedCall(
      status,
      'QUOTA_EXCEEDED',
      `${summaryOf(reason)}. Free some, or have the quota raised.`,
    );
  return refusal(call, status, summaryOf(reason), fixes);
}

/** Requests to one API server. The client library supplies the credentials, and renews those that run out. */
export class Session {
  private client: { identity: string; http: HttpClient } | undefined;
  private readonly tokens = new Set<string>();

  constructor(
    readonly access: Access,
    readonly connection: KubevirtConnection,
  ) {
    this.keepSecret(access.config.getCurrentUser()?.token);
  }

  keepSecret(secret: string | undefined): void {
    if (secret) this.tokens.add(secret);
    // Tokens come and go for as long as a service runs.
    for (const old of [...this.tokens].slice(1, -255)) this.tokens.delete(old);
  }

  secrets(): string[] {
    return [...this.tokens];
  }

  async close(): Promise<void> {
    this.client?.http.close();
  }

  retrying<T>(
    work: () => Promise<T>,
    { signal, mayRepeat }: Pick<RetryOptions, 'signal' | 'mayRepeat'>,
  ): Promise<T> {
    return retry(work, { attempts: 5, delayMs: pollIntervalMs(this.connection), signal, mayRepeat });
  }

  /** Every change that we make can be repeated, so every call is. */
  async json<T>(path: string, call: Call): Promise<T> {
    const text = String(await this.retrying(async () => collect(await this.send(path, call)), call));
    try {
      return JSON.parse(text || '{}');
    } catch {
      throw new DroverError(
        'PLATFORM_FAILED',
        `${this.access.cluster.server} does not answer as Kubernetes does. Check the URL.`,
      );
    }
  }

  async send(path: string, { method = 'GET', query = {}, body, signal }: Call): Promise<HttpReply> {
    const url = new URL(this.access.cluster.server + path);
    for (const [name, value] of Object.entries(query))
      if (value !== undefined) url.searchParams.set(name, value);
    const { http, headers } = await this.authorize({ signal });
    const type = method === 'PATCH' ? 'application/merge-patch+json' : 'application/json';
    const reply = await http.send({
      method,
      url,
      headers: { ...headers, accept: 'application/json, */*', ...(body && { 'content-type': type }) },
      body: body && JSON.stringify(body),
      // Cut short, a change could still land after the cleanup.
      signal: method === 'GET' ? signal : undefined,
    });
    if (reply.status < 300) return reply;
    throw refusalOf(`${method} ${url.origin}${url.pathname}`, reply.status, await collect(reply, 2 ** 20));
  }

  /** For a WebSocket. */
  async open(): Promise<{ socket: Socket; headers: Record<string, string> }> {
    const { http, headers } = await this.authorize({});
    return { socket: await http.connect(new URL(this.access.cluster.server)), headers };
  }

  private async authorize({
    signal,
  }: CallOptions): Promise<{ http: HttpClient; headers: Record<string, string> }> {
    const options: RequestOptions = {};
    const applying = this.access.config.applyToHTTPSOptions(options).catch((error: unknown) => {
      const reason =
        error instanceof SyntaxError ? 'its plugin did not print JSON' : summaryOf(String(error));
      throw new DroverError(
        'AUTH_FAILED',
        `The kubeconfig gave no credentials: ${reason}. Try it with kubectl.`,
      );
    });
    await abortable(applying, signal);
    const headers = Object.fromEntries(
      Object.entries(options.headers ?? {}).map(([name, value]) => [name, String(value).trim()]),
    );
    if (options.auth) headers.Authorization ??= `Basic ${btoa(options.auth)}`;
    this.keepSecret(headers.Authorization?.split(' ')[1]);
    const [cacert, cert, key] = [options.ca, options.cert, options.key].map((pem) => pem?.toString());
    // A plugin may give another certificate each time that it runs.
    const identity = `${cacert}${cert}`;
    if (this.client?.identity !== identity) {
      const { cluster } = this.access;
      const own = httpSettingsOf(this.connection);
      const trust = {
        cacert: own.cacert ?? cacert,
        allowUntrusted: own.allowUntrusted ?? cluster.skipTLSVerify,
      };
      const secrets = (): string[] => this.secrets();
      this.client = {
        identity,
        http: new HttpClient({ ...own, ...trust, cert, key, secrets, serverName: cluster.tlsServerName }),
      };
    }
    return { http: this.client.http, headers };
  }
}
