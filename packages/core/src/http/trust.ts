import { createHash, type X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import {
  type ConnectionOptions,
  checkServerIdentity,
  connect,
  createSecureContext,
  type SecureContext,
  type TLSSocket,
} from 'node:tls';
import { DroverError } from '../errors.js';
import { readPem } from '../toolkit/tls-trust.js';

/** Whom a client trusts, and who it says it is. Each certificate or key is PEM text or a path. */
export interface TrustSettings {
  /** Default: the usual authorities. */
  cacert?: string | undefined;
  cert?: string | undefined;
  /** Default: the one in `cert`. */
  key?: string | undefined;
  /** The SHA-1 or SHA-256 of the one certificate to accept, whoever signed it and whatever it names. It wins. */
  thumbprint?: string | undefined;
  /** The name that the certificate must have. Default: the URL's host. */
  serverName?: string | undefined;
  /** Accepts any certificate. Default `false`. */
  allowUntrusted?: boolean | undefined;
  /** What to do about a certificate that is not trusted, as a sentence. */
  trustFix?: string | undefined;
}

export async function secureContextOf({ cacert, cert, key = cert }: TrustSettings): Promise<SecureContext> {
  const files = {
    ca: cacert && (await readPem(cacert, 'cacert')),
    cert: cert && (await readPem(cert, 'cert')),
    key: key && (await readPem(key, 'key')),
  };
  try {
    return createSecureContext(files);
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message : String(cause);
    throw new DroverError('INVALID_INPUT', `cert and key cannot be used (${reason}). Give a matching pair.`);
  }
}

function hasThumbprint({ raw }: X509Certificate, thumbprint: string): boolean {
  const digits = thumbprint.replace(/[\s:]/g, '').toLowerCase();
  return (
    digits ===
    createHash(digits.length === 40 ? 'sha1' : 'sha256')
      .update(raw)
      .digest('hex')
  );
}

function objection(socket: TLSSocket, certificate: X509Certificate | undefined, settings: TrustSettings) {
  const { thumbprint, allowUntrusted } = settings;
  if (thumbprint)
    return certificate && hasThumbprint(certificate, thumbprint) ? '' : `it is not ${thumbprint}`;
  if (allowUntrusted || socket.authorized) return '';
  const code = String(socket.authorizationError);
  return code === 'ERR_TLS_CERT_ALTNAME_INVALID'
    ? `it is for ${certificate?.subjectAltName ?? 'another name'}`
    : code.toLowerCase().replaceAll('_', ' ');
}

export function connectTls(
  address: ConnectionOptions,
  secureContext: SecureContext | undefined,
  { serverName = address.host ?? '' }: TrustSettings,
): TLSSocket {
  return connect({
    ...address,
    secureContext,
    servername: isIP(serverName) ? undefined : serverName,
    checkServerIdentity: (_, certificate) => checkServerIdentity(serverName, certificate),
    // Node would refuse a pinned certificate before we could look at it.
    rejectUnauthorized: false,
  });
}

/** Gives the server's certificate, or throws `UNTRUSTED_HOST`. */
export function requireTrust(
  socket: TLSSocket,
  { host, port }: { host: string; port: number },
  settings: TrustSettings,
): X509Certificate | undefined {
  const certificate = socket.getPeerX509Certificate();
  const reason = objection(socket, certificate, settings);
  if (!reason) return certificate;
  const { trustFix = 'Give its CA as cacert, or set allow_untrusted.' } = settings;
  throw new DroverError(
    'UNTRUSTED_HOST',
    `The certificate of ${host}:${port} is not trusted: ${reason}. Its SHA-256 is ${certificate?.fingerprint256}. ${trustFix}`,
  );
}
