import { generateKeyPairSync, randomBytes, X509Certificate } from 'node:crypto';
import forge from 'node-forge';

const keys = generateKeyPairSync('rsa', { modulusLength: 2048 });

/** A self-signed certificate, by default for loopback. All share one key, which is slow to make. */
export function selfSigned(altNames = [{ type: 7, ip: '127.0.0.1' }]) {
  const key = keys.privateKey.export({ type: 'pkcs1', format: 'pem' });
  const privateKey = forge.pki.privateKeyFromPem(key);
  const certificate = forge.pki.createCertificate();
  const name = [{ name: 'commonName', value: `test ${randomBytes(4).toString('hex')}` }];
  certificate.publicKey = forge.pki.setRsaPublicKey(privateKey.n, privateKey.e);
  certificate.validity = { notBefore: new Date(Date.now() - 6e7), notAfter: new Date(Date.now() + 6e8) };
  certificate.setSubject(name);
  certificate.setIssuer(name);
  certificate.setExtensions([{ name: 'subjectAltName', altNames }]);
  certificate.sign(privateKey, forge.md.sha256.create());
  const cert = forge.pki.certificateToPem(certificate).replaceAll('\r', '');
  const { fingerprint: sha1, fingerprint256: sha256 } = new X509Certificate(cert);
  return { key, cert, sha1, sha256 };
}
