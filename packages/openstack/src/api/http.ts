import { HttpClient, type HttpReply, type HttpRequest, httpSettingsOf } from '@drover/core/http';
import type { Connection } from '../connection/resolve.js';

export type JsonRequest = Omit<HttpRequest, 'body'> & { json?: object | undefined };

/** Sends one request, once. */
export type Http = (request: JsonRequest) => Promise<HttpReply>;

export function createHttp(connection: Connection, allowUntrusted = connection.allow_untrusted): Http {
  const client = new HttpClient({
    ...httpSettingsOf(connection),
    allowUntrusted,
    cert: connection.cert,
    key: connection.key,
    connectionFix: 'Check the network, auth_url and interface_name.',
  });
  return ({ json, headers, ...request }) =>
    client.send({
      ...request,
      headers: {
        accept: 'application/json',
        ...(json && { 'content-type': 'application/json' }),
        ...headers,
      },
      body: json && JSON.stringify(json),
    });
}
