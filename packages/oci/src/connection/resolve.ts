import { DroverError } from '@drover/core';
import { pemOrPath, withAbsoluteCa } from '@drover/core/http';
import { parseDocument } from '@drover/core/toolkit';
import { readProfile } from './config-file.js';
import { connectionSchema, type OciConnection } from './schema.js';

/** A connection that is complete, with absolute paths. */
export type Connection = OciConnection & { region: string; tenancy: string };

function fromConfigFile(given: OciConnection, baseFolder: string): OciConnection {
  const { env } = process;
  const hasKey = Boolean(given.private_key_data ?? given.key_file);
  if (hasKey && !given.config_file && !given.profile) return {};
  const path = given.config_file ?? (env.OCI_CONFIG_FILE || env.OCI_CLI_CONFIG_FILE || '~/.oci/config');
  const stored = readProfile(
    pemOrPath(path, baseFolder),
    given.profile ?? (env.OCI_CLI_PROFILE || 'DEFAULT'),
  );
  // What the file says of its own key is not true of another.
  return hasKey ? { region: stored.region, tenancy: stored.tenancy, user: stored.user } : stored;
}

function problemsOf({ region = '', tenancy = '', user = '', ...rest }: OciConnection): string[] {
  const checks: [isMet: unknown, problem: string][] = [
    [/^[a-z0-9]+(-[a-z0-9]+)*$/i.test(region), 'region: must be a name such as us-phoenix-1'],
    [/^ocid1\.tenancy\.[\w.-]+$/.test(tenancy), 'tenancy: must be an OCID that starts with ocid1.tenancy.'],
    [
      rest.security_token_file || /^ocid1\.user\.[\w.-]+$/.test(user),
      'user: must be an OCID that starts with ocid1.user.',
    ],
    [Boolean(rest.private_key_data) !== Boolean(rest.key_file), 'give either private_key_data or key_file'],
  ];
  return checks.filter(([isMet]) => !isMet).map(([, problem]) => `\n  ${problem}`);
}

/** @throws `INVALID_INPUT`, or `NOT_FOUND` for a missing config file or profile. */
export function resolveConnection(document: unknown, baseFolder: string): Connection {
  const given = withAbsoluteCa(parseDocument(connectionSchema, document ?? {}, 'oci connection'), baseFolder);
  const merged = { ...fromConfigFile(given, baseFolder), ...given };
  const problems = problemsOf(merged);
  if (problems.length > 0)
    throw new DroverError('INVALID_INPUT', `Invalid oci connection:${problems.join('')}`);
  const { region = '', tenancy = '', key_file, security_token_file } = merged;
  return {
    ...merged,
    tenancy,
    region: region.toLowerCase(),
    key_file: key_file && pemOrPath(key_file, baseFolder),
    security_token_file: security_token_file && pemOrPath(security_token_file, baseFolder),
  };
}
