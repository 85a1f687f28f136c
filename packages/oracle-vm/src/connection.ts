import { isIPv6 } from 'node:net';
import { type ApiSettings, apiShape, withAbsoluteCa } from '@drover/core/http';
import { formOf, httpUrl, name, option, positive } from '@drover/core/options';
import { parseDocument } from '@drover/core/toolkit';
import { z } from 'zod';

/** How to log in to an Oracle VM Manager. Give either `host` or `url`. */
export interface OracleVmConnection extends ApiSettings {
  /** The manager's name or address. */
  host?: string;
  /** Goes with `host`. Default 7002. */
  port?: number;
  /** Such as `https://ovmm.example.com:7002/ovm/core/wsapi/rest`. The port and the path may be left out. */
  url?: string;
  username: string;
  password: string;
}

export type ResolvedConnection = OracleVmConnection & { url: string };

const defaultPort = 7002;
const bracketed = (host: string): string => (isIPv6(host) ? `[${host}]` : host);
const hostName = z
  .string()
  .refine(
    (host) =>
      /^([\w.-]+|\[[\da-f:.]+\])$/i.test(bracketed(host)) && URL.canParse(`https://${bracketed(host)}`),
    'must be a name or an address alone; a URL goes in url',
  );

export const connectionSchema: z.ZodType<OracleVmConnection> = formOf(
  z
    .strictObject({
      host: option(hostName, "The manager's name or address."),
      port: option(
        positive.refine((port) => port < 2 ** 16, 'must be at most 65535'),
        'Goes with host. Default 7002.',
      ),
      url: option(httpUrl, 'In place of host and port, such as https://ovmm.example.com:7002.'),
      username: z
        .string()
        .regex(/^[^:]+$/, 'must hold no colon')
        .describe("The manager's user."),
      password: name.describe("That user's password."),
      ...apiShape,
    })
    .refine(({ host, port, url }) => (url ? !host && !port : host), 'Give either url, or host and port.'),
);

export function resolveConnection(document: unknown, baseFolder: string): ResolvedConnection {
  const connection = parseDocument(connectionSchema, document ?? {}, 'oracle-vm connection');
  const { host = '', port = defaultPort, url: given = `https://${bracketed(host)}:${port}` } = connection;
  const url = new URL(given);
  // A parsed URL does not tell `:443` from no port.
  if (!/^[^/]*\/\/[^/?#]*:\d+([/?#]|$)/.test(given)) url.port = String(defaultPort);
  const prefix = /^.*?(?=\/ovm(\/|$))/.exec(url.pathname)?.[0] ?? url.pathname.replace(/\/+$/, '');
  return { ...withAbsoluteCa(connection, baseFolder), url: `${url.origin}${prefix}/ovm/core/wsapi/rest` };
}
