import { DroverError } from '@drover/core';
import { decodeText } from '@drover/core/toolkit';
import type { AnyAuthMethod, ParsedKey } from 'ssh2';
import { loadSsh2 } from './load-ssh2.js';
import type { PrivateKey, SshLogin } from './ssh-login.js';

function parseKey(key: PrivateKey, passphrase: string | undefined): ParsedKey | DroverError {
  const text = decodeText(typeof key === 'string' ? Buffer.from(key) : key, 'The private key').trim();
  const parsed = loadSsh2().utils.parseKey(text, passphrase);
  if (!(parsed instanceof Error) && parsed.isPrivateKey()) return parsed;
  const reason = parsed instanceof Error ? parsed.message : 'it is a public key';
  const fix = /passphrase|encrypted/i.test(reason)
    ? 'Give its passphrase.'
    : "Give a private key in OpenSSH's format.";
  return new DroverError('INVALID_INPUT', `The private key cannot be used (${reason}). ${fix}`);
}

/** The ways to log in, in order. A key that cannot be read is an error only if there is no other way. */
export function authMethods({
  username,
  privateKey = [],
  passphrase,
  agent,
  password,
}: SshLogin): AnyAuthMethod[] {
  const keys = [privateKey].flat().map((key) => parseKey(key, passphrase));
  const methods: AnyAuthMethod[] = keys.flatMap((key) =>
    key instanceof Error ? [] : [{ type: 'publickey', username, key }],
  );
  if (agent !== undefined) methods.push({ type: 'agent', username, agent });
  if (password !== undefined) {
    methods.push(
      { type: 'password', username, password },
      {
        type: 'keyboard-interactive',
        username,
        prompt: (_name, _instructions, _language, prompts, finish) =>
          finish(prompts.map(({ echo }) => (echo ? '' : password))),
      },
    );
  }
  const unusable = keys.find((key) => key instanceof Error);
  if (methods.length === 0 && unusable) throw unusable;
  return methods.length > 0 ? methods : [{ type: 'none', username }];
}
