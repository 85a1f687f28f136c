import { HttpClient, type HttpReply, type HttpRequest, httpSettingsOf } from '@drover/core/http';
import type { Connection } from '../connection/resolve.js';

export type JsonRequest = Omit<HttpRequest, 'body'> & { json?: object | undefined };

/** A client for JSON. */
export interface Http {
  /** Sends one request, once. */
  send(request: JsonRequest): Promise<HttpReply>;
  close(): void;
}

export function createHttp(
  connection: Connection,
  secrets: () => string[],
  allowUntrusted = connection.allow_untrusted,
): Http {
  const client = new HttpClient({
    ...httpSettingsOf(connection),
    allowUntrusted,
    secrets,
    cert: connection.cert,
    key: connection.key,
    connectionFix: 'Check the network, auth_url and interface_name.',
  });
  return {
    send: ({ json, headers, ...request }) =>
      client.send({
        ...request,
        headers: {
          accept: 'application/json',
          ...(json && { 'content-type': 'application/json' }),
          ...headers,
        },
        body: json && JSON.stringify(json),
      }),
    close: () => client.close(),
  };
}
