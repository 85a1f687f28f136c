import { userInfo } from 'node:os';
import { DroverError } from '@drover/core';

/** An account on a host. */
export interface Account {
  username: string;
  host: string;
  port: number;
}

/** One side of a copy. */
export type Address =
  | { kind: 'local'; path: string }
  | { kind: 'nbd'; uri: string }
  | { kind: 'ssh'; account: Account; path: string };

/** A percent sign that starts no escape is taken as it is. */
function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** Reads `[user@]host[:port]`. */
export function parseAccount(text: string): Account {
  const [, user, host, port = '22'] = /^(?:(.+)@)?(\[[^\]]+\]|[^:@[\]\s]+)(?::(\d{1,5}))?$/.exec(text) ?? [];
  if (/:.*@/.test(text))
    throw new DroverError(
      'INVALID_INPUT',
      'Other users could read a password in an address. Put it in DROVER_SSH_PASSWORD.',
    );
  if (!host || Number(port) < 1 || Number(port) > 65535)
    throw new DroverError(
      'INVALID_INPUT',
      `"${text}" is no SSH host. Write it as USER@HOST:PORT; user and port may be left out.`,
    );
  return {
    username: user ? decode(user) : userInfo().username,
    host: host.replace(/^\[|\]$/g, ''),
    port: Number(port),
  };
}

export function parseAddress(text: string): Address {
  const [, scheme, authority = '', path = ''] = /^([a-z+]+):\/\/([^/]*)(.*)$/is.exec(text) ?? [];
  if (scheme === undefined) return { kind: 'local', path: text };
  if (/^nbds?(\+unix)?$/i.test(scheme)) return { kind: 'nbd', uri: text };
  if (scheme.toLowerCase() !== 'ssh')
    throw new DroverError(
      'UNSUPPORTED',
      `${scheme}:// addresses are not supported. Give a path, or an ssh:// or nbd:// address.`,
    );
  const account = parseAccount(authority);
  if (path === '' || path.endsWith('/'))
    throw new DroverError('INVALID_INPUT', `${text} names no file. Write it as ssh://USER@HOST:PORT/PATH.`);
  // Commands start in the user's home.
  return { kind: 'ssh', account, path: decode(path).replace(/^\/~\//, './') };
}
