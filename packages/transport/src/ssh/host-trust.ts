import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { DroverError } from '@drover/core';
import { decodeText, toDroverError } from '@drover/core/toolkit';
import type { ServerHostKeyAlgorithm } from 'ssh2';
import { findKnownKeys, type KnownKeys } from './known-hosts.js';
import { hostName, type SshLogin } from './ssh-login.js';

/** Which keys a host may show. */
export interface HostTrust {
  /** Those of the known keys come first, since a host shows only one. */
  algorithms: ServerHostKeyAlgorithm[];
  /** Gives the reason to refuse a key, if there is one. */
  objection(key: Buffer): DroverError | undefined;
}

const algorithms: ServerHostKeyAlgorithm[] = [
  'ssh-ed25519',
  'ecdsa-sha2-nistp256',
  'ecdsa-sha2-nistp384',
  'ecdsa-sha2-nistp521',
  'rsa-sha2-512',
  'rsa-sha2-256',
  'ssh-rsa',
];

const fingerprintOf = (key: Buffer): string =>
  `SHA256:${createHash('sha256').update(key).digest('base64').replace(/=+$/, '')}`;

const typeOf = (key: Buffer): string =>
  key.length < 4 ? '' : key.toString('latin1', 4, 4 + key.readUInt32BE());

/** Other lines' comments may be in any encoding, and ours are ASCII. */
function textOf(bytes: Buffer, path: string): string {
  try {
    return decodeText(bytes, path);
  } catch {
    return bytes.toString('latin1');
  }
}

async function readKnownKeys(login: SshLogin): Promise<KnownKeys> {
  const defaults = login.hostKeys ? [] : [join(homedir(), '.ssh', 'known_hosts'), '/etc/ssh/ssh_known_hosts'];
  const texts = (login.knownHosts ?? defaults).map((path) =>
    readFile(path).then(
      (bytes) => textOf(bytes, path),
      (error: unknown) => (login.knownHosts ? Promise.reject(toDroverError(error, `Reading ${path}`)) : ''),
    ),
  );
  return findKnownKeys((await Promise.all(texts)).join('\n'), hostName(login));
}

function pinnedKey(line: string): Buffer {
  const [type, base64 = ''] = line.split(/\s+/);
  const key = Buffer.from(base64, 'base64');
  if (type && typeOf(key) === type) return key;
  const message =
    'An entry of hostKeys is no host key. Write it as "TYPE BASE64", or as "SHA256:FINGERPRINT".';
  throw new DroverError('INVALID_INPUT', message);
}

export async function loadHostTrust(login: SshLogin): Promise<HostTrust> {
  if (login.verifyHostKey === false) return { algorithms, objection: () => undefined };
  const pins = (login.hostKeys ?? []).map((pin) => pin.trim());
  const { trusted, revoked } = await readKnownKeys(login);
  trusted.push(...pins.filter((pin) => !pin.startsWith('SHA256:')).map(pinnedKey));
  const fingerprints = [...trusted.map(fingerprintOf), ...pins.filter((pin) => pin.startsWith('SHA256:'))];
  const isKnown = (algorithm: string): boolean =>
    trusted.some((key) => typeOf(key) === algorithm.replace(/^rsa-sha2-.*/, 'ssh-rsa'));
  return {
    algorithms: algorithms.toSorted((a, b) => Number(isKnown(b)) - Number(isKnown(a))),
    objection(key) {
      const refuse = (why: string): DroverError =>
        new DroverError(
          'UNTRUSTED_HOST',
          `The ${typeOf(key)} host key of ${hostName(login)}, ${fingerprintOf(key)}, ${why}`,
        );
      if (revoked.some((each) => each.equals(key))) return refuse('is revoked. Give the host a new key.');
      if (fingerprints.includes(fingerprintOf(key))) return undefined;
      return refuse(
        fingerprints.length > 0
          ? 'is not the one on record. Another host may be answering. If the key was changed on purpose, update the record.'
          : "is not known. Compare it with the host's own, and add it to known_hosts or pin it.",
      );
    },
  };
}
