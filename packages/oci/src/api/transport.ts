import { DroverError } from '@drover/core';
import {
  collect,
  HttpClient,
  type HttpMethod,
  hasStatus,
  httpSettingsOf,
  pollIntervalMs,
  withGrace,
} from '@drover/core/http';
import { retry } from '@drover/core/toolkit';
import type { HttpClient as SdkHttpClient, HttpRequest as SdkRequest } from 'oci-common';
import { type Credentials, readCredentials } from '../connection/credentials.js';
import type { Connection } from '../connection/resolve.js';
import { refusalOf } from './refusals.js';
import { signedHeaders } from './signature.js';

interface Call {
  request: SdkRequest;
  excludesBody: boolean;
  operation: string;
  signal: AbortSignal | undefined;
}

/** With the default interval, these span about two minutes. */
const attempts = 8;

/** The SDK reads no more of a reply than this. */
const replyOf = (headers: Pick<Headers, 'get'>, json: () => Promise<unknown>): Response =>
  ({ status: 200, headers, json }) as Response;

/**
 * The SDK prints each failure that it sees, and strips it of its type. So it is shown a success, whose first use
 * throws the error past it.
 */
function failedReply(error: unknown): Response {
  const fail = (): never => {
    throw error;
  };
  return replyOf({ get: fail }, fail);
}

/** OCI writes `null` for what is absent, which the SDK's types do not allow for. */
function dropNulls(value: unknown): void {
  if (typeof value !== 'object' || value === null) return;
  for (const [key, each] of Object.entries(value))
    if (each === null) Reflect.deleteProperty(value, key);
    else dropNulls(each);
}

function parseReply(text: string, operation: string): unknown {
  try {
    const value: unknown = JSON.parse(text);
    dropNulls(value);
    if (value !== null) return value;
  } catch {}
  // Taken for an empty list, it would say that all we have made is gone.
  throw new DroverError(
    'PLATFORM_FAILED',
    `OCI: the reply to ${operation} holds no JSON. Check endpoints, and whatever stands between this host and OCI.`,
  );
}

/** Carries the SDK's requests. Its own client takes no CA, deadline or signal. */
export class Transport {
  private readonly http: HttpClient;
  private credentials: Credentials | undefined;

  constructor(private readonly connection: Connection) {
    const connectionFix = 'Check the network, and the spelling of the region.';
    this.http = new HttpClient({
      ...httpSettingsOf(connection),
      connectionFix,
      secrets: () => this.secrets(),
    });
  }

  secrets(): string[] {
    const { private_key_data, private_key_passphrase } = this.connection;
    return [private_key_data, private_key_passphrase, this.credentials?.token].filter(
      (each) => each !== undefined,
    );
  }

  /** A client for the SDK whose calls end with `signal`. Repeats keep their `opc-retry-token`, so none makes a twin. */
  clientFor(signal: AbortSignal | undefined): SdkHttpClient {
    const policy = { attempts, delayMs: pollIntervalMs(this.connection), signal };
    return {
      send: (request, excludesBody = false, _service, operation = '') =>
        retry(() => this.send({ request, excludesBody, operation, signal }), policy).catch(failedReply),
    };
  }

  close(): void {
    this.http.close();
  }

  private async identify(): Promise<Credentials> {
    this.credentials = await readCredentials(this.connection);
    return this.credentials;
  }

  private async send(call: Call): Promise<Response> {
    const used = this.credentials ?? (await this.identify());
    try {
      return await this.exchange(call, used);
    } catch (error) {
      if (!hasStatus(error, 401)) throw error;
      // The session may have been renewed, or the key replaced, since they were read.
      const fresh = await this.identify();
      if (fresh.keyId === used.keyId) throw error;
      return this.exchange(call, fresh);
    }
  }

  private async exchange(
    { request, excludesBody, operation, signal }: Call,
    credentials: Credentials,
  ): Promise<Response> {
    const [url, { method }] = [new URL(request.uri), request];
    // The SDK drops a body of "{}", which OCI asks for.
    const body: string | Uint8Array | undefined = request.body ?? (method === 'PUT' ? '{}' : undefined);
    const plain = { method, url, headers: Object.fromEntries(request.headers), body, excludesBody };
    const headers = signedHeaders(plain, credentials);
    const read = async (own: AbortSignal | undefined) => {
      const reply = await this.http.send({ method: method as HttpMethod, url, headers, body, signal: own });
      return { reply, bytes: await collect(reply) };
    };
    const { reply, bytes } = await (method === 'GET' ? read(signal) : withGrace({ signal }, read));
    const { status } = reply;
    if (status >= 300)
      throw refusalOf({ operation, method }, { status, body: String(bytes) }, credentials.fix);
    // The SDK takes even a console's text for JSON. In Latin-1, its length is still its offset.
    const isJson = operation !== 'getConsoleHistoryContent';
    return replyOf({ get: (name) => reply.headers[name.toLowerCase()]?.toString() ?? null }, async () =>
      isJson ? parseReply(String(bytes), operation) : bytes.toString('latin1'),
    );
  }
}
