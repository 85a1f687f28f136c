import { createHash, createPublicKey, generateKeyPairSync, verify } from 'node:crypto';

export class Refusal extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

export const notFound = () =>
  new Refusal(404, 'NotAuthorizedOrNotFound', 'Authorization failed or requested resource not found.');

export function must(
  isMet,
  message: string,
  status = 400,
  code = status === 409 ? 'IncorrectState' : 'InvalidParameter',
) {
  if (!isMet) throw new Refusal(status, code, message);
}

export function newKey() {
  // OCI asks for 2,048 bits, which only take longer.
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 1024 });
  const publicKey = createPublicKey(privateKey);
  const digest = createHash('md5').update(publicKey.export({ type: 'spki', format: 'der' }));
  const pem = String(privateKey.export({ type: 'pkcs8', format: 'pem' }));
  return { privateKey, publicKey, pem, fingerprint: digest.digest('hex').match(/../g).join(':') };
}

/** OCI's rules for a request's signature. `keys` has the public key of each key id. */
export function isSigned({ method, url, headers }, body: Buffer, keys) {
  const fields = Object.fromEntries(
    [...(headers.authorization ?? '').matchAll(/(\w+)="([^"]*)"/g)].map(([, key, value]) => [key, value]),
  );
  const [key, signed] = [keys.get(fields.keyId), fields.headers?.toLowerCase().split(' ') ?? []];
  const isUpload = method === 'PUT' && url.includes('/o/');
  const signsBody = ['POST', 'PUT'].includes(method) && !isUpload;
  const needed = [
    '(request-target)',
    'host',
    'x-date',
    ...(signsBody ? ['content-type', 'content-length', 'x-content-sha256'] : []),
  ];
  if (!key || fields.version !== '1' || fields.algorithm !== 'rsa-sha256') return false;
  if (!needed.every((name) => signed.includes(name))) return false;
  if (!(Math.abs(Date.parse(headers['x-date']) - Date.now()) < 5 * 60_000)) return false;
  if (signsBody && headers['x-content-sha256'] !== createHash('sha256').update(body).digest('base64'))
    return false;
  const lines = signed.map(
    (name) => `${name}: ${name === '(request-target)' ? `${method.toLowerCase()} ${url}` : headers[name]}`,
  );
  return verify('sha256', Buffer.from(lines.join('\n')), key, Buffer.from(fields.signature ?? '', 'base64'));
}
