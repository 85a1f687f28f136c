import { createHash, sign } from 'node:crypto';
import type { Credentials } from '../connection/credentials.js';

/** What is signed of a request. */
export interface Signable {
  method: string;
  url: URL;
  /** With names in lower case. */
  headers: Record<string, string>;
  body: string | Uint8Array | undefined;
  /** Set for uploads, whose body is not signed. */
  excludesBody: boolean;
}

/**
 * The headers of a request, with OCI's signature. The SDK's signer gives the same, but parses the key anew for each
 * request, which takes several times as long as signing does.
 */
export function signedHeaders(
  { method, url, headers, body = '', excludesBody }: Signable,
  { keyId, key }: Pick<Credentials, 'keyId' | 'key'>,
): Record<string, string> {
  const target = `${method.toLowerCase()} ${url.pathname}${url.search}`;
  const [date, { host }] = [new Date().toUTCString(), url];
  const ofBody = !excludesBody &&
    ['POST', 'PUT', 'PATCH'].includes(method) && {
      'content-type': headers['content-type'] ?? 'application/json',
      'content-length': String(Buffer.byteLength(body)),
      'x-content-sha256': createHash('sha256').update(body).digest('base64'),
    };
  const signed = Object.entries({ 'x-date': date, '(request-target)': target, host, ...ofBody });
  const text = signed.map(([name, value]) => `${name}: ${value}`).join('\n');
  const [names, signature] = [
    signed.map(([name]) => name).join(' '),
    sign('sha256', Buffer.from(text), key).toString('base64'),
  ];
  const authorization = `Signature version="1",keyId="${keyId}",algorithm="rsa-sha256",headers="${names}",signature="${signature}"`;
  return { ...headers, 'x-date': date, host, ...ofBody, authorization };
}
