import { DroverError } from '@drover/core';
import { collect, type HttpClient, type HttpReply, refusal, summaryOf } from '@drover/core/http';
import { blankSecrets } from '@drover/core/toolkit';
import { z } from 'zod';
import type { OvirtConnection } from '../connection.js';

const scope = 'ovirt-app-api';
const logoutTimeoutMs = 10_000;
const tokenReply = z.object({
  access_token: z.string().optional(),
  error: z.string().optional(),
  error_description: z.string().optional(),
});

function post(
  http: HttpClient,
  url: URL,
  form: Record<string, string>,
  signal?: AbortSignal,
): Promise<HttpReply> {
  const headers = { accept: 'application/json', 'content-type': 'application/x-www-form-urlencoded' };
  return http.send({ method: 'POST', url, headers, body: String(new URLSearchParams(form)), signal });
}

function readToken(text: string): z.infer<typeof tokenReply> {
  try {
    return tokenReply.parse(JSON.parse(text));
  } catch {
    return {};
  }
}

export async function logIn(http: HttpClient, { url, username, password }: OvirtConnection): Promise<string> {
  const reply = await post(http, new URL('sso/oauth/token', url), {
    grant_type: 'password',
    scope,
    username,
    password,
  });
  const text = String(await collect(reply, 2 ** 20));
  const { access_token: token, error, error_description: reason = error } = readToken(text);
  if (token) return token;
  if (reason && reply.status < 500 && reply.status !== 429)
    throw new DroverError(
      'AUTH_FAILED',
      `${url} did not accept ${username}: ${summaryOf(blankSecrets(reason, [password]))}. Check the password, and the profile after the @: ` +
        'it is like admin@internal, or with Keycloak admin@ovirt@internalsso.',
    );
  if (reply.status >= 300 && reply.status !== 404)
    throw refusal(`Logging in to ${url}`, reply.status, summaryOf(text));
  throw new DroverError('INVALID_INPUT', `${url} is no oVirt engine. Correct the URL.`);
}

export async function logOut(http: HttpClient, { url }: OvirtConnection, token: string): Promise<void> {
  const signal = AbortSignal.timeout(logoutTimeoutMs);
  await collect(await post(http, new URL('services/sso-logout', url), { scope, token }, signal));
}

/** Where an engine publishes its own certificate authority. */
export const authorityUrl = (apiUrl: string): URL =>
  new URL('services/pki-resource?resource=ca-certificate&format=X509-PEM-CA', apiUrl);
