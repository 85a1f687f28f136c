import { type CallOptions, DroverError } from '@drover/core';
import { pollIntervalMs, type Wait, waitAtMost } from '@drover/core/http';
import { renewable, retry } from '@drover/core/toolkit';
import { z } from 'zod';
import { type Connection, endpointOf } from '../connection/resolve.js';
import type { OpenstackService } from '../connection/schema.js';
import { createHttp } from './http.js';
import { createSessions, type Session, serviceUrl } from './keystone.js';
import { text } from './replies.js';
import { Service, type ServiceSetup } from './service.js';

/** One project of one cloud. */
export interface Cloud extends Record<OpenstackService, Service> {
  connection: Connection;
  endpoint: string;
  session(options?: CallOptions): Promise<Session>;
  secrets(): string[];
  /** Drops its connections. A later call makes new ones. */
  close(): Promise<void>;
  /** Polls until `look` gives something. */
  until<T>(look: () => Promise<T | undefined | false>, wait: Wait): Promise<T>;
}

/** 2.52 brought tags on new servers, and 2.60 volumes that can be attached twice. Nothing later is needed. */
const [oldestNova, newestNova] = [52, 60];
const keptTokens = 16;

async function negotiateNova(root: Service): Promise<string> {
  const { version, min_version } = await root.get(
    '/',
    'version',
    z.object({ version: text, min_version: text }),
  );
  const minor = (microversion: string): number => Number(microversion.split('.')[1] ?? 0);
  if (minor(version) >= oldestNova)
    return `2.${Math.max(Math.min(minor(version), newestNova), minor(min_version))}`;
  throw new DroverError(
    'UNSUPPORTED',
    `Nova offers microversion ${version || '2.0'}, and 2.${oldestNova} (Pike) is needed. Set nova_endpoint to its /v2.1 URL, or upgrade it.`,
  );
}

/** Contacts nothing until a call is made. */
export function openCloud(connection: Connection): Cloud {
  const tokens: string[] = [];
  const { password, token, application_credential_secret, key, ceph_options } = connection;
  const cephKey = /\bkey\s*=\s*(\S+)/.exec(ceph_options?.ceph_keyring_file ?? '')?.[1];
  const secrets = (): string[] => {
    tokens.splice(0, tokens.length - keptTokens);
    const given = [password, token, application_credential_secret, key?.includes('\n') && key, cephKey];
    return [...given.filter((each) => typeof each === 'string'), ...tokens];
  };
  const http = createHttp(connection, secrets);
  const swiftHttp = createHttp(
    connection,
    secrets,
    connection.allow_untrusted || connection.allow_untrusted_swift,
  );
  const sessions = createSessions(connection, http, tokens);
  const intervalMs = pollIntervalMs(connection);
  const service = (
    title: string,
    name: OpenstackService,
    adjust = (url: string) => url,
    more: Partial<ServiceSetup> = {},
  ) =>
    new Service({
      title,
      http,
      sessions,
      retryDelayMs: intervalMs,
      baseUrl: (session) => adjust(serviceUrl(connection, session, name).replace(/\/+$/, '')),
      ...more,
    });
  const novaRoot = service('Nova', 'nova', (url) => url.replace(/(\/v2(\.1)?)\/[^/]+$/, '$1'));
  const novaVersion = renewable(async () => ({
    value: await negotiateNova(novaRoot),
    lifetimeMs: Number.POSITIVE_INFINITY,
  }));
  return {
    connection,
    endpoint: endpointOf(connection),
    session: (options) =>
      retry(() => sessions.get(options), { attempts: 4, delayMs: intervalMs, ...options }),
    secrets,
    async close() {
      http.close();
      swiftHttp.close();
    },
    nova: service('Nova', 'nova', undefined, {
      headers: async (options) => ({ 'openstack-api-version': `compute ${await novaVersion.get(options)}` }),
    }),
    neutron: service('Neutron', 'neutron', (url) => url.replace(/(\/v2\.0)?$/, '/v2.0')),
    cinder: service('Cinder', 'cinder'),
    glance: service('Glance', 'glance', (url) => url.replace(/(\/v2(\.\d+)?)?$/, '/v2')),
    swift: service('Swift', 'swift', undefined, { http: swiftHttp }),
    until: (look, wait) => waitAtMost(connection, 'OpenStack', look, wait),
  };
}
