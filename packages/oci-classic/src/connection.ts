import { type ApiSettings, apiShape, withAbsoluteCa } from '@drover/core/http';
import { formOf, httpUrl, name, option } from '@drover/core/options';
import { type Findings, parseDocument } from '@drover/core/toolkit';
import { z } from 'zod';

/** How to log in to one site of an identity domain. */
export interface OciClassicConnection extends ApiSettings {
  /** The site's REST endpoint, such as `https://compute.eucom-north-1.oraclecloud.com/`. */
  api_endpoint: string;
  /** The domain's id, or under IDCS the service instance's. `Compute-` may stand before it. */
  identity_domain: string;
  /** Such as `user@example.com`. */
  username: string;
  password: string;
  /** Has no effect: no data goes through object storage by Drover's hand. */
  storage_api_endpoint?: string;
  /** Has no effect, for the same reason. */
  storage_auth_endpoint?: string;
}

const namePart = z.string().regex(/^[^/]+$/, 'must be a plain name, without slashes');

export const connectionSchema: z.ZodType<OciClassicConnection> = formOf(
  z.strictObject({
    api_endpoint: httpUrl.describe("The site's REST endpoint."),
    identity_domain: namePart.describe("The identity domain's id."),
    username: namePart.describe('Such as user@example.com.'),
    password: name.describe("That user's password."),
    storage_api_endpoint: option(httpUrl, 'Has no effect: object storage is not called.'),
    storage_auth_endpoint: option(httpUrl, 'Has no effect: object storage is not called.'),
    ...apiShape,
  }),
);

export function resolveConnection(document: unknown, baseFolder: string): OciClassicConnection {
  const connection = parseDocument(connectionSchema, document ?? {}, 'oci-classic connection');
  const { origin, pathname } = new URL(connection.api_endpoint);
  return {
    ...withAbsoluteCa(connection, baseFolder),
    api_endpoint: origin + pathname.replace(/\/+$/, ''),
    identity_domain: connection.identity_domain.replace(/^Compute-/, ''),
  };
}

export function checkConnection(connection: OciClassicConnection, findings: Findings): void {
  for (const key of ['storage_api_endpoint', 'storage_auth_endpoint'] as const)
    if (connection[key]) findings.noEffect(key, 'since disks travel through workers, not object storage');
}
