import { createHash, createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { DroverError } from '@drover/core';
import { decodeText, readPem, toDroverError } from '@drover/core/toolkit';
import type { Connection } from './resolve.js';

/** What requests are signed with. */
export interface Credentials {
  keyId: string;
  key: KeyObject;
  token?: string;
  /** What to do if OCI does not accept them, as a sentence. */
  fix: string;
}

async function readKey({
  private_key_data,
  key_file = '',
  private_key_passphrase,
}: Connection): Promise<KeyObject> {
  const option = private_key_data ? 'private_key_data' : 'key_file';
  // A form or an environment variable often holds its line ends as two characters.
  const pem = private_key_data?.replaceAll('\\n', '\n').trim() ?? (await readPem(key_file, option));
  let key: KeyObject | undefined;
  try {
    key = createPrivateKey({ key: pem, passphrase: private_key_passphrase ?? '' });
  } catch {
    const fix = private_key_passphrase
      ? 'private_key_passphrase does not open it. Correct that'
      : 'has no passphrase here. Give its private_key_passphrase';
    if (pem.includes('ENCRYPTED'))
      throw new DroverError('INVALID_INPUT', `${option} is encrypted, and ${fix}.`);
  }
  if (key?.asymmetricKeyType === 'rsa') return key;
  throw new DroverError(
    'INVALID_INPUT',
    `${option} is no private RSA key in PEM. Use the user's API signing key, not its public half or an SSH key.`,
  );
}

async function readToken(path: string): Promise<string> {
  const bytes = await readFile(path).catch((error: unknown) => {
    throw toDroverError(error, 'Reading security_token_file');
  });
  const token = decodeText(bytes, path).trim();
  if (/^[\w.=-]+$/.test(token)) return token;
  throw new DroverError('INVALID_INPUT', `${path} holds no session token. Run "oci session authenticate".`);
}

/** @throws `INVALID_INPUT` or `NOT_FOUND`, for a key or a token that cannot be used. */
export async function readCredentials(connection: Connection): Promise<Credentials> {
  const { tenancy, user, region, security_token_file: tokenFile } = connection;
  const key = await readKey(connection);
  if (tokenFile) {
    const token = await readToken(tokenFile);
    return { keyId: `ST$${token}`, key, token, fix: 'Renew the session with "oci session refresh".' };
  }
  const digest = createHash('md5')
    .update(createPublicKey(key).export({ type: 'spki', format: 'der' }))
    .digest('hex');
  const fingerprint = digest.replace(/..(?!$)/g, '$&:');
  if ((connection.fingerprint?.toLowerCase().replace(/[:\s]/g, '') ?? digest) !== digest)
    throw new DroverError(
      'INVALID_INPUT',
      `fingerprint is not that of the key, which has ${fingerprint}. Use the key that belongs to it, or leave it out.`,
    );
  const fix =
    `Check that the user has an API key with the fingerprint ${fingerprint}, that the tenancy is subscribed to ` +
    `${region}, and that this host's clock is right to five minutes.`;
  return { keyId: `${tenancy}/${user}/${fingerprint}`, key, fix };
}
