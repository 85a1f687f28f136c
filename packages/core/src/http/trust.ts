import { createHash, type X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { connect, createSecureContext, type SecureContext, type TLSSocket } from 'node:tls';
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

/** Connects, and resolves only once the server is trusted, so that no byte of a request reaches an impostor. */
export function connectTrusted(
  place: { host: string; port: number; timeoutMs: number },
  secureContext: SecureContext,
  settings: TrustSettings,
  onSocket: (socket: TLSSocket) => void,
): Promise<{ socket: TLSSocket; certificate: X509Certificate | undefined }> {
  const { host, port, timeoutMs } = place;
  const servername = isIP(host) ? undefined : host;
  // Node would refuse a pinned certificate before we could look at it.
  const socket = connect({ host, port, servername, secureContext, rejectUnauthorized: false });
  onSocket(socket);
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => socket.destroy(new Error(`no answer in ${timeoutMs} ms`)), timeoutMs);
    socket.on('error', reject).once('close', () => {
      clearTimeout(timer);
      reject(new Error('it was closed'));
    });
    socket.once('secureConnect', () => {
      clearTimeout(timer);
      const certificate = socket.getPeerX509Certificate();
      const reason = objection(socket, certificate, settings);
      if (!reason) return resolve({ socket, certificate });
      const { trustFix = 'Give its CA as cacert, or set allow_untrusted.' } = settings;
      const message =
        `The certificate of ${host}:${port} is not trusted: ${reason}. ` +
        `Its SHA-256 is ${certificate?.fingerprint256}. ${trustFix}`;
      reject(new DroverError('UNTRUSTED_HOST', message));
      socket.destroy();
    });
  });
}
