import {
  collect,
  HttpClient,
  type HttpMethod,
  hasStatus,
  httpSettingsOf,
  pollIntervalMs,
} from '@drover/core/http';
import { retry } from '@drover/core/toolkit';
import type { RequestSigner, HttpClient as SdkHttpClient, HttpRequest as SdkRequest } from 'oci-common';
import { type Credentials, readCredentials } from '../connection/credentials.js';
import type { Connection } from '../connection/resolve.js';
import { refusalOf } from './refusals.js';
import { loadCommon } from './sdk.js';

interface Identity extends Credentials {
  signer: RequestSigner;
}

interface Call {
  request: SdkRequest;
  /** Set for uploads, whose body is not signed. */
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

/** Carries the SDK's requests. Its own client takes no CA, deadline or signal. */
export class Transport {
  private readonly http: HttpClient;
  private identity: Identity | undefined;

  constructor(private readonly connection: Connection) {
    const connectionFix = 'Check the network, and the spelling of the region.';
    this.http = new HttpClient({ ...httpSettingsOf(connection), connectionFix });
  }

  secrets(): string[] {
    const { private_key_data, private_key_passphrase } = this.connection;
    const { privateKey, token } = this.identity ?? {};
    return [private_key_data, private_key_passphrase, privateKey, token].filter((each) => each !== undefined);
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

  private async identify(): Promise<Identity> {
    const [credentials, { DefaultRequestSigner }] = [
      await readCredentials(this.connection),
      await loadCommon(),
    ];
    const signer = new DefaultRequestSigner({
      getKeyId: async () => credentials.keyId,
      getPrivateKey: () => credentials.privateKey,
      getPassphrase: () => null,
    });
    this.identity = { ...credentials, signer };
    return this.identity;
  }

  private async send(call: Call): Promise<Response> {
    const used = this.identity ?? (await this.identify());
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
    { signer, fix }: Identity,
  ): Promise<Response> {
    const [url, headers, { method }] = [new URL(request.uri), new Headers(request.headers), request];
    // The SDK drops a body of "{}", which OCI asks for.
    const body: string | Uint8Array | undefined = request.body ?? (method === 'PUT' ? '{}' : undefined);
    await signer.signHttpRequest({ method, headers, uri: url.href, body }, excludesBody);
    const sent = { method: method as HttpMethod, url, headers: Object.fromEntries(headers), body, signal };
    const reply = await this.http.send(sent);
    const [{ status }, text] = [reply, String(await collect(reply))];
    if (status >= 300) throw refusalOf({ operation, method }, { status, body: text }, fix);
    // The SDK takes even a console's text for JSON.
    const isJson = operation !== 'getConsoleHistoryContent';
    return replyOf({ get: (name) => reply.headers[name.toLowerCase()]?.toString() ?? null }, async () =>
      isJson ? JSON.parse(text) : text,
    );
  }
}
