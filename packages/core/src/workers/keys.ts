import { createPrivateKey, createPublicKey, hkdfSync, randomBytes } from 'node:crypto';

/** An Ed25519 key in OpenSSH's formats. */
export interface KeyPair {
  privateKey: string;
  publicKey: string;
}

export interface WorkerKeys {
  user: KeyPair;
  host: KeyPair;
}

const keyType = 'ssh-ed25519';
/** The start of a PKCS #8 document whose last 32 bytes are an Ed25519 seed. */
const pkcs8Prefix = Buffer.from('302e020100300506032b657004220420', 'hex');

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

function strings(...values: (string | Uint8Array)[]): Buffer {
  return Buffer.concat(values.flatMap((value) => [uint32(Buffer.byteLength(value)), Buffer.from(value)]));
}

/** Written here because Node cannot export OpenSSH's private key format, the only one that sshd takes for Ed25519. */
function keyPairOf(seed: Buffer): KeyPair {
  const key = createPrivateKey({ key: Buffer.concat([pkcs8Prefix, seed]), format: 'der', type: 'pkcs8' });
  const point = createPublicKey(key).export({ format: 'der', type: 'spki' }).subarray(-32);
  const blob = strings(keyType, point);
  const secret = Buffer.concat([uint32(0), uint32(0), blob, strings(Buffer.concat([seed, point]), '')]);
  const padding = Buffer.from([1, 2, 3, 4, 5, 6, 7].slice(0, -secret.length & 7));
  const body = Buffer.concat([
    Buffer.from('openssh-key-v1\0'),
    strings('none', 'none', ''),
    uint32(1),
    strings(blob, Buffer.concat([secret, padding])),
  ]);
  const armour = (edge: string): string => `-----${edge} OPENSSH PRIVATE KEY-----\n`;
  return {
    privateKey: armour('BEGIN') + body.toString('base64').replace(/.{1,70}/g, '$&\n') + armour('END'),
    publicKey: `${keyType} ${blob.toString('base64')}`,
  };
}

/** One worker's keys. A pool derives them again from its secret and the worker's salt, and so stores none. */
export function workerKeys(secret: string | Uint8Array = randomBytes(32), salt = ''): WorkerKeys {
  const derive = (role: string): KeyPair =>
    keyPairOf(Buffer.from(hkdfSync('sha256', secret, salt, `drover worker ${role} key`, 32)));
  return { user: derive('user'), host: derive('host') };
}
