import { type CallOptions, DroverError } from '@drover/core';
import {
  collect,
  HttpClient,
  type HttpMethod,
  hasStatus,
  httpSettingsOf,
  pollIntervalMs,
  RefusedCall,
  refusal,
  summaryOf,
  urlPath,
  type Wait,
  waitAtMost,
} from '@drover/core/http';
import { retry } from '@drover/core/toolkit';
import { z } from 'zod';
import type { ResolvedConnection } from '../connection.js';
import { idsSchema, type Kind, type Models, schemas } from './models.js';

const fixes = {
  401: 'Check username and password. The manager locks an account after a few wrong tries.',
  403: "The user must be one of the manager's administrators.",
};

export const pathOf = (kind: Kind, id: string): string => urlPath`/${kind}/${id}`;

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** The manager words its own objections as JSON, also under status 500. Those do not pass with time. */
function refusalOf(call: string, status: number, text: string): RefusedCall {
  const { message }: { message?: unknown } = Object(parseJson(text));
  const isOwn = typeof message === 'string';
  const error = refusal(`Oracle VM: ${call}`, status, summaryOf(isOwn ? message : text), fixes);
  return isOwn && status === 500 ? new RefusedCall(status, error.code, error.message) : error;
}

/** The REST API of one Oracle VM Manager, as one user. */
export class Manager {
  private readonly http: HttpClient;
  private readonly token: string;

  constructor(readonly connection: ResolvedConnection) {
    this.token = Buffer.from(`${connection.username}:${connection.password}`).toString('base64');
    this.http = new HttpClient({
      ...httpSettingsOf(connection),
      secrets: () => this.secrets(),
      connectionFix: "Check the network, and the manager's host and port.",
    });
  }

  secrets(): string[] {
    return [this.connection.password, this.token];
  }

  async close(): Promise<void> {
    this.http.close();
  }

  /**
   * Waits until the manager runs. Before that, it may not know all of its objects.
   *
   * @returns The time by its own clock, in milliseconds.
   */
  async ready({ signal }: CallOptions): Promise<number> {
    let state = 'absent';
    const look = async (): Promise<number | undefined> => {
      const [self] = await this.list('Manager', { signal }).catch((error: unknown) => {
        if (!hasStatus(error, 404)) throw error;
        throw new DroverError(
          'INVALID_INPUT',
          `No Oracle VM Manager answers at ${this.connection.url}. Check the connection, and that the manager has started.`,
          { cause: error },
        );
      });
      state = self?.managerRunState ?? state;
      return state === 'RUNNING' ? self?.managerTime : undefined;
    };
    return this.until(look, { signal, explain: () => `The manager is ${state}, and not RUNNING,` });
  }

  get<K extends Kind>(kind: K, id: string, call: CallOptions): Promise<Models[K]> {
    return this.read(pathOf(kind, id), schemas[kind], call);
  }

  /** Resolves to `undefined` if there is no such object. A status does not prove that: a manager that restarts gives 404 too. */
  async find<K extends Kind>(kind: K, id: string, call: CallOptions): Promise<Models[K] | undefined> {
    try {
      return await this.get(kind, id, call);
    } catch (error) {
      if (!hasStatus(error, 400, 404, 500)) throw error;
      await this.ready(call);
      const isListed = (await this.ids(kind, call)).some((each) => each.id === id);
      return isListed ? this.get(kind, id, call) : undefined;
    }
  }

  list<K extends Kind>(kind: K, call: CallOptions): Promise<Models[K][]> {
    return this.read(`/${kind}`, z.array(schemas[kind]), call);
  }

  /** Far less to send than the objects themselves. */
  ids(kind: Kind, call: CallOptions): Promise<{ id: string; name: string }[]> {
    return this.read(`/${kind}/id`, idsSchema, call);
  }

  partsOf<K extends 'VmDiskMapping' | 'VirtualNic'>(
    vmId: string,
    kind: K,
    call: CallOptions,
  ): Promise<Models[K][]> {
    return this.read(`${pathOf('Vm', vmId)}/${kind}`, z.array(schemas[kind]), call);
  }

  read<T>(path: string, schema: z.ZodType<T>, { signal }: CallOptions): Promise<T> {
    return this.repeat(() => this.send('GET', path, schema, { signal }), { signal });
  }

  /** Tries again after a failure that may pass. */
  repeat<T>(
    work: () => Promise<T>,
    { signal, mayRepeat }: CallOptions & { mayRepeat?(error: DroverError): boolean },
  ): Promise<T> {
    return retry(work, { attempts: 6, delayMs: pollIntervalMs(this.connection), mayRepeat, signal });
  }

  until<T>(look: () => Promise<T | undefined | false>, wait: Wait): Promise<T> {
    return waitAtMost(this.connection, 'Oracle VM Manager', look, wait);
  }

  /** One request, never repeated. */
  async send<T>(
    method: HttpMethod,
    path: string,
    schema: z.ZodType<T>,
    { body, signal }: CallOptions & { body?: object | undefined },
  ): Promise<T> {
    const reply = await this.http.send({
      method,
      url: new URL(this.connection.url + path),
      headers: {
        accept: 'application/json',
        'content-type': 'application/json',
        authorization: `Basic ${this.token}`,
      },
      body: body && JSON.stringify(body),
      signal,
    });
    const text = String(await collect(reply));
    if (reply.status >= 300) throw refusalOf(`${method} ${path}`, reply.status, text);
    const parsed = schema.safeParse(parseJson(text));
    if (parsed.success) return parsed.data;
    throw new DroverError(
      'PLATFORM_FAILED',
      `The reply to ${method} ${path} is not what Oracle VM Manager 3.3 or later sends. Check the connection.`,
      { cause: parsed.error },
    );
  }
}
