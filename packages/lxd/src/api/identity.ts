import { generateKeyPair, randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { isPem } from '@drover/core/toolkit';
import type { Connection } from '../connection.js';

const dayMs = 24 * 60 * 60_000;

/** A token can be used once, so the certificate that it makes trusted has to last. No file is ever replaced. */
export async function ensureIdentity({
  client_cert,
  client_key,
  trust_token,
  trust_password,
}: Connection): Promise<void> {
  if (!client_cert || !client_key || !(trust_token ?? trust_password)) return;
  if ([client_cert, client_key].some((each) => isPem(each) || existsSync(each))) return;
  const { default: forge } = await import('node-forge');
  const { privateKey } = await promisify(generateKeyPair)('rsa', { modulusLength: 3072 });
  const keyPem = String(privateKey.export({ type: 'pkcs1', format: 'pem' }));
  const [key, certificate] = [forge.pki.privateKeyFromPem(keyPem), forge.pki.createCertificate()];
  const name = [{ name: 'commonName', value: 'drover' }];
  certificate.publicKey = forge.pki.setRsaPublicKey(key.n, key.e);
  certificate.serialNumber = `01${randomBytes(15).toString('hex')}`;
  certificate.validity = {
    notBefore: new Date(Date.now() - dayMs),
    notAfter: new Date(Date.now() + 3650 * dayMs),
  };
  certificate.setSubject(name);
  certificate.setIssuer(name);
  certificate.setExtensions([{ name: 'extKeyUsage', clientAuth: true }]);
  certificate.sign(key, forge.md.sha256.create());
  for (const [path, content] of [
    [client_key, keyPem],
    [client_cert, forge.pki.certificateToPem(certificate)],
  ] as const) {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await writeFile(path, content, { mode: 0o600, flag: 'wx', flush: true });
  }
}
